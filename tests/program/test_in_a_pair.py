"""Units and alarms in a whole simulated pair, judged at the heaters."""

from itertools import groupby

import pytest
from program_bench import KILNS

from hotpair.sim import simulate

SPEND = "__import__('hotpair.sim.host').sim.host.spend"


def test_a_latch_survives_a_failover_and_a_power_cut_and_stops_only_its_own_kiln():
    async def scenario(plant):
        east, west = plant.devices["east.heater"], plant.devices["west.heater"]
        await plant.until(lambda: east.contactor_closed)
        east.inject("no_water")
        await plant.until(lambda: plant.program.east.dry.active, 5)
        east.clear("no_water")
        await plant.fail_over()
        await plant.sleep(3)
        for act in (plant.kill, plant.start):
            act("A"), act("B")
            await plant.sleep(6)
        assert (east.contactor_closed, west.contactor_closed) == (False, True)
        await plant.acknowledge("east.dry")
        await plant.until(lambda: east.contactor_closed, 2)

    simulate(KILNS, scenario)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("trick", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        (f"{SPEND}(0.11)", "too slow"),
        (f"{SPEND}(0.5)", "too slow"),
        (f"{SPEND}(999)", "still running"),
    ],
    ids=["raises", "slow", "slower than the lease", "hangs"],
)
def test_a_unit_that_fails_on_both_sides_falls_back_alone_and_stays_so(trick, cause):
    async def scenario(plant):
        east, west = plant.devices["east.heater"], plant.devices["west.heater"]
        await plant.until(lambda: east.contactor_closed and west.contactor_closed)
        await plant.set("east.trick", trick)
        seen = [(True, True)]
        for _ in range(200):
            await plant.sleep(0.1)
            seen.append((east.contactor_closed, west.contactor_closed))
        assert [state for state, _ in groupby(seen)] == [(True, True), (False, True)]
        assert seen.index((False, True)) < 60
        assert cause in str(plant.problems())
        await plant.set("east.trick", "")
        await plant.until(lambda: east.contactor_closed and plant.redundant, 10)

    simulate(KILNS, scenario)
