"""Run with `pytest`. The devices are simulated, and so is time."""

from pathlib import Path

from hotpair.sim import VirtualPlant, simulate

CONFIG = Path(__file__).with_name("plant.toml")


def test_a_tube_whose_oxygen_runs_out_stops_and_the_others_carry_on() -> None:
    async def scenario(plant: VirtualPlant) -> None:
        heater, oxygen = plant.devices["tube_1.heater"], plant.devices["tube_1.oxygen"]
        heater.tube.celsius = [300.0, 300.0, 300.0]  # still warm from the last batch
        await plant.sleep(2)
        await plant.start_all()  # switches the controller on
        await plant.set("tube_1.recipe", [{"celsius": 300, "minutes": 5, "oxygen_sccm": 2000}])
        await plant.command("start_all")
        await plant.until(lambda: oxygen.sccm > 1900)
        oxygen.inject("no_gas")
        await plant.until(lambda: not heater.contactor_closed, within_s=15)
        assert list(plant.alarms()) == ["tube_1.wrong_oxygen"]
        assert plant.devices["tube_2.heater"].contactor_closed

    simulate(CONFIG, scenario, pair=False, started=False)
