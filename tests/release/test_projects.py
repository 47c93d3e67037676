"""Projects written against a release run unchanged."""

import pytest

from hotpair.sim import simulate


@pytest.mark.parametrize(("example", "phase"), [("furnace", "ramp"), ("coater", "high vacuum")])
def test_an_example_finishes_a_batch_through_a_failover(release, example, phase):
    async def scenario(plant):
        await plant.command("start_batch")
        await plant.until(lambda: plant.program.phase.step == phase)
        await plant.fail_over()
        await plant.until(lambda: plant.program.batches or plant.program.alarm, 400)
        assert (plant.master, plant.program.batches, plant.program.alarm) == ("B", 1, "")

    simulate(release / "projects" / example / "plant.toml", scenario)


def test_the_documented_driver_rides_out_a_failover_and_falls_back(release):
    async def scenario(plant):
        await plant.order("force", "valve.open", True)
        await plant.fail_over()
        await plant.sleep(8)
        assert plant.program.valve.flow.value == 120
        await plant.set("fail", True)
        await plant.until(lambda: not plant.devices["valve"].open, 3)

    simulate(release / "projects/valve/plant.toml", scenario)
