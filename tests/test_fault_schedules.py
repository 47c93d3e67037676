import math

import pytest
import trio
from fault_schedules import plants
from fault_schedules.promises import PromiseSchedule
from schedules import run_schedule

from hotpair.controller.authority import Authority
from hotpair.controller.replica import Replica
from hotpair.io.field import Field
from hotpair.sim import VirtualPlant, simulate
from hotpair.sim.host import MemoryFolder
from hotpair.sim.modbus import ModbusSimulator

pytestmark = pytest.mark.filterwarnings("ignore::hotpair.sim.StepFailed")


RARE = {
    282: "a standby starts deaf to the arbiter",
    829: "a lone master waits long for a slow bus",
    2617: "a wrong clock puts an earlier turn after a brief later one",
    2735: "a listener misses a reply and the next request",
    2768: "a copy is set aside on a full disk",
    4027: "a device comes back without the output that it missed",
    5412: "a lagging device is heard after a long silence",
    5806: "the standby alone has a noisy line",
    7298: "a side is paused between a slow command and its step",
    8957: "a standby finds its step too slow just after it has spoken",
    9896: "a listener that has just started misses a reply and the next request",
}


@pytest.mark.parametrize("seed", [*range(40), *RARE])
def test_schedule(seed):
    assert run_schedule(seed)["faults"]


@pytest.mark.parametrize("seed", [0, 3])
def test_a_seed_replays_exactly(caplog, seed):
    caplog.set_level("INFO")
    stories = []
    for _ in range(2):
        caplog.clear()
        stories.append((run_schedule(seed), caplog.messages))
    assert stories[0] == stories[1]
    assert len(stories[0][1]) > 10


def endless_lease(monkeypatch):
    monkeypatch.setattr(Authority, "_extend", lambda self, _: setattr(self, "closes_at", math.inf))


def forgotten_ramp(monkeypatch):
    begin_turn = Replica.begin_turn

    def from_zero(replica, *arguments):
        begin_turn(replica, *arguments)
        replica._runner.devices["heater"].power = (0.0, 30.0, 0.0)

    monkeypatch.setattr(Replica, "begin_turn", from_zero)


@pytest.mark.parametrize(
    ("sabotage", "finding"),
    [(endless_lease, "both gates"), (forgotten_ramp, "a step of")],
)
def test_the_checks_of_the_writer_can_fail(monkeypatch, sabotage, finding):
    sabotage(monkeypatch)
    with pytest.raises(AssertionError, match=finding):
        list(map(run_schedule, range(0, 2000, 10)))


# Each checker of a promise passes a story as it is, and fails it when a part lies.


def always_ready(monkeypatch):
    honest = VirtualPlant.status
    monkeypatch.setattr(
        VirtualPlant, "status", lambda *side: honest(*side) | {"failover_ready": True}
    )


def forgetful_disks(monkeypatch):
    monkeypatch.setattr(MemoryFolder, "read", lambda *_: None)


def no_word_of_history(monkeypatch):
    monkeypatch.setattr(Replica, "warning", "")


def no_problems(monkeypatch):
    monkeypatch.setattr(VirtualPlant, "problems", lambda *_: {})


def no_fallback(monkeypatch):
    monkeypatch.setattr(Field, "fall_back", lambda *_: None)


def repeating_unit(monkeypatch):
    honest = ModbusSimulator.inject
    monkeypatch.setattr(ModbusSimulator, "inject", lambda self, _: honest(self, "frozen"))


async def trial_with(schedule, *wires):
    schedule.plant.wiring.cut(*wires)
    await schedule.faults.last(0, "cut", *wires)
    await schedule.failover.try_one()
    schedule.plant.wiring.mend()


async def stale_standby(schedule):
    await trial_with(schedule, *schedule.plant.wiring.peer_wires)


async def deaf_standby(schedule):
    await trial_with(schedule, f"bus.field>{schedule.plant.master.other}")


async def unnamed_standby(schedule):
    await trial_with(schedule, f"arbiter>{schedule.plant.master.other}")


async def change(schedule):
    while not schedule.tally["changes acknowledged"]:
        await schedule.changes.make_one()


async def power_cut_after_a_change(schedule):
    await change(schedule)
    for action in (schedule.faults.kill, schedule.faults.start):
        for side in "AB":
            action(side)


async def old_copy_starts_alone(schedule, alone_s=8, meanwhile=None):
    faults, plant = schedule.faults, schedule.plant
    await plant.sleep(1.5)
    old = plant.master.other
    faults.kill(old)
    await plant.sleep(alone_s)
    if meanwhile:
        await meanwhile(schedule)
    faults.kill(old.other)
    faults.start(old)
    await faults.last(8, "down", old.other)


async def change_on_one_disk_only(schedule):
    await old_copy_starts_alone(schedule, 1.5, change)


async def dead_unit(schedule, name="left"):
    schedule.plant.devices[name].inject("dead")
    await trio.sleep(9)
    schedule.plant.devices[name].clear("dead")


async def dead_steady_unit(schedule):
    await schedule.plant.until(lambda: schedule.plant.devices["right"]["valve"])
    await dead_unit(schedule, "right")


async def failing_program(schedule):
    schedule.faults.sabotage = dict.fromkeys("AB", ("raise", 0))
    await schedule.faults.last(8, "raise", "program")
    schedule.faults.sabotage = {}


def tell(story):
    async def scenario(plant):
        schedule = PromiseSchedule(plant, seed=1)
        schedule.disturb = lambda: story(schedule)
        await schedule.run()

    simulate(plants.probed("valves", 250, 1), scenario, started=False)


@pytest.mark.parametrize(
    ("story", "lie", "finding"),
    [
        (stale_standby, always_ready, "said to succeed, but side . began from a state .* old"),
        (deaf_standby, always_ready, "said to succeed, but side . does not reach"),
        (unnamed_standby, always_ready, "said to succeed, but side . did not take over"),
        (power_cut_after_a_change, forgetful_disks, "was done on both sides; . lacks it"),
        (change_on_one_disk_only, no_word_of_history, "is lost, and no problem said so"),
        (old_copy_starts_alone, no_word_of_history, "the batch went back .* no problem said so"),
        (dead_unit, no_problems, "left.flow has been wrong .* no problem names it"),
        (failing_program, no_fallback, "has been wrong .* no problem names it"),
        (dead_steady_unit, repeating_unit, "saw right.pressure = .* as good"),
    ],
)
def test_the_checkers_of_promises_can_fail(monkeypatch, story, lie, finding):
    tell(story)
    lie(monkeypatch)
    with pytest.raises(AssertionError, match=finding):
        tell(story)
