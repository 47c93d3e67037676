import json

import trustme
from real_pair import eventually, real_pair

from hotpair.cli import main


def test_every_command_through_either_side(counter, capsys, monkeypatch):
    counter.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 300")

    def run(command, *words, code=0):
        assert main([command, pair.config, *words]) == code
        captured = capsys.readouterr()
        return captured.out + captured.err

    with real_pair(counter.config) as pair:
        assert "failover  would succeed" in run("status")
        assert json.loads(run("status", "--json", "--side", "b"))["master"] == "A"
        assert "done: set level from 10.0 to 20.0" in run("set", "level", "20", "--side", "B")
        assert "the most is 50" in run("set", "level", "70", code=2)
        assert json.loads(run("set", "x\x1b", "1", "--json", code=2))["outcome"] == "refused"
        assert "command mark times=2" in run("command", "mark", "times=2")
        order = {"id": "twice", "name": "mark"}
        answers = [pair.rig.clients[side].post("/api/command", order) for side in "AB"]
        assert [answer["outcome"] for answer in answers] == ["done", "done"]
        assert run("events", "--side", "A").count("command mark,") == 1
        run("force", "heater.power", "[1,2,3]")
        assert "forced    heater.power = [1.0, 2.0, 3.0]" in run("status")
        assert "FORCED" in run("values")
        run("release", "heater.power")
        assert run("token").strip() == pair.rig.token
        with monkeypatch.context() as patch:
            patch.setenv("HOTPAIR_TOKEN", "wrong")
            assert "token is missing or wrong" in run("switchover", code=2)
        assert "side B is master" in run("switchover")
        assert "pausing" in run("switchover", code=2)
        assert len(json.loads(run("events", "--json", "--limit", "3"))) == 3
        pair.call(pair.rig.kill, "A")
        eventually(lambda: not pair.get("B")["peer_link"] and pair.get("B")["arbiter"]["faulty_a"])
        assert "does not hear side A" in run("status", code=1)
        assert "side A does not have it yet" in run("set", "level", "30")
        pair.call(pair.rig.kill, "arbiter")
        eventually(lambda: not pair.get("B")["master"])
        assert "NO MASTER" in run("status", code=3)
        pair.call(pair.rig.kill, "B")
        assert "no answer from" in run("status", code=4)
        assert json.loads(run("set", "level", "1", "--json", code=2))["outcome"] == "refused"
        assert "set level from 10.0 to 20.0" in run("events")  # from the disk


def test_over_tls(counter, capsys):
    certificate = trustme.CA().issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(counter.folder / "cert.pem")
    certificate.private_key_pem.write_to_path(counter.folder / "key.pem")
    counter.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 300")
    with real_pair(counter.config) as pair:
        tls = {
            "tls_cert": str(counter.folder / "cert.pem"),
            "tls_key": str(counter.folder / "key.pem"),
        }
        pair.rig.documents["B"]["side"]["B"] |= tls
        pair.call(pair.rig.start, "B")
        config = str(pair.rig.folder / "plant-B.toml")
        eventually(lambda: main(["status", config, "--side", "B"]) == 0)
        assert pair.get("B") is None  # plain HTTP
        assert main(["set", config, "level", "1", "--side", "B"]) == 0
    counter.edit("plant.toml", "[side.A]", '[side.A]\ntls_cert = "key.pem"\ntls_key = "key.pem"')
    assert main(["check", str(counter.config), "--side", "A"]) == 2
    assert "side.A.tls_cert" in capsys.readouterr().err
