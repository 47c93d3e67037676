"""A running furnace goes through all that can happen to it, on real processes."""

from real_pair import eventually, real_pair, slow_furnace

from hotpair.cli import main
from hotpair.sim import verdict


def test_nothing_acknowledged_is_lost(tmp_path):
    config = slow_furnace(tmp_path)
    source = config.with_name("furnace.py").read_text()
    updated = config.with_name("furnace_2.py")
    updated.write_text(
        source.replace("    ramp: Ramp", "    recipe: str = setting('plain')\n    ramp: Ramp")
    )

    with real_pair(config) as pair:
        rig, acknowledged = pair.rig, {}

        def change(name, value):
            assert main(["set", pair.config, name, str(value)]) == 0
            acknowledged[name] = value

        def check(side):
            pair.await_redundancy()
            process = pair.get(side, "/api/values")
            now = {item["name"]: item["value"] for item in process["settings"] + process["values"]}
            assert now.items() >= acknowledged.items()
            assert now["phase"] in ("ramp", "soak")

        def update(side):
            rig.documents[side]["program"] = f"{updated}:Furnace"
            pair.call(rig.start, side)

        eventually(lambda: rig.wiring.devices["heater"].contactor_closed)
        change("soak_s", 3600)
        pair.call(rig.kill, "A")
        eventually(lambda: pair.get("B")["master"] == "B")
        change("soak_c", 190)

        update("A")
        eventually(lambda: "program_mismatch" in pair.get("B")["sides"]["B"]["problems"])
        pair.call(rig.start, "arbiter")  # quicker than sitting out its pause
        eventually(lambda: main(["switchover", pair.config]) == 0)
        update("B")
        check("B")
        assert "program_mismatch" not in pair.get("B")["sides"]["B"]["problems"]

        change("recipe", "отжиг")
        for name in ("A", "B", "arbiter"):
            pair.call(rig.kill, name)
        for name in ("arbiter", "B", "A"):
            pair.call(rig.start, name)
        check("A"), check("B")

        heater = [each for each in list(rig.wiring.changes) if each.device == "heater"]
        assert all(each.after["contactor"] for each in heater)
        assert list(rig.wiring.devices["loader"].commands) == ["load"]
        assert not verdict.overlaps(pair.call(verdict.commands, rig.wiring), 0.6)
