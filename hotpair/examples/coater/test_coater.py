"""Run with `pytest`. The devices are simulated, and so is time."""

from pathlib import Path

from hotpair.sim import VirtualPlant, simulate

CONFIG = Path(__file__).with_name("plant.toml")


def test_a_batch_reaches_its_base_pressure_and_regenerates_the_cryopump() -> None:
    async def scenario(plant: VirtualPlant) -> None:
        plant.full_pace = True
        await plant.command("start_batch")
        await plant.until(lambda: 0 < plant.devices["gauge"]["pressure"] < 1e-5)
        await plant.until(lambda: plant.program.batches == 1, within_s=120)
        assert list(plant.devices["cryo"].commands) == ["regenerate"]
        assert not plant.alarms()

    simulate(CONFIG, scenario, pair=False)


def test_the_gate_shuts_when_the_compressor_stops() -> None:
    async def scenario(plant: VirtualPlant) -> None:
        vacuum = plant.devices["vacuum"]
        plant.full_pace = True
        await plant.command("start_batch")
        await plant.until(lambda: vacuum.position["gate_valve"] == 1)
        plant.devices["cryo"].inject("compressor_off")
        await plant.until(lambda: vacuum.position["gate_valve"] == 0, within_s=4)
        assert "cryo_fault" in plant.alarms()

    simulate(CONFIG, scenario, pair=False)
