"""A program that fails on both sides must end well, whatever the cause."""

import math

import pytest
from virtual_time import journal, on_counter, problems, turns

from hotpair.health import last_run
from hotpair.host.black_box import BlackBox
from hotpair.sim import spend

UNITS = """
from hotpair import Program, Unit, setting
from hotpair.io import Bun

class Tube(Unit):
    heater: Bun
    fail: bool = setting(False)

    def step(self, cycle):
        self.heater.contactor, self.heater.power = True, (5.0, 5.0, 5.0)
        if self.fail or id(self) in BROKEN:
            raise RuntimeError("asked to fail")

class Counter(Program):
    left: Tube
    right: Tube

BROKEN = set()
"""


def two_tubes(counter):
    (counter.folder / "counter.py").write_text(UNITS)
    right = '[device.right.heater]\ntype = "bun"\nbus = "field"\naddress = 2\n'
    counter.edit("plant.toml", "[device.heater]", right + "[device.left.heater]")


def raises_bad_text():
    raise ValueError("unknown recipe " + b"\xef\xe5".decode(errors="surrogateescape"))


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        (lambda: spend(0.11), "too slow"),
        (lambda: spend(0.5), "too slow"),
        (lambda: spend(math.inf), "still running"),
        (raises_bad_text, "unknown recipe"),
    ],
)
@on_counter
async def test_the_fallback_is_delivered_and_an_order_mends_it(plant, trouble, cause):
    program, heater = type(plant.program), plant.devices["heater"]
    step = program.step
    program.step = lambda self, cycle: (self.level == 13 and trouble(), step(self, cycle))
    await plant.until(lambda: heater.contactor_closed)
    await plant.set("level", 13)
    await plant.until(lambda: not heater.contactor_closed, 8)
    await plant.sleep(1)
    began = plant.now
    for _ in range(150):
        await plant.sleep(0.1)
        assert not heater.contactor_closed
        assert plant.master
        assert not plant.status()["failover_ready"]
    assert cause in problems(plant, plant.master)["program_failed"]
    assert len(turns(plant, began)) <= 1
    for side in "AB":
        assert journal(plant, side).count("set level from 10.0 to 13.0") == 1
        assert not any("lacks" in text or "cable" in text for text in journal(plant, side))
    await plant.set("level", 10)
    await plant.until(lambda: heater.contactor_closed and plant.redundant, 5)


@on_counter
async def test_the_journal_has_the_traceback_once(plant):
    await plant.set("fail", True)
    await plant.sleep(3)
    (text,) = [text for text in journal(plant, "A") if text.startswith("the step failed")]
    assert 'raise RuntimeError("asked to fail")' in text


@on_counter(prepare=two_tubes)
async def test_a_units_bug_on_both_sides_switches_nothing_and_stays_in_the_unit(plant):
    await plant.sleep(1)
    for fail in (True, False) * 3:
        await plant.set("left.fail", fail)
        await plant.sleep(2)
        closed = [plant.devices[f"{n}.heater"].contactor_closed for n in ("left", "right")]
        assert closed == [not fail, True]
        assert ("unit_failed:left" in problems(plant, "A")) == fail
        assert plant.redundant
    assert turns(plant) == "A"


@pytest.mark.parametrize("in_a_pause", [False, True])
@on_counter(prepare=two_tubes)
async def test_a_unit_that_fails_on_one_pc_switches_with_no_bump(plant, in_a_pause):
    if in_a_pause:
        plant.arbiter.press(lambda election, now: election.change_block(now))
    await plant.sleep(1)
    plant.wiring.changes.clear()
    type(plant.program.left).step.__globals__["BROKEN"].add(id(plant.program.left))
    await plant.sleep(30)
    assert (turns(plant), list(plant.wiring.changes)) == ("AB", [])
    assert "the unit left has failed" in plant.status()["failover_obstacles"][0]


def died(plant, side, **box):
    box = BlackBox(program=plant.plant.fingerprint.encode(), **box)
    plant.kill(side)
    last_run.record(plant.disks[side], last_run.inquest(box, 0.1, now=100))
    plant.start(side)


@pytest.mark.parametrize(
    ("box", "words"),
    [
        ({"fuse_at": 99.9}, "was killed by its own fuse"),
        ({"fuse_at": 100.1}, "was killed, or crashed"),
        ({"in_program_since": 99.99}, "was killed, or crashed, while it ran the program"),
    ],
)
@on_counter
async def test_the_next_start_says_how_the_last_run_died_once(plant, box, words):
    died(plant, "B", **box)
    await plant.until(lambda: plant.redundant, 5)
    plant.stop("B")
    await plant.sleep(1)
    plant.start("B")
    await plant.sleep(1)
    plant.start("B")
    await plant.sleep(1)
    first, second = (text for text in journal(plant, "B") if text.startswith("the last run"))
    assert (words in first, "without a word" in second) == (True, True)


@pytest.mark.parametrize(
    "box", [{"in_program_since": 90}, {"in_program_since": 99.99, "strikes": 1}]
)
@on_counter
async def test_code_that_took_its_process_down_is_not_run_again_before_the_fallback(plant, box):
    heater = plant.devices["heater"]
    await plant.until(lambda: heater.contactor_closed)
    died(plant, "A", **box), died(plant, "B", **box)
    await plant.until(lambda: not heater.contactor_closed, 8)
    assert "the last run" in problems(plant, plant.master)["program_failed"]
    await plant.set("level", 3)
    await plant.until(lambda: heater.contactor_closed and plant.redundant, 5)


@on_counter
async def test_but_it_is_where_the_other_side_runs_it_well(plant):
    died(plant, "B", in_program_since=90)
    await plant.until(lambda: plant.redundant, 5)


@on_counter
async def test_no_failover_is_promised_from_the_standbys_first_slow_step(plant):
    await plant.sleep(2)
    plant.hosts["B"].slow_s = 0.95 * plant.plant.cycle_s
    await plant.sleep(2.2 * plant.plant.cycle_s)
    assert plant.status("A")["failover_obstacles"] == [
        "side B's latest step did not fit into the cycle"
    ]
    plant.hosts["B"].slow_s = 0
    await plant.until(lambda: plant.redundant, 0.5)
