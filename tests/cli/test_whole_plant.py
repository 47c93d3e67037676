"""A plant of units, run by named people from the command line, on real processes."""

import contextlib
import io
import json
import os
import shutil
import urllib.request
from pathlib import Path
from unittest import mock

import pytest
import tomli_w
from real_pair import eventually, real_pair

from hotpair.cli import main
from hotpair.panel.client import Client, Denied


class Desk:
    def __init__(self, pair):
        self.pair, self.folder = pair, pair.rig.folder

    def run(self, command, *words, code=0, token=""):
        """`code=None` accepts any."""
        said = io.StringIO()
        with (
            mock.patch.dict(os.environ, HOTPAIR_TOKEN=token),
            contextlib.redirect_stdout(said),
            contextlib.redirect_stderr(said),
        ):
            exited = main([*command.split(), self.pair.config, *map(str, words)])
        assert code in (None, exited), said.getvalue()
        return said.getvalue()

    def token(self, user):
        return self.run("token", "--user", user).strip()

    def live(self, side="A"):
        return self.pair.get(side, "/api/live")

    def metrics(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.pair.rig.http['A']}/metrics", timeout=30) as response:
            return response.read().decode()


@pytest.fixture
def desk(tmp_path):
    folder = tmp_path / "ovens"
    shutil.copytree(Path(__file__).parents[1] / "plants/ovens", folder)
    with real_pair(folder / "plant.toml") as pair:
        yield Desk(pair)


def test_people_run_a_plant_of_units(desk):
    """One test, so that one pair serves all its parts however the suite is spread."""
    for part in (roles, descriptions, alarms, settings, check, failed_unit, delivery, revocation):
        part(desk)


def roles(desk):
    vera, olga, egor = map(desk.token, ("vera", "olga", "egor"))
    for change in (["set", "left.level", 1], ["ack"], ["shelve", "left.idle", "1m"]):
        assert "vera has the role viewer" in desk.run(*change, code=2, token=vera)
    (file := desk.folder / "one.toml").write_text("left.level = 3")
    for change in (
        ["set", "left.trip_c", 1],
        ["command", "left.calibrate"],
        ["force", "left.heater.sound", "on"],
        ["release"],
        ["switchover"],
        ["settings import", file],
    ):
        assert "needs an engineer" in desk.run(*change, "--side", "B", code=2, token=olga)
    assert "by olga" in desk.run("set", "left.level", 12, "--side", "B", token=olga)
    assert "by egor" in desk.run("set", "left.trip_c", 940, token=egor)
    assert "to 12.0, by olga at 127.0.0.1" in desk.run("events", "--side", "A")
    client = Client(desk.pair.rig.clients["B"].url, olga)
    assert client.get("/api/user") == {"name": "olga", "role": "operator"}
    assert client.post("/api/acknowledge", {"via": "SCADA"})["text"].endswith("via SCADA")


def descriptions(desk):
    before = desk.pair.get("A", "/api/description")
    assert desk.live("B")["layout"] == before["layout"]
    target = next(value for value in before["values"] if value["name"] == "left.target_c")
    assert (target["type"], target["owner"], target["unit"]) == ("float", "left", "°C")
    assert before["settings"][0]["item"]["members"][0]["high"] == 900
    assert "as JSON" in desk.run("command", "left.start", "lot=1", "marks=[1,", code=2)
    (file := desk.folder / "start.json").write_text('{"marks": [4, 8]}', "utf-16")
    desk.run("command", "left.start", "lot=[@7]", "--file", file)
    live = eventually(lambda: (live := desk.live("B"))["values"]["left.target_c"] and live)
    assert live["values"].items() >= {"left.lot": "[@7]", "left.marks_2": 8.0}.items()
    assert live["layout"] != before["layout"]
    assert live["inputs"]["right.heater.water"][:2] == [True, "good"]
    eventually(lambda: desk.live("B")["current"])


def alarms(desk):
    def states():
        return [(a["name"], a["state"]) for a in json.loads(desk.run("alarms", "--json"))]

    assert desk.run("alarms") == "no alarms\n"
    desk.run("set", "left.level", 0)
    desk.run("force", "right.heater.water", "off")
    waiting = [("right.no_water", "unacknowledged"), ("left.idle", "unacknowledged")]
    eventually(lambda: states() == waiting)
    assert "What to do: Open the tap" in desk.run("alarms")
    assert 'hotpair_alarms{state="unacknowledged"} 2.0' in desk.metrics()
    desk.run("release")
    desk.run("shelve", "left.idle", "30m")
    eventually(lambda: states() == [("right.no_water", "latched"), ("left.idle", "shelved")])
    assert "shelved for 0:" in desk.run("alarms")
    desk.run("shelve", "left.idle", "0")
    desk.run("ack", "--side", "B")
    assert states() == [("left.idle", "acknowledged")]
    desk.run("set", "left.level", 10)


def settings(desk):
    recipe, file = desk.folder / "recipe.json", desk.folder / "settings.toml"
    recipe.write_text(json.dumps([{"celsius": 300 + n, "seconds": n} for n in range(200)]))
    desk.run("set", "right.recipe", f"@{recipe}", "--side", "B")
    desk.run("settings export", file)
    assert "exists already" in desk.run("settings export", file, code=2)
    assert "settings agree" in desk.run("settings compare", file)
    edited = file.read_text().replace("level = 10.0", "level = 11.0")
    file.write_text(edited.replace("celsius = 499.0", "celsius = 901.0"))
    assert "right.recipe[199].celsius" in desk.run("settings compare", file, code=1)
    assert "the most is 900" in desk.run("settings import", file, code=2)
    assert desk.live()["settings"]["left.level"] == 10
    desk.run("settings import", file, "left")
    live = desk.live()
    assert (live["settings"]["left.level"], live["settings"]["right.level"]) == (11, 10)
    assert live["values"]["left.lot"] == "[@7]"


def check(desk):
    assert "would keep all of the running state" in desk.run("check", "--running")
    source = desk.pair.rig.plant.folder / "ovens.py"
    source.write_text((text := source.read_text()).replace("trip_c", "limit_c"))
    assert "left.trip_c" in desk.run("check", "--running", code=1)
    assert "would lose some of the state stored on this PC" in desk.run("check")
    source.write_text(text)
    assert "bus field: a scan takes" in desk.run("check")


def failed_unit(desk):
    desk.run("set", "left.recipe", "[]")
    eventually(lambda: "unit left has FAILED" in desk.run("values"))
    assert 'hotpair_unit_failed{name="left"} 1.0' in desk.metrics()
    assert 'hotpair_unit_failed{name="right"} 0.0' in desk.metrics()
    desk.run("set", "left.recipe", '[{"celsius": 200}]')
    eventually(lambda: not desk.live()["failed_units"])


def delivery(desk):
    heater = desk.pair.rig.wiring.devices["right.heater"]
    eventually(lambda: desk.live()["outputs"]["right.heater.power"][2] == "confirmed")
    desk.pair.call(heater.inject, "dead")
    desk.run("set", "right.level", 20)
    eventually(lambda: desk.live()["outputs"]["right.heater.power"][1:3] == ["bad", "failed"])
    assert "NOT DELIVERED" in desk.run("values")
    assert 'device="right.heater",point="power",reason="unanswered"} 1.0' in desk.metrics()
    desk.pair.call(heater.clear, "dead")
    eventually(lambda: "NOT DELIVERED" not in desk.run("values"))


def revocation(desk):
    rig, olga = desk.pair.rig, desk.token("olga")

    def edit(side, file):
        document = rig.documents[side]
        document["user"]["olga"]["serial"] = 2
        document["access"] = {"read": "token", "shared_token": False}
        (desk.folder / file).write_text(tomli_w.dumps(document))

    edit("A", "plant.toml")
    edit("A", "plant-A.toml")
    eventually(lambda: "side A    in force" in desk.run("users", code=1))
    assert "different users" in desk.run("status", code=None)
    edit("B", "plant-B.toml")
    eventually(lambda: "NOT" not in desk.run("users", code=None))
    for token in (olga, rig.token):
        assert "token" in desk.run("set", "left.level", 1, code=2, token=token)
    with pytest.raises(Denied):
        Client(rig.clients["B"].url).get("/api/live")
    assert "add --user NAME" in desk.run("set", "left.level", 1, code=2)
    assert "by olga" in desk.run("set", "left.level", 1, "--user", "olga")
