"""Each hazard in docs/examples.md, judged at the simulated devices."""

from functools import cache

import pytest
from example_hazards import bring_about, cut_power, inject, misread, refuse_writes, run

from hotpair import Refused

PHASES = ["load", "ramp", "soak", "cool", "unload"]


async def reach(plant, phase, **settings):
    for name, value in settings.items():
        await plant.set(name, value)
    await plant.command("start_batch")
    await plant.until(lambda: plant.program.phase.step == phase, 600)
    await plant.sleep(1)


@cache
def soaking():
    async def scenario(plant):
        await reach(plant, "soak", soak_s=600)
        await plant.sleep(60)
        return plant.savepoint()

    return run("furnace", scenario)


def run_from(phase, scenario):
    async def late(plant):
        await plant.sleep(1)
        if phase != "soak":
            await plant.set("unload_c", 60 if phase == "cool" else 175)
            await plant.set("soak_s", 0)
            await plant.until(lambda: plant.program.phase.step == phase)
            await plant.sleep(1)
        await plant.acknowledge()
        await scenario(plant)

    async def early(plant):
        await reach(plant, phase)
        await scenario(plant)

    if phase in ("load", "ramp"):
        run("furnace", early)
    else:
        run("furnace", late, resume=soaking())


def assert_safe(plant):
    heater = plant.devices["heater"]
    assert (heater.contactor_closed, heater.counts) == (False, [0, 0, 0])
    assert (plant.devices["loader"].operation, plant.program.phase.step) == ("", "idle")


def press(order):
    return lambda plant: plant.devices["loader"]._begin(order, 50, 50)


def overheat(plant):
    plant.devices["heater"].tube.celsius[2] = 1000.0


def short_thyristor(plant):
    tube = plant.devices["heater"].tube
    heater, advance = plant.devices["heater"], tube.advance
    tube.advance = lambda power, dt_s: advance([heater.contactor_closed, *power[1:]], dt_s)


def break_element(plant):
    tube = plant.devices["heater"].tube
    advance = tube.advance
    tube.advance = lambda power, dt_s: advance([0, *power[1:]], dt_s)


UNLOAD = 3
STUCK = misread("heater", lambda true, first: first - 3)
OPEN = inject("heater", "thermocouple_open_2")
HAZARDS = {
    **{f"no water in {p}": (p, inject("heater", "no_water"), "no_water", 2) for p in PHASES},
    **{f"open thermocouple in {p}": (p, OPEN, "no_temperature", 3) for p in PHASES},
    **{
        f"thermocouple at zero in {p}": (
            p,
            misread("heater", lambda *_: 0.0),
            "wrong_temperature",
            30,
        )
        for p in PHASES[:4]
    },
    **{f"stuck in {p}": (p, STUCK, "wrong_temperature", 200) for p in ("ramp", "soak", "cool")},
    "all stuck": (
        "ramp",
        misread("heater", lambda _, first: first, (0, 1, 2)),
        "wrong_temperature",
        30,
    ),
    "displaced": (
        "ramp",
        misread("heater", lambda true, _: 0.6 * true + 8),
        "wrong_temperature",
        60,
    ),
    "reads high": ("ramp", misread("heater", lambda true, _: true + 80), "wrong_temperature", 8),
    "shorted thyristor": ("soak", short_thyristor, "wrong_temperature", 12),
    "broken element": ("soak", break_element, "wrong_temperature", 30),
    "module lost": ("soak", inject("heater", "module_lost"), "no_temperature", 13),
    "overheat": ("soak", overheat, "tripped", 3),
    "mains": ("ramp", inject("heater", "mains_2"), "tripped", 3),
    "contactor stays open": (
        "load",
        inject("heater", "contactor_stuck_open"),
        "heater_disobeys",
        16,
    ),
    "not heard": ("soak", inject("heater", "mute"), "no_temperature", 7),
    "manual mode": ("soak", inject("loader", "manual"), "tube_opened", 2),
    **{f"unload button in {p}": (p, press(UNLOAD), "tube_opened", 2) for p in PHASES[1:4]},
    **{
        f"{fault} in {p}": (p, inject("loader", fault), "stopped", 62)
        for fault in ("stop_button", "jammed", "restarted")
        for p in ("load", "unload")
    },
}


@pytest.mark.parametrize(("phase", "cause", "alarm", "within_s"), HAZARDS.values(), ids=HAZARDS)
def test_a_hazard_stops_the_batch(phase, cause, alarm, within_s):
    async def scenario(plant):
        await bring_about(cause, plant)
        await plant.until(lambda: plant.program.alarm, within_s)
        await plant.sleep(2)
        assert_safe(plant)
        assert alarm in plant.alarms()
        assert plant.program.batches == 0
        if cause is not overheat:
            assert max(plant.devices["heater"].tube.celsius) < 340

    run_from(phase, scenario)


def test_a_heater_that_takes_no_writes_is_left_to_its_watchdog():
    async def scenario(plant):
        await reach(plant, "ramp")
        await bring_about(refuse_writes("heater", b"#011"), plant)
        await plant.until(lambda: not plant.devices["heater"].contactor_closed, 30)
        assert plant.program.alarm
        assert plant.alarms().keys() & {"heater_disobeys", "no_temperature"}

    run("furnace", scenario)


def test_a_welded_contactor_is_an_alarm_and_forbids_a_start():
    async def scenario(plant):
        await plant.force("heater.contactor_closed", True)
        await plant.until(lambda: "heater_disobeys" in plant.alarms(), 8)
        with pytest.raises(Refused, match="does not follow"):
            await plant.command("start_batch")

    run("furnace", scenario)


def test_a_doubted_thermocouple_forbids_a_start_until_it_is_acknowledged():
    async def scenario(plant):
        await reach(plant, "ramp")
        await bring_about(STUCK, plant)
        await plant.until(lambda: plant.program.alarm)
        await plant.sleep(100)
        with pytest.raises(Refused, match="does not fit"):
            await plant.command("start_batch")
        await plant.acknowledge()
        await plant.command("start_batch")

    run("furnace", scenario)


def test_a_tube_that_cannot_reach_its_temperature_is_not_heated_for_ever():
    async def scenario(plant):
        await plant.force("heater.power", [5, 5, 5])
        await reach(plant, "ramp")
        await plant.until(lambda: "off_temperature" in plant.alarms(), 340)
        await plant.sleep(1)
        assert not plant.devices["heater"].contactor_closed

    run("furnace", scenario)


def test_unloading_a_hot_idle_tube_at_the_panel_is_an_alarm():
    async def scenario(plant):
        await reach(plant, "soak", unload_c=60)
        await plant.command("abort")
        await plant.sleep(1)
        press(UNLOAD)(plant)
        await plant.until(lambda: "tube_opened" in plant.alarms(), 2)

    run("furnace", scenario)


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("how", ["abort", "long power cut"])
def test_nothing_restarts_by_itself(phase, how):
    async def scenario(plant):
        await (plant.command("abort") if how == "abort" else cut_power(plant, 40))
        await plant.sleep(0.5)
        for _ in range(20):
            assert_safe(plant)
            await plant.sleep(0.1)
        assert ("stopped" in plant.alarms()) == (how != "abort")

    run_from(phase, scenario)


@pytest.mark.parametrize("phase", ["ramp", "soak", "cool"])
def test_after_a_short_power_cut_it_ramps_from_where_it_is_and_soaks_in_full(phase):
    async def scenario(plant):
        tube, soaked_s, fastest = plant.devices["heater"].tube, 0, 0
        await reach(plant, phase, soak_c=300, soak_s=20, unload_c=200)
        await plant.set("ramp_c_per_s", 2)
        await cut_power(plant, 15)
        while plant.program.phase.step != "idle":
            before = tube.celsius[1]
            await plant.sleep(3)
            fastest = max(fastest, (tube.celsius[1] - before) / 3)
            soaked_s += 3 * (tube.celsius[1] > 289)
        assert (plant.program.batches, list(plant.alarms())) == (1, ["interrupted"])
        assert fastest < 3.5  # at full power it would be 15
        assert phase == "cool" or soaked_s >= 18

    run("furnace", scenario)


def test_the_fastest_and_hottest_batch_raises_no_alarm():
    async def scenario(plant):
        await reach(plant, "unload", soak_c=900, ramp_c_per_s=10, unload_c=600)
        assert not plant.alarms()

    run("furnace", scenario)
