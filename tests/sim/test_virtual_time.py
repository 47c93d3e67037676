import math
from functools import partial

import pytest
import trio
import trio.testing
from virtual_time import journal, on_counter

from hotpair.errors import Refused
from hotpair.host.machine import Overdue
from hotpair.plant.plant import Plant
from hotpair.sim import Unconfirmed, VirtualPlant, simulate, spend


def in_next_cycle(plant, side, action):
    controller = plant.controllers[side]

    def once():
        controller.on_cycle = lambda: None
        action(plant.hosts[side])

    controller.on_cycle = once


@on_counter
async def test_a_busy_process_is_silent_while_the_others_go_on(plant):
    span = []
    in_next_cycle(plant, "A", lambda _: span.extend([plant.now, spend(3) or plant.now]))
    await plant.until(lambda: span)
    assert span[1] - span[0] == pytest.approx(3)
    assert {sent.side for sent in plant.wiring.sent if span[0] < sent.time < span[1]} == {"B"}


@on_counter
async def test_both_sides_can_be_busy_at_once(plant):
    ended = []
    in_next_cycle(plant, "A", lambda _: spend(1) or ended.append("A"))
    await plant.sleep(0.5)
    in_next_cycle(plant, "B", lambda _: spend(5) or ended.append("B"))
    await plant.sleep(1)
    assert ended == ["A"]


@on_counter
async def test_a_hang_is_overdue_and_chores_are_done_meanwhile(plant):
    times = []

    def hang(host):
        times.append(plant.now)
        chores = host.meanwhile(0.3, lambda: times.append(plant.now))
        with pytest.raises(Overdue), chores, host.time_limit(1):
            spend(math.inf)
        times.append(plant.now)

    in_next_cycle(plant, "A", hang)
    await plant.sleep(2)
    assert [t - times[0] for t in times[1:]] == pytest.approx([0.3, 0.6, 0.9, 1], abs=1e-3)


@on_counter
async def test_a_busy_process_can_be_killed(plant):
    plant.hosts["A"].slow_s = 0.9
    await plant.sleep(0.3)
    plant.kill("A")
    plant.start("A")
    await plant.until(lambda: plant.redundant)
    assert plant.master == "B"


@on_counter
async def test_an_order_that_nobody_confirms_is_told_from_a_refusal(plant):
    await plant.set("level", 20)
    assert plant.last_answer.warnings == []
    assert plant.last_answer.text in plant.journal()
    plant.wiring.at(plant.now, lambda: plant.kill("B"))
    with pytest.raises(Unconfirmed):
        await plant.order("set", "level", 30, at="B")


def test_spending_time_needs_a_simulation():
    with pytest.raises(Refused, match="only in a step"):
        spend(1)


@on_counter
async def test_a_scenario_may_use_trio(plant):
    began = plant.now
    await trio.testing.wait_all_tasks_blocked()
    assert plant.now == began
    with trio.move_on_after(0.25):
        await trio.Event().wait()
    assert plant.now == pytest.approx(began + 0.25)


def test_a_simulators_error_comes_out_as_it_is(counter):
    async def scenario(plant):
        for device in plant.devices.values():
            device.answer = lambda _: 1 / 0
        await plant.sleep(1)

    with pytest.raises(ZeroDivisionError):
        simulate(counter.config, scenario)


async def test_a_plant_runs_on_trios_own_mock_clock(counter, nursery, autojump_clock):
    plant = VirtualPlant(Plant(counter.config), nursery, seed=0)
    await plant.start_all()
    await plant.fail_over()
    assert plant.master == "B"


def test_a_crash_is_taken_over_sooner_than_the_loss_of_a_pc(counter):
    async def gap_after(plant, death):
        getattr(plant, death)("A")
        died_at = plant.now
        await plant.sleep(2)
        plant.start("A")
        await plant.until(lambda: plant.redundant)
        assert ("was killed, or crashed" in str(journal(plant, "A"))) == (death == "crash")
        return next(sent.time for sent in plant.wiring.sent if sent.side == "B") - died_at

    crash, kill = (simulate(counter.config, partial(gap_after, death=d)) for d in ("crash", "kill"))
    assert crash < kill


@pytest.mark.parametrize(("pair", "sides"), [(True, ["A", "B"]), (False, ["A"])])
def test_nothing_is_recorded_unless_asked_for(counter, tmp_path, pair, sides):
    before = sorted(counter.folder.rglob("*"))
    simulate(counter.config, lambda plant: plant.sleep(1), pair=pair)
    simulate(counter.config, lambda plant: plant.sleep(1), pair=pair, record=tmp_path / "kept")
    assert sorted(counter.folder.rglob("*")) == before
    assert sorted({file.parent.name for file in (tmp_path / "kept").glob("*/*")}) == sides


@pytest.mark.parametrize("pair", [True, False])
def test_a_planned_kill_takes_effect_at_its_time(counter, pair):
    async def scenario(plant):
        kill_at = plant.now + 3.003
        plant.wiring.at(kill_at, lambda: plant.kill("A"))
        runner = plant.controllers["A"].runner
        before = runner.program.count
        await plant.sleep(10)
        assert runner.program.count - before == pytest.approx(30, abs=1)

    simulate(counter.config, scenario, pair=pair)
