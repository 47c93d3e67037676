"""A master's process dies and its PC lives."""

import pytest
from virtual_time import on_counter, turns

from hotpair.sim import verdict


def slow_cycle(counter):
    counter.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 500")


def taken_over_at(plant):
    return verdict.takeovers(verdict.commands(plant.wiring))[0].time


@pytest.mark.parametrize("holding", [False, True])
@pytest.mark.parametrize("phase_s", [0.0, 0.113, 0.26, 0.499])
@on_counter(prepare=slow_cycle)
async def test_the_standby_writes_at_once_and_keeps_its_lease(plant, phase_s, holding):
    await plant.set("hold", holding)
    await plant.sleep(2 + phase_s)
    died_at = plant.now
    plant.crash("A")
    await plant.sleep(0.1)
    opened_at = plant.controllers["B"].gate.opens_at
    await plant.sleep(3)
    assert taken_over_at(plant) - died_at < 0.06
    assert (turns(plant), plant.controllers["B"].gate.opens_at) == ("AB", opened_at)
    assert not any(sent.collided for sent in plant.wiring.sent)
    plant.start("A")
    await plant.until(lambda: plant.redundant, 10)
    assert plant.arbiter.election.links["A"].timeout_s == 1


@pytest.mark.parametrize("wire", ["A>B", "B>A", "A>arbiter"])
@on_counter(prepare=slow_cycle)
async def test_where_it_is_not_heard_the_timeout_applies(plant, wire):
    await plant.sleep(2)
    died_at = plant.now
    plant.wiring.cut(wire)
    plant.crash("A")
    await plant.sleep(3)
    assert 0.4 < taken_over_at(plant) - died_at < 1.1
    assert turns(plant) == "AB"


@on_counter
async def test_it_says_nothing_for_a_standby(plant):
    await plant.sleep(1)
    plant.crash("B")
    await plant.sleep(1)
    assert plant.arbiter.election.links["B"].timeout_s == 0.2
    assert turns(plant) == "A"
