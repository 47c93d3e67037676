"""The whole pair in virtual time, one fault at a time."""

from itertools import pairwise

import pytest
from virtual_time import journal, on_counter, problems, turns

from hotpair.arbiter.frames import Report
from hotpair.errors import Refused
from hotpair.host.machine import Overdue
from hotpair.plant.plant import Plant
from hotpair.sim import verdict


def gap_s(plant):
    (takeover,) = verdict.takeovers(verdict.commands(plant.wiring))
    assert max((step.size for step in verdict.steps(plant.wiring, takeover)), default=0) < 0.5
    assert not verdict.blips(plant.wiring, takeover)
    return takeover.silence_s


@on_counter
async def test_a_steady_pair(plant):
    frames = []
    plant.wiring.attach("B>arbiter", lambda data: frames.append(Report.every()[data]))
    plant.hosts["arbiter"].freeze()
    await plant.sleep(3)
    assert {frame.cycle_ms for frame in frames} == {None, 100}
    assert turns(plant) == "A"


FAULTS = {
    "killed": (lambda p: p.kill("A"), 0.24),
    "stopped": (lambda p: p.stop("A"), 0.06),
    "frozen": (lambda p: p.hosts["A"].freeze(), 0.24),
    "mute to the arbiter": (lambda p: p.wiring.cut("A>arbiter"), 0.06),
    "deaf to the arbiter": (lambda p: p.wiring.cut("arbiter>A"), 0.06),
    "cut from both": (lambda p: p.wiring.cut("A>arbiter", "arbiter>A", "A>B", "B>A"), 0.1),
    "mute on the bus": (lambda p: p.wiring.cut("A>bus.field"), 0.5),
    "deaf on the bus": (lambda p: p.wiring.cut("bus.field>A"), 0.5),
}


@pytest.mark.parametrize("fault", FAULTS)
@on_counter
async def test_the_standby_takes_over_once(plant, fault):
    await plant.sleep(1.03)
    inject, longest_gap_s = FAULTS[fault]
    inject(plant)
    await plant.sleep(3)
    if "A" in plant.hosts:
        plant.hosts["A"].thaw()  # with old statuses in its buffer
    await plant.sleep(45)
    assert turns(plant) == "AB"
    assert gap_s(plant) < longest_gap_s


HARMLESS = {
    "the arbiter dies": lambda p: p.kill("arbiter"),
    "the arbiter restarts": lambda p: p.start("arbiter"),
    "the standby dies": lambda p: p.kill("B"),
    "the standby stops": lambda p: p.stop("B"),
    "the peer link is cut": lambda p: p.wiring.cut("A>B"),
    "the standby is deaf": lambda p: p.wiring.cut("bus.field>B"),
    "the disk is full": lambda p: setattr(p.disks["A"], "full", True),
    "the disk hangs": lambda p: setattr(p.hosts["A"], "disk_stalled", True),
    "the wall clock steps on": lambda p: setattr(p.hosts["A"], "wall_offset_s", 300),
    "the wall clock steps back": lambda p: setattr(p.hosts["A"], "wall_offset_s", -300),
}


@pytest.mark.parametrize("fault", HARMLESS)
@on_counter
async def test_the_master_carries_on(plant, fault):
    await plant.sleep(1)
    count = plant.program.count
    HARMLESS[fault](plant)
    await plant.sleep(30)
    times = [sent.time for sent in plant.wiring.sent]
    assert turns(plant) == "A"
    assert max(b - a for a, b in pairwise(times)) < 0.15
    assert plant.program.count - count == pytest.approx(300, abs=1)
    assert not plant.program.down_s


@on_counter
async def test_a_deaf_standby_counts_its_own_silence(plant):
    plant.wiring.cut("bus.field>B")
    await plant.sleep(3)
    assert plant.controllers["B"].causes["devices"] == 16
    assert "deaf:field" in problems(plant, "B")
    assert not plant.redundant


@on_counter
async def test_a_side_with_neither_arbiter_nor_peer_stops_writing(plant):
    plant.kill("arbiter"), plant.kill("B")
    cut_at = plant.now
    await plant.sleep(3)
    assert plant.wiring.sent[-1].time < cut_at + 0.2


@on_counter
async def test_a_grant_makes_no_master(plant):
    await plant.sleep(0.5)
    count = plant.program.count
    plant.kill("arbiter")
    plant.start("A")
    await plant.sleep(10)
    assert plant.master is None
    plant.start("arbiter")
    await plant.until(lambda: plant.redundant, 5)
    assert plant.program.count >= count


@on_counter
async def test_a_hold_stops_a_switchover_but_not_a_failover(plant):
    await plant.set("hold", True)
    with pytest.raises(Refused, match="holding the master"):
        await plant.order("switchover")
    assert plant.arbiter.election.inhibited
    plant.kill("A")
    await plant.until(lambda: plant.master == "B", 0.3)


@pytest.mark.parametrize("fault", ["stopped", "mute on the bus"])
@on_counter
async def test_a_master_that_must_go_does_so_under_a_hold(plant, fault):
    await plant.set("hold", True)
    FAULTS[fault][0](plant)
    await plant.until(lambda: plant.master == "B", 2)


@pytest.mark.parametrize("at", ["A", "B"])
@on_counter
async def test_a_switchover_through_either_side_and_the_pause_after_it(plant, at):
    await plant.sleep(1)
    assert await plant.order("switchover", at=at) == "side B is master"
    await plant.sleep(1)
    assert gap_s(plant) < 0.06
    assert "standby: an operator asked for it" in journal(plant, "A")
    with pytest.raises(Refused, match="pausing"):
        await plant.order("switchover")


@on_counter
async def test_manual_mode_is_obeyed_and_named(plant):
    plant.arbiter.press(lambda election, now: election.set_manual(True, now))
    await plant.sleep(1)
    with pytest.raises(Refused, match="manual mode"):
        await plant.order("switchover")
    plant.arbiter.press(lambda election, now: election.choose(plant.master.other, now))
    await plant.sleep(1)
    assert turns(plant) == "AB"
    assert "manual" in problems(plant, "B")


def break_step(plant, side, error):
    """Raise after the step has changed its state."""
    program = plant.controllers[side].runner.schema.program
    step, broken = program.step, plant.controllers[side].runner.program

    def failing(self, cycle):
        step(self, cycle)
        if self is broken:
            self.heater.power = (99.0, 99.0, 99.0)
            raise error

    program.step = failing


@pytest.mark.parametrize("in_a_pause", [False, True])
@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), SystemExit(), Overdue()])
@on_counter
async def test_a_failing_step_changes_nothing_and_hands_over(plant, error, in_a_pause):
    if in_a_pause:
        plant.arbiter.press(lambda election, now: election.change_block(now))
    await plant.sleep(1)
    break_step(plant, "A", error)
    await plant.sleep(3)
    assert turns(plant) == "AB"
    assert gap_s(plant) < 0.06
    assert plant.controllers["A"].brief(0).collisions == 255
    assert max(change.after["power_3"] for change in plant.wiring.changes) == 0
    assert all(change.after["contactor"] for change in plant.wiring.changes)


@on_counter
async def test_when_both_fail_the_fallback_applies_until_the_program_recovers(plant):
    await plant.order("force", "heater.power", [5, 5, 5])
    await plant.set("fail", True)
    await plant.sleep(3)
    heater = plant.devices["heater"]
    assert (heater.counts, heater.contactor_closed) == ([0, 0, 0], False)
    assert "counter.py:" in problems(plant, plant.master)["program_failed"]
    await plant.set("fail", False)
    await plant.sleep(1)
    assert heater.contactor_closed
    assert len(turns(plant)) <= 2


@on_counter(prepare=lambda counter: counter.without_peer_link())
async def test_without_a_peer_link_the_standby_tracks_the_bus_and_finds_the_phase(plant):
    await plant.sleep(3)
    standby = plant.controllers["B"]
    assert standby.devices["heater"].contactor
    plant.kill("A")
    killed_at = plant.now
    await plant.sleep(1)
    assert verdict.takeovers(plant.wiring.sent)[0].time - killed_at < 0.23
    assert turns(plant) == "AB"


@on_counter(prepare=lambda counter: counter.without_peer_link())
async def test_without_a_peer_link_a_deaf_standby_is_named_and_not_ready(plant):
    await plant.sleep(8)
    assert plant.redundant
    plant.wiring.cut("bus.field>B")
    await plant.until(lambda: "deaf:field" in problems(plant, "B"), 6)
    assert not plant.redundant
    assert plant.controllers["B"].causes["devices"] == 0
    plant.wiring.mend()
    await plant.until(lambda: plant.redundant, 1)


@on_counter(prepare=lambda counter: counter.without_peer_link())
async def test_without_a_peer_link_a_change_needs_anyway(plant):
    with pytest.raises(Refused, match="give each side a `peer`"):
        await plant.set("level", 3)
    await plant.order("set", "level", 3, anyway=True)
    assert plant.program.level == 3


@on_counter(started=False)
async def test_swapped_cables_are_named_and_leave_one_writer(plant):
    plant.wiring.swapped = True
    for name in ("arbiter", "A", "B"):
        plant.start(name)
    await plant.sleep(40)
    assert any("swapped" in problems(plant, side).get("wrong_port", "") for side in "AB")
    assert not plant.redundant
    assert not verdict.overlaps(list(plant.wiring.sent), 0.2)
    assert len(turns(plant, since=10)) == 1


@on_counter(prepare=lambda counter: counter.without_peer_link())
async def test_a_second_side_with_the_same_letter_never_writes(plant):
    plant.start("B", letter="A")
    await plant.sleep(5)
    assert "one letter" in problems(plant, "B")["wrong_port"]
    assert turns(plant) == "A"


@pytest.mark.parametrize("linked", [True, False])
@on_counter(started=False)
async def test_unequal_cycle_times_are_named_and_the_longer_lease_is_waited_out(
    plant, counter, linked
):
    fast = Plant(counter.config if linked else counter.without_peer_link())
    slow = Plant(counter.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 500"))
    plant.start("arbiter"), plant.start("A", slow), plant.start("B", fast)
    await plant.sleep(30)
    assert "100 ms here, about" in problems(plant, "B")["cycle_mismatch"]
    plant.wiring.cut("arbiter>A", "A>B", "B>A")
    plant.arbiter.press(lambda election, now: election.set_manual(True, now))
    plant.arbiter.press(lambda election, now: election.choose(plant.master.other, now))
    await plant.sleep(3)
    assert not verdict.overlaps(list(plant.wiring.sent), 0.2)
    assert not any("rival" in problems(plant, side) for side in "AB")


@pytest.mark.parametrize("linked", [True, False])
@pytest.mark.parametrize("offset_s", [0, 0.01, 0.05, 0.09])
@on_counter(started=False)
async def test_from_any_phase_and_after_a_switch_the_lease_becomes_unbroken(
    plant, counter, linked, offset_s
):
    config = Plant(counter.config if linked else counter.without_peer_link())
    plant.start("arbiter"), plant.start("A", config)
    await plant.sleep(offset_s)
    plant.start("B", config)
    for side in "AB":
        await plant.sleep(7)
        opened_at = plant.controllers[side].gate.opens_at
        await plant.sleep(3)
        assert (plant.master, plant.controllers[side].gate.opens_at) == (side, opened_at)
        if side == "A":
            await plant.order("switchover")


@on_counter
async def test_cables_swapped_under_a_running_pair_and_back(plant):
    for swapped in (True, False):
        plant.wiring.cut("A>arbiter", "arbiter>A", "B>arbiter", "arbiter>B")
        await plant.sleep(2)
        plant.wiring.swapped, plugged_at = swapped, plant.now
        plant.wiring.mend()
        await plant.sleep(5)
        assert any("wrong_port" in problems(plant, side) for side in "AB") == swapped
        assert len(turns(plant, plugged_at)) <= 3  # who is named first, and the check
    assert plant.redundant
    assert not verdict.overlaps(list(plant.wiring.sent), 0.2)


@pytest.mark.parametrize("late_s", [0.01, 0.05, 0.11, 0.13, 0.19, 0.25])
@on_counter(started=False)
async def test_a_clean_start_journals_no_fault_and_once_ready_stays_so(plant, late_s):
    for name in ("arbiter", "A", "B"):
        plant.start(name)
        await plant.sleep(late_s)
    await plant.until(lambda: plant.redundant, 6)
    for _ in range(200):
        await plant.sleep(0.01)
        assert plant.redundant
    events = (event for side in plant.controllers.values() for event in side.journal.events)
    assert [event.text for event in events if event.kind == "fault"] == []
