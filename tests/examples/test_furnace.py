import pytest

from hotpair import Refused
from hotpair.cli.arguments import EXAMPLES
from hotpair.sim import simulate, verdict

CONFIG = EXAMPLES / "furnace" / "plant.toml"
PHASES = ["load", "ramp", "soak", "cool", "unload"]


def batch(kill_after_s):
    async def scenario(plant):
        await plant.command("start_batch")
        for phase in PHASES:
            await plant.until(lambda phase=phase: plant.program.phase.step == phase)
            if kill_after_s is not None:
                await plant.sleep(kill_after_s)
                await plant.fail_over()
        await plant.until(lambda: plant.program.batches)
        sent = verdict.commands(plant.wiring)
        assert not verdict.overlaps(sent, plant.plant.lease_s)
        assert len(verdict.takeovers(sent)) == (0 if kill_after_s is None else len(PHASES))
        loader = plant.devices["loader"]
        end = (
            plant.program.alarm,
            list(loader.commands),
            loader.axes,
            plant.devices["heater"].outputs(),
        )
        return end, plant.devices["heater"].tube.celsius

    return simulate(CONFIG, scenario)


@pytest.fixture(scope="module")
def undisturbed():
    return batch(None)


@pytest.mark.parametrize("kill_after_s", [0, 0.13, 2])  # before, during and after a command
def test_a_batch_with_the_master_killed_in_every_phase(undisturbed, kill_after_s):
    end, celsius = batch(kill_after_s)
    assert end == undisturbed[0]
    assert end[:2] == ("", ["load", "unload"])
    assert celsius == pytest.approx(undisturbed[1], abs=3)


def test_the_master_is_held_while_the_loader_moves_and_manual_mode_stops_the_batch():
    async def scenario(plant):
        await plant.command("start_batch")
        await plant.sleep(1)
        with pytest.raises(Refused, match="holding"):
            await plant.order("switchover")
        plant.devices["loader"].inject("manual")
        await plant.until(lambda: plant.program.alarm == "load: the unit stopped short", 2)

    simulate(CONFIG, scenario)
