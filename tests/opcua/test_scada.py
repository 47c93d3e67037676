"""A client that shares no code with the server, and a pair of real processes on simulated wires."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from itertools import groupby
from pathlib import Path

import pytest
import tomli_w
from real_pair import eventually, real_pair

from hotpair.cli import main
from hotpair.cli.arguments import EXAMPLES
from hotpair.host.key import read_key
from hotpair.panel.access import user_token

CLIENT = Path(__file__).parent / "client"
OBJECTS, LEVEL, SERVER_URIS = "i=85", "i=2267", "i=11314"
POLICIES = "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"
PAIR = "ns=3;s="
PLANT = "ns=2;s="
USERS = {"anna": {"role": "operator"}, "vera": {"role": "viewer"}}

TUBES = "tube_1", "tube_2"
SETTING, NEW_VALUES = "tube_1.unload_c", (350, 300)
ALARM, DEVICE, FAULT = "tube_3.no_water", "tube_3.heater", "no_water"


@pytest.fixture
def scada(tmp_path):
    if not (shutil.which("node") and (CLIENT / "node_modules/node-opcua-client").exists()):
        lacking = "node-opcua-client is missing; run `npm install` in tests/opcua/client"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(lacking)
    command = ["node", CLIENT / "client.js", tmp_path / "pki"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as node:

        def ask(*request):
            print(json.dumps(request), file=node.stdin, flush=True)
            answers = (line[2:] for line in node.stdout if line.startswith("=>"))
            return json.loads(next(answers, "the client has ended"))

        yield ask
        node.kill()


@pytest.fixture
def pair(tmp_path, opcua_addresses):
    config = shutil.copytree(EXAMPLES / "diffusion", tmp_path / "plant") / "plant.toml"
    table = tomllib.loads(config.read_text("utf-8"))
    del table["simulation"]["start"]
    table["cycle_ms"] = 700
    config.write_text(tomli_w.dumps(table), "utf-8")

    def prepare(rig):
        for document in rig.documents.values():
            document["user"] = USERS
            for side, address in opcua_addresses.items():
                document["side"][side]["opcua"] = address

    with real_pair(config, prepare) as pair, contextlib.ExitStack() as servers:
        for side in "AB":
            arguments = ["opcua", str(pair.rig.folder / f"plant-{side}.toml"), "--side", side]
            assert main([*arguments, "--certificate", "make"]) == 0
            with (pair.rig.folder / f"opcua-{side}.log").open("w") as log:
                server = subprocess.Popen([sys.executable, "-m", "hotpair", *arguments], stderr=log)
            servers.enter_context(server)
            servers.callback(server.kill)
        yield pair
        print(*(pair.rig.log(f"opcua-{side}") for side in "AB"))


def changes(seen):
    """The quality may dip in a failover, and the value must not."""
    return [value for value, _ in groupby(value for value, _ in seen)]


def orders(pair, side):
    events = eventually(lambda: pair.get(side, "/api/events?limit=4000"))
    return [event["text"] for event in events if ", by " in event["text"]]


def test_a_scada_works_the_plant_through_the_death_of_the_master(scada, pair, opcua_addresses):
    key = read_key(pair.rig.key_file)
    setting, state, heartbeat = PLANT + SETTING, f"{PLANT}{ALARM}.state", PAIR + "heartbeat"
    lots = [f"{PLANT}{tube}.lot" for tube in TUBES]

    def connect(link, side, user, policy, password=None):
        url = f"opc.tcp://{opcua_addresses[side]}"
        return scada("connect", link, url, user, password or user_token(key, user), policy)

    def seen(link, node):
        return changes(scada("seen", link, node))

    def call(link, owner, method, *arguments):
        return scada("call", link, PLANT + owner, f"{PLANT}{owner}.{method}", *arguments)

    def start_first_tube_once(link):
        order = "job 1", f"{TUBES[0]}.start", json.dumps({"lot": "L1"})
        texts = [["String", text] for text in order]
        return scada("call", link, PAIR + "pair", PAIR + "command_once", *texts)

    def is_ready(tube):
        door, blind = (
            scada("read", master, f"{PLANT}{tube}.{name}")
            for name in ("heater.extra_input", "no_temperature.active")
        )
        return (door, blind) == ([True, "Good"], [False, "Good"])

    def times_opened(side):
        log = pair.rig.log(f"opcua-{side}")
        serving = [not refusing for refusing in re.findall(r"INFO (not )?serving", log)]
        return sum(state for state, _ in groupby(serving))

    for side, policy in zip("AB", POLICIES, strict=False):
        eventually(lambda side=side: times_opened(side))
        scada("trust", str(pair.rig.folder / f"opcua-{side}.der"))
        assert connect(side, side, "anna", policy) == "Good"
        scada("subscribe", side, [setting, state, *lots, heartbeat, LEVEL])
    nodes = scada("browse", "A", OBJECTS)
    assert nodes == scada("browse", "B", OBJECTS)
    assert {setting, state, *lots} <= set(nodes.values())
    assert nodes["/Pair/failover_ready"] == PAIR + "failover_ready"
    assert [uri[-2:] for uri in scada("read", "B", SERVER_URIS)[0]] == [":A", ":B"]
    eventually(lambda: sorted(seen(side, LEVEL)[-1:] for side in "AB") == [[230], [255]])
    standby, master = sorted("AB", key=lambda side: seen(side, LEVEL)[-1])
    assert [scada("read", side, PAIR + "master")[0] for side in (standby, master)] == [False, True]
    (at_first,) = seen(standby, setting)

    assert "BadUserAccessDenied" in connect("stranger", standby, "anna", POLICIES[2], "0" * 32)
    assert connect("viewer", standby, "vera", POLICIES[2]) == "Good"
    assert scada("write", "viewer", setting, ["Double", NEW_VALUES[0]]) == "BadUserAccessDenied"
    assert orders(pair, master) == []
    for tube in TUBES:  # a tube refuses to start until it has been read
        eventually(lambda tube=tube: is_ready(tube))

    assert scada("write", standby, setting, ["Double", NEW_VALUES[0]]) == "Good"
    assert start_first_tube_once(master) == "Good"
    pair.call(pair.rig.wiring.devices[DEVICE].inject, FAULT)
    eventually(lambda: seen(standby, state)[-1] == "unacknowledged")

    pair.call(pair.rig.kill, master)  # the next order waits at the standby until that is master
    assert call(standby, TUBES[1], "start", ["String", "L2"]) == "Good"
    assert scada("write", standby, setting, ["Double", NEW_VALUES[1]]) == "Good"
    assert call(standby, ALARM, "acknowledge") == "Good"
    assert start_first_tube_once(standby) == "Good"  # as if the first answer had been lost

    eventually(lambda: scada("lost", master))
    assert scada("seen", master, setting)[-1] == [None, "BadNoCommunication"]
    assert seen(master, LEVEL)[-1] == 1
    eventually(
        lambda: seen(standby, state)[-1] == "acknowledged" and seen(standby, LEVEL)[-1] == 255
    )
    assert not scada("lost", standby)
    eventually(lambda: scada("read", standby, PLANT + "busy_tubes") == [2, "Good"])
    assert seen(standby, setting) == [at_first, *NEW_VALUES]
    assert [seen(standby, lot) for lot in lots] == [["", "L1"], ["", "L2"]]
    assert seen(standby, state) == ["normal", "unacknowledged", "acknowledged"]
    beats = seen(standby, heartbeat)
    assert beats == sorted(beats)
    assert len(beats) > 1
    journal = orders(pair, standby)
    assert [text.split()[0] for text in journal] == [
        "set",
        "command",
        "command",
        "set",
        "acknowledge",
    ]
    assert all(text.endswith("by anna at 127.0.0.1 via OPC UA") for text in journal)

    opened = times_opened(master)
    pair.call(pair.rig.start, master)
    eventually(lambda: times_opened(master) > opened)
    assert connect("again", master, "anna", POLICIES[0]) == "Good"
    eventually(lambda: scada("read", "again", LEVEL)[0] == 230)
    assert scada("read", "again", setting)[0] == NEW_VALUES[1]
