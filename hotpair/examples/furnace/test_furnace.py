"""Run with `pytest`. The devices are simulated, and so is time."""

from pathlib import Path

from hotpair.sim import VirtualPlant, simulate

CONFIG = Path(__file__).with_name("plant.toml")


def test_a_batch_is_loaded_heated_and_unloaded() -> None:
    async def scenario(plant: VirtualPlant) -> None:
        await plant.command("start_batch")
        await plant.until(lambda: plant.devices["heater"].tube.celsius[1] > 170, within_s=120)
        await plant.until(lambda: plant.program.batches == 1, within_s=120)
        assert list(plant.devices["loader"].commands) == ["load", "unload"]
        assert not plant.alarms()

    simulate(CONFIG, scenario, pair=False)


def test_the_heater_stops_without_water() -> None:
    async def scenario(plant: VirtualPlant) -> None:
        heater = plant.devices["heater"]
        await plant.command("start_batch")
        await plant.until(lambda: heater.contactor_closed)
        heater.inject("no_water")
        await plant.until(lambda: not heater.contactor_closed, within_s=2)
        assert "no_water" in plant.alarms()

    simulate(CONFIG, scenario, pair=False)
