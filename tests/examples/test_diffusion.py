"""Each hazard in docs/examples.md, judged at the simulated devices."""

from functools import cache

import pytest
from example_hazards import bring_about, cut_power, inject, misread, run

from hotpair import Refused

PHASES = ["ramp", "hold", "cool"]
HEATER, NITROGEN, OXYGEN = "tube_1.heater", "tube_1.nitrogen", "tube_1.oxygen"
RECIPE = [
    {"celsius": 306, "minutes": 0.75, "c_per_min": 20, "nitrogen_sccm": 1000, "oxygen_sccm": 3000}
]


@cache
def savepoints():
    """Tube 1 runs a short recipe from 295 °C, and tube 2 the usual one."""

    async def scenario(plant):
        points = {}
        plant.devices[HEATER].tube.celsius = [295.0] * 3
        await plant.sleep(2)
        await plant.start_all()
        await plant.set("tube_1.recipe", RECIPE)
        await plant.set("tube_1.unload_c", 290)
        points["idle"] = plant.savepoint()
        await plant.command("tube_1.start", lot="L1")
        await plant.command("tube_2.start")
        await plant.set("tube_1.recipe", [])  # the batch has its own copy
        for phase in PHASES:
            await plant.until(lambda phase=phase: plant.program.tube_1.phase.step == phase, 120)
            await plant.sleep(4)
            points[phase] = plant.savepoint()
        return points

    return run("diffusion", scenario, started=False)


def run_from(phase, scenario):
    run("diffusion", scenario, resume=savepoints()[phase])


def assert_safe(plant):
    assert not plant.devices[HEATER].contactor_closed
    assert plant.devices[OXYGEN].sccm < 50
    assert (plant.program.tube_1.phase.step, plant.program.tube_1.batches) == ("idle", 0)


def assert_purged(plant):
    assert plant.devices[NITROGEN].sccm == pytest.approx(5000, abs=100)


def open_door(plant):
    plant.devices[HEATER].extra_input = False


HAZARDS = {
    **{f"no water in {p}": (p, inject(HEATER, "no_water"), "no_water", 3) for p in PHASES},
    **{f"door in {p}": (p, open_door, "door_open", 2) for p in PHASES},
    "open thermocouple": ("hold", inject(HEATER, "thermocouple_open_3"), "no_temperature", 3),
    "thermocouple at zero": ("cool", misread(HEATER, lambda *_: 0.0), "wrong_temperature", 4),
    "displaced": ("hold", misread(HEATER, lambda true, _: true * 0.8), "wrong_temperature", 4),
    "stuck": ("ramp", misread(HEATER, lambda _, first: first - 20), "wrong_temperature", 70),
    "mains": ("hold", inject(HEATER, "mains_1"), "tripped", 3),
    "contactor": ("ramp", inject(HEATER, "contactor_stuck_open"), "heater_disobeys", 9),
    "heater not heard": ("hold", inject(HEATER, "mute"), "no_temperature", 7),
    "no nitrogen": ("ramp", inject(NITROGEN, "no_gas"), "wrong_nitrogen", 14),
    "nitrogen reads zero": ("hold", inject(NITROGEN, "reads_zero"), "wrong_nitrogen", 14),
    **{
        f"oxygen {fault}": ("hold", inject(OXYGEN, fault), "wrong_oxygen", 19)
        for fault in ("no_gas", "stuck_open", "reads_zero", "deaf")
    },
    "oxygen's own fault": (
        "hold",
        lambda p: p.devices[OXYGEN].__setitem__("fault", True),
        "wrong_oxygen",
        14,
    ),
}


@pytest.mark.parametrize(("phase", "cause", "alarm", "within_s"), HAZARDS.values(), ids=HAZARDS)
def test_a_hazard_stops_that_tube_alone(phase, cause, alarm, within_s):
    async def scenario(plant):
        await plant.sleep(1.5)
        await bring_about(cause, plant)
        await plant.until(lambda: plant.program.tube_1.stopped_by, within_s)
        await plant.sleep(5)
        assert_safe(plant)
        assert f"tube_1.{alarm}" in plant.alarms()
        assert plant.devices["tube_2.heater"].contactor_closed
        if alarm != "wrong_nitrogen":
            assert_purged(plant)

    run_from(phase, scenario)


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("how", ["abort", "long power cut"])
def test_nothing_restarts_by_itself(phase, how):
    async def scenario(plant):
        await (plant.command("abort_all") if how == "abort" else cut_power(plant, 70))
        await plant.sleep(5)
        assert_safe(plant)
        assert_purged(plant)
        assert ("tube_1.long_outage" in plant.alarms()) == (how != "abort")

    run_from(phase, scenario)


def test_a_batch_goes_on_after_a_short_power_cut_and_ends_purged():
    async def scenario(plant):
        await cut_power(plant, 5)
        await plant.until(lambda: plant.devices[OXYGEN].sccm > 2900, 10)
        await plant.until(lambda: plant.program.tube_1.batches, 300)
        assert_purged(plant)
        assert max(plant.devices[HEATER].tube.celsius) < 291
        assert list(plant.alarms()) == ["tube_1.short_outage", "tube_2.short_outage"]

    run_from("hold", scenario)


@pytest.mark.parametrize(
    ("recipe", "why"),
    [
        ([], "tube 4: the recipe is empty"),
        ([RECIPE[0] | {"nitrogen_sccm": 0, "oxygen_sccm": 10}], "1000 sccm"),
    ],
)
def test_no_tube_starts_if_one_recipe_cannot_run(recipe, why):
    async def scenario(plant):
        await plant.set("tube_4.recipe", recipe)
        with pytest.raises(Refused, match=why):
            await plant.command("start_all")
        await plant.sleep(1)
        assert not plant.devices[HEATER].contactor_closed

    run_from("idle", scenario)


def test_the_fallback_shuts_the_oxygen_and_purges():
    async def scenario(plant):
        tube = plant.program.tube_1
        assert tube.heater.extra_output
        for device in (tube.heater, tube.nitrogen, tube.oxygen):
            device.fall_back()
        assert (tube.heater.contactor, tube.heater.extra_output) == (False, False)
        assert (tube.nitrogen.setpoint, tube.oxygen.setpoint) == (5000, 0)

    run_from("hold", scenario)
