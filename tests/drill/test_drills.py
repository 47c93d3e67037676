"""Drills on real processes. The cycle is long, so that a busy machine causes no failover."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import trio

from hotpair.cli import main
from hotpair.drill.bench.rig import open_rig
from hotpair.drill.live.rehearsal import Rehearsal
from hotpair.drill.live.steps import rehearsals
from hotpair.drill.simulated.scenarios import catalogue, select
from hotpair.drill.simulated.suite import Suite
from hotpair.plant.plant import Plant

# The gate opens when it should, but does not close when the lease runs out.
BROKEN_GATE = """
import math, sys
from hotpair.cli import main
from hotpair.io.bus.gate import Gate

def next_chance(self, now, wire_s, waiter=None, honest=Gate.next_chance):
    return now if self.opens_at <= now else honest(self, now, wire_s, waiter)

Gate.next_chance = next_chance
Gate.is_open = lambda self, now: self.opens_at <= now
Gate.write = lambda self, port, data, wire_s: port.write(data)
sys.exit(main())
"""


NO_COMPANION = """
import sys
from hotpair.cli import main, side

side.fork_mourner = lambda _: None
sys.exit(main())
"""


@pytest.fixture
def config(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "plants/counter", tmp_path / "plant")
    path = folder / "plant.toml"
    path.write_text(path.read_text().replace("cycle_ms = 100", "cycle_ms = 250"))
    return path


def checks(drill):
    return {check["name"]: check for check in drill["checks"]}


def test_a_users_own_plant_passes_representative_drills(config, tmp_path, capsys):
    names = ["hang-master", "cut-master-to-bus.field", "isolate-master"]
    code = main(["drill", str(config), *names, "--jobs", "3", "--out", str(tmp_path / "out")])
    assert code == 0, capsys.readouterr().out
    drills = json.loads((tmp_path / "out/report.json").read_text())["drills"]
    assert [drill["name"] for drill in drills] == names
    assert all("took over" in checks(drill)["master"]["text"] for drill in drills)
    assert "still running" in checks(drills[0])["fault named"]["text"]


def test_a_build_whose_gate_is_broken_fails(config):
    plant, results = Plant(config), []
    suite = Suite(plant, command=[sys.executable, "-c", BROKEN_GATE])
    trio.run(suite.run, select(catalogue(plant), ["isolate-master"]), 1, results.append)
    [result] = results
    assert not result.recording.problem  # the pair ran well until the fault
    assert not result.passed
    assert result.figures.writers_at_a_time == 2


def test_a_crash_is_handed_over_and_rude_devices_get_their_outputs_late_in_a_batch(config):
    plant, results = Plant(config), []
    suite = Suite(plant, 60)
    names = ["kill-master", "mute-heater", "restarted-heater"]
    trio.run(suite.run, select(catalogue(plant), names), 3, results.append)
    failures = [text for result in results for text in result.failures]
    assert not [text for text in failures if not text.startswith("gap")]  # a matter of speed
    judged = {check.name for result in results for check in result.checks if check.passed}
    assert {"companion", "fallback", "delivered"} < judged
    for result in results:  # zone 1 shows the count of steps: 240 in a minute
        assert 5.3 < result.recording.value_at("heater.power_1", 2) < 6.5


def test_a_build_with_no_companion_fails(config):
    plant, results = Plant(config), []
    suite = Suite(plant, command=[sys.executable, "-c", NO_COMPANION])
    trio.run(suite.run, select(catalogue(plant), ["kill-master"]), 1, results.append)
    assert "companion: it did not speak for the dead process" in results[0].failures


def test_a_batch_that_an_outage_would_end_is_waited_for(counter):
    counter.edit("counter.py", "contactor = True", "contactor = not self.down_s")
    suite = Suite(Plant(counter.config), 25)
    assert "heater.contactor" in suite.why_waiting
    assert suite.skipped_s == 0


def test_units_and_peer_links_have_their_drills(capsys):
    assert main(["drill", "diffusion", "--list"]) == 0
    names = {"raise-unit-tube_3", "cut-peer-link-2", "mute-tube_1.oxygen", "power-master"}
    assert names < set(capsys.readouterr().out.split())


async def test_a_live_rehearsal_asks_first_and_is_judged_by_the_listener(config, tmp_path):
    async with open_rig(Plant(config)) as rig:
        await rig.start_all()
        installed, first = rig.folder / "plant.toml", (await rig.get("A"))["master"]

        async def drill(answer):
            command = [*rig.command, "drill", "--live", str(installed), "switch-over"]
            return await trio.run_process(
                [*command, "--out", str(tmp_path)],
                stdin=answer,
                capture_stdout=True,
                capture_stderr=True,
                check=False,
            )

        refused = await drill(b"no\n")
        assert (refused.returncode, rig.writer) == (2, first)
        assert b"not confirmed" in refused.stderr
        done = await drill(b"yes\n")
        assert done.returncode == 0, done
        assert rig.writer != first
        [result] = json.loads((tmp_path / "report.json").read_text())["drills"]
        assert checks(result)["master"]["text"].startswith(f"{rig.writer} took over")
        assert result["figures"]["gap_s"] > 0

        rig.wiring.cut("A>B", "B>A")
        assert await rig.until(lambda: is_unready(rig), 20)
        assert b"the peer link is down" in (await drill(b"yes\n")).stderr


async def is_unready(rig):
    return not await rig.redundant()


async def test_a_guided_step_sees_the_operator_pull_a_cable(config):
    async with open_rig(Plant(config)) as rig:
        await rig.start_all()
        plant, first = Plant(rig.folder / "plant.toml"), (await rig.get("A"))["master"]

        def operator(text):
            if f"Pull the arbiter cable of side {first}" in text:
                rig.wiring.cut(f"{first}>arbiter", f"arbiter>{first}")
            elif "Plug" in text:
                rig.wiring.mend()

        [drill] = select(rehearsals(plant), ["pull-master-arbiter"])
        result = await trio.to_thread.run_sync(Rehearsal(plant, operator).run, drill)
        assert result.passed, result.failures
        assert rig.writer != first


def test_the_list_follows_the_plant(config, capsys):
    assert main(["drill", str(config), "--list"]) == 0
    assert {"dead-heater", "garble-master-to-standby"} < set(capsys.readouterr().out.split())
    lines = config.read_text().splitlines()
    config.write_text("\n".join(line for line in lines if not line.startswith("peer")))
    assert main(["drill", str(config), "--list"]) == 0
    assert "garble-master-to-standby" not in capsys.readouterr().out.split()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kill-mastre"], "did you mean 'kill-master'?"),
        (["--jobs", "0"], "--jobs is from 1"),
        (["--guided"], "--guided needs --live"),
        (["--live", "--at", "5"], "--at does not go with --live"),
        (["kill-master-mid-command"], "no drill is left"),
    ],
)
def test_bad_arguments_are_named(config, capsys, arguments, message):
    assert main(["drill", str(config), *arguments]) == 2
    assert message in capsys.readouterr().err
