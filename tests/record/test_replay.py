"""Unchanged, a replay matches every step. Changed, it names the first that differs."""

import io
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hotpair.cli.arguments import EXAMPLE_NAMES, EXAMPLES
from hotpair.errors import Refused
from hotpair.plant.plant import Plant
from hotpair.record.archive import Archive
from hotpair.record.replay import replay
from hotpair.record.trend import trend
from hotpair.sim import simulate

SAMPLE = Path(__file__).parent / "format_1"


@pytest.fixture
def run(counter, tmp_path, cli):
    return lambda *words: cli("replay", counter.config, "--file", tmp_path / "r", *words)


@pytest.fixture
def brief_run(counter, tmp_path):
    async def scenario(plant):
        await plant.sleep(3)
        await plant.command("mark", times=2)
        await plant.sleep(3)

    simulate(counter.config, scenario, record=tmp_path / "r", pair=False)


@pytest.mark.filterwarnings("ignore::hotpair.sim.StepFailed")
@pytest.mark.parametrize("peer_link", [True, False])
def test_it_matches_across_failovers_orders_failures_and_restarts(
    counter, tmp_path, run, history, peer_link
):
    async def scenario(plant):
        how = {"anyway": True}
        await plant.order("set", "level", 20, **how)
        await plant.order("force", "heater.contactor", False, **how)
        await plant.fail_over()
        await plant.order("command", "mark", {"times": 3}, **how)
        await plant.sleep(21)
        await plant.order("switchover")
        await plant.sleep(1)
        await plant.order("set", "fail", True, **how)
        await plant.sleep(3)
        await plant.order("set", "fail", False, **how)
        await plant.sleep(2)
        plant.kill("A")
        plant.kill("B")
        await plant.sleep(200)
        plant.start("B")
        await plant.sleep(6)

    config = counter.config if peer_link else counter.without_peer_link()
    simulate(config, scenario, record=tmp_path / "r")
    for words in ([], ["--side", "A"], ["--side", "B"]):
        code, out, _ = run(*words)
        assert code == 0, out
        assert int(re.search(r"All (\d+) steps match", out)[1]) > 50
    rows = history(config, tmp_path / "r", "count")
    assert "asked to fail" in "".join(row["events"] for row in rows)
    assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)


@pytest.mark.parametrize("name", EXAMPLE_NAMES)
def test_the_examples_replay_through_device_faults(tmp_path, name):
    loaded = Plant(EXAMPLES / name / "plant.toml")

    async def scenario(plant):
        await plant.sleep(3)
        await plant.command(loaded.table.simulation.start)
        await plant.sleep(2)
        await plant.fail_over()
        for fault, seconds in (("deaf", 2), ("dead", 6)):
            for device in plant.devices.values():
                device.inject(fault)
            await plant.sleep(seconds)
            for device in plant.devices.values():
                device.clear(fault)
        await plant.sleep(3)

    simulate(loaded, scenario, record=tmp_path)
    for side in "AB":
        assert [d for step in replay(loaded, tmp_path / side) for d in step.differences] == []


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("contactor = True", "contactor = self.count < 20", "contactor: recorded True, replayed F"),
        ("self.marks += times", "self.marks += 1", "marks: recorded 2, replayed 1"),
        ("self.marks += times", "1 / 0", "command mark: recorded 'done', replayed 'refused"),
        ("if self.fail:", "if self.count == 20:", "failure of the step: recorded None"),
        ("if self.hold:", "if self.count == 20:", "cycle.hold_master: recorded False"),
    ],
)
def test_a_change_is_named(counter, brief_run, run, old, new, named):
    counter.edit("counter.py", old, new)
    code, out, err = run()
    assert code == 1
    assert named in out
    assert "do not respond to changed outputs" in out
    assert "replaying" in err
    assert "20" not in new or "after 19 steps that match" in out


def test_new_and_renamed_fields_keep_their_own_state(counter, brief_run, run, tmp_path):
    counter.edit("counter.py", "    marks: int", "    twice: int = 0\n    marks: int")
    counter.edit("counter.py", "self.count += 1", "self.count += 1; self.twice += 2")
    counter.edit("counter.py", "marks", "tally", -1)
    counter.edit("counter.py", "(Program)", "(Program, formerly={'tally': 'marks'})")
    code, out, _ = run()
    assert code == 0
    assert "they are new: twice\n" in out
    for step in replay(counter.config, tmp_path / "r"):
        assert step.program.twice == 2 * step.recorded["count"]
    assert step.program.tally == 2


def test_an_impure_step_is_told_so(counter, tmp_path, run):
    counter.edit("counter.py", "self.count += 1", "self.count = __import__('time').time_ns() >> 8")
    simulate(counter.config, lambda plant: plant.sleep(1), record=tmp_path / "r", pair=False)
    code, out, _ = run()
    assert code == 1
    assert "depends on more than its state" in out


def test_each_version_of_a_rolling_update_replays_its_own_cycles(counter, tmp_path, run, cli):
    old = shutil.copytree(counter.folder, tmp_path / "old") / "plant.toml"
    counter.edit("counter.py", "self.count += 1", "self.count += 2")
    counter.edit("counter.py", "    count:", "    fresh: int = 0\n    count:")

    async def scenario(plant):
        plant.start("B", Plant(counter.config))
        await plant.sleep(4)
        plant.kill("A")
        await plant.sleep(3)

    simulate(old, scenario, record=tmp_path / "r")
    code, out, _ = run()
    assert (code, "Left out" in out) == (0, True)
    assert cli("replay", old, "--file", tmp_path / "r")[0] == 0
    assert run("--side", "B")[0] == 0
    assert run("--all-programs")[0] == 1


def test_the_debugger_stops_in_the_step_of_that_time(
    counter, tmp_path, brief_run, run, history, monkeypatch
):
    row = history(counter.config, tmp_path / "r", "count")[25]
    for last, expected in (("continue", 0), ("quit", 3)):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"p 'at', self.count + 1\n{last}\n"))
        code, out, _ = run("--break-at", row["time"])
        assert f"('at', {row['count']})" in out
        assert code == expected


def test_a_cut_replays_alone_and_damage_never_passes(counter, tmp_path, brief_run, run, cli):
    cut = tmp_path / "cut.sqlite"
    assert run("--last", "2s", "--cut", cut)[0] == 0
    assert run("--cut", cut)[0] == 2
    assert [step.differences for step in replay(counter.config, cut)] == [[]] * 21
    data = bytearray(cut.read_bytes())
    data[-40:-30] = bytes(10)
    cut.write_bytes(data)
    with pytest.raises(Refused, match="cannot be read"):
        list(replay(counter.config, cut))
    assert cli("replay", counter.config, "--file", cut)[0] != 0


def test_format_1_still_opens_whole(history):
    """The sample is frozen. It has units, an alarm, orders, a failed unit and a failover."""
    config, folder = SAMPLE / "plant.toml", SAMPLE / "recorded"
    for place in (folder, folder / "A", folder / "B"):
        steps = [step.differences for step in replay(config, place)]
        assert steps == [[]] * len(steps)
    rows = history(config, folder)
    assert [int(row["cycle"]) for row in rows] == list(range(1, len(rows) + 1))
    assert (rows[0]["side"], rows[-1]["side"]) == ("A", "B")
    last = {name: rows[-1][f"tube.{name}"] for name in ("lot", "recipe.2", "dry.active")}
    assert last == {"lot": "'=L1", "recipe.2": "250.0", "dry.active": "true"}
    found = trend(Archive(folder / "A"), ["tube.dry", "tube.heater.water"], 1.8e9, 1.8e9 + 900, 180)
    assert {"order", "alarm", "failure", "failover"} <= {mark["kind"] for mark in found["marks"]}
    assert 1 in found["series"]["tube.dry"]["high"]


@pytest.mark.filterwarnings("ignore::hotpair.sim.StepFailed")
def test_a_step_that_raises_keyboard_interrupt_has_only_failed(counter, tmp_path, run):
    counter.edit(
        "counter.py",
        "if self.fail:",
        "if self.count == 9: raise KeyboardInterrupt\n        if self.fail:",
    )
    simulate(counter.config, lambda plant: plant.sleep(2), record=tmp_path / "r")
    assert run()[0] == 0
    assert any(
        "KeyboardInterrupt" in step.failure for step in replay(counter.config, tmp_path / "r")
    )


@pytest.mark.parametrize("line", ["self.count += 1", "self.marks += times"])
def test_ctrl_c_in_a_step_or_a_command_ends_a_replay(counter, brief_run, run, line):
    counter.edit("counter.py", line, "import signal; signal.raise_signal(signal.SIGINT)")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run()[0] == 130
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_what_a_script_has_imported_leaves_the_fingerprint_alone(counter):
    for name, text in {"aid": "import used", "used": "import deeper", "deeper": "N = 1"}.items():
        (counter.folder / f"{name}.py").write_text(text)
    counter.edit("counter.py", "import Bun", "import Bun\nimport used")
    script = "import aid, hotpair.plant.plant as p; print(p.Plant('plant.toml').fingerprint)"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=counter.folder, text=True)
    assert printed.strip() == Plant(counter.config).fingerprint


def test_a_step_that_spends_simulated_time_replays(counter, tmp_path, run):
    counter.edit("counter.py", "import Bun", "import Bun\nfrom hotpair.sim import spend")
    counter.edit("counter.py", "self.count += 1", "self.count += 1; spend(0.02)")
    simulate(counter.config, lambda plant: plant.sleep(1), record=tmp_path / "r", pair=False)
    assert run()[0] == 0
    counter.edit("counter.py", "spend(0.02)", "spend(float('inf'))")
    assert "still running" in run()[1]
