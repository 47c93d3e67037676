"""Each hazard in docs/examples.md, judged at the simulated devices."""

from functools import cache

import pytest
from example_hazards import bring_about, cut_power, force, inject, refuse_writes, run

from hotpair import Refused

PHASES = ["rough", "cross over", "high vacuum", "coat", "vent", "regenerate"]
RIVALS = ("gate_valve", "bypass_valve", "backing_valve", "chamber_vent")


@cache
def savepoints():
    async def scenario(plant):
        plant.full_pace, points = True, {"idle": plant.savepoint()}
        await plant.command("start_batch")
        for phase in PHASES:
            await plant.until(lambda phase=phase: plant.program.phase.step == phase)
            await plant.sleep({"rough": 2, "regenerate": 4}.get(phase, 0.3))
            points[phase] = plant.savepoint()
        return points

    return run("coater", scenario)


def run_from(phase, scenario):
    """Fails too if ever two rivals are open, or the gate opens on gas or on a warm pump."""

    async def watched(plant):
        plant.full_pace, vacuum, wrongs = True, plant.devices["vacuum"], []
        advance, pump = vacuum.advance, plant.devices["cryo"].pump

        def watching(dt_s):
            was_shut = not vacuum.position["gate_valve"]
            advance(dt_s)
            opened = [n for n in RIVALS if vacuum.commanded[n] or vacuum.position.get(n)]
            is_unfit = vacuum.chamber_mbar > 1 or not pump.is_cold
            if len(opened) > 1 or (was_shut and vacuum.position["gate_valve"] and is_unfit):
                wrongs.append(opened)

        vacuum.advance = watching
        assert plant.program.phase.step == phase
        await plant.acknowledge()
        await scenario(plant)
        assert not wrongs

    run("coater", watched, resume=savepoints()[phase])


def assert_sealed(plant):
    commanded = plant.devices["vacuum"].commanded
    assert not any(commanded[name] for name in ("gate_valve", "bypass_valve", "chamber_vent"))
    assert (plant.program.phase.step, plant.program.batches) == ("idle", 0)


def press(order):
    return lambda plant: plant.devices["cryo"].press(order)


def leak(mbar):
    return lambda plant: setattr(plant.devices["vacuum"], "chamber_mbar", mbar)


HAZARDS = {
    **{
        f"gauge at zero in {p}": (p, force("gauge.pressure", 0.0), "no_pressure", 1) for p in PHASES
    },
    **{f"no air in {p}": (p, inject("vacuum", "no_air"), "no_air", 1) for p in PHASES},
    "gauge dead": ("high vacuum", inject("gauge", "dead"), "no_pressure", 6),
    "gauge reads low": ("rough", force("gauge.pressure", 1e-6), "gauges_disagree", 4),
    "gauge stuck high": ("rough", force("gauge.pressure", 900.0), "gauges_disagree", 12),
    "gauge jumps high": ("coat", force("gauge.pressure", 1000.0), "stopped", 1),
    "gauge stuck low": ("vent", force("gauge.pressure", 1e-6), "gauges_disagree", 9),
    "switch stuck on": ("rough", force("vacuum.chamber_forevacuum", True), "gauges_disagree", 4),
    "switch stuck off": ("rough", force("vacuum.chamber_forevacuum", False), "gauges_disagree", 12),
    "small leak": ("coat", leak(0.01), "stopped", 1),
    "inrush": ("high vacuum", leak(500.0), "stopped", 1),
    "no water": ("coat", inject("vacuum", "no_water"), "no_water", 2),
    "door 1": ("rough", force("vacuum.chamber_open_1", True), "chamber_open", 1),
    "door 2": ("coat", force("vacuum.chamber_open_2", True), "chamber_open", 1),
    "fore pump trips": ("rough", inject("vacuum", "fore_pump_tripped"), "no_fore_pump", 7),
    "gate stuck shut": ("rough", inject("vacuum", "gate_valve_stuck"), "valve_disobeys", 20),
    "gate stuck open": ("coat", inject("vacuum", "gate_valve_stuck"), "valve_disobeys", 20),
    "bypass stuck open": (
        "rough",
        lambda p: p.devices["vacuum"].faults.add("bypass_valve_stuck"),
        "valve_disobeys",
        20,
    ),
    "gate switch lies": ("coat", force("vacuum.gate_valve_closed", True), "valve_disobeys", 7),
    "vacuum unit not heard": ("coat", inject("vacuum", "mute"), "no_air", 6),
    "compressor": ("coat", inject("cryo", "compressor_off"), "cryo_fault", 2),
    "cryo sensor": ("cross over", inject("cryo", "sensor_open"), "cryo_fault", 2),
    "cryo link": ("high vacuum", inject("cryo", "link_lost"), "stopped", 2),
    "service mode": ("coat", force("cryo.service_mode", True), "cryo_fault", 1),
    **{
        f"{order} at the pump in {p}": (p, press(order), "stopped", 2)
        for order, p in (
            ("stop", "coat"),
            ("initialize", "high vacuum"),
            ("regenerate", "rough"),
            ("regenerate", "coat"),
        )
    },
    "regeneration aborted": ("regenerate", press("abort_regeneration"), "stopped", 30),
    "regeneration ignored": ("vent", inject("cryo", "ignores_commands"), "stopped", 30),
}


@pytest.mark.parametrize(("phase", "cause", "alarm", "within_s"), HAZARDS.values(), ids=HAZARDS)
def test_a_hazard_stops_the_batch(phase, cause, alarm, within_s):
    async def scenario(plant):
        await bring_about(cause, plant)
        await plant.until(lambda: plant.program.alarm, within_s)
        await plant.sleep(2)
        assert_sealed(plant)
        assert alarm in plant.alarms()

    run_from(phase, scenario)


def test_a_gauge_that_is_stuck_midway_ends_in_a_timeout():
    async def scenario(plant):
        await plant.force("gauge.pressure", 0.01)
        await plant.sleep(5)
        plant.program.phase.elapsed_s += 110
        await plant.until(lambda: plant.program.alarm == "high vacuum: it takes too long", 6)
        await plant.sleep(1)
        assert_sealed(plant)

    run_from("high vacuum", scenario)


def test_writes_that_do_not_arrive_stop_the_batch():
    async def scenario(plant):
        await bring_about(refuse_writes("vacuum", b"#011"), plant)
        await plant.until(lambda: "valve_disobeys" in plant.alarms(), 20)
        plant.devices["vacuum"].clear("refusing")
        await plant.sleep(6)
        assert_sealed(plant)

    run_from("coat", scenario)


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("how", ["stop", "long power cut"])
def test_nothing_restarts_by_itself(phase, how):
    async def scenario(plant):
        await (plant.command("stop_batch") if how == "stop" else cut_power(plant, 40))
        await plant.sleep(3)
        assert_sealed(plant)
        assert ("stopped" in plant.alarms()) == (how != "stop")

    run_from(phase, scenario)


@pytest.mark.parametrize("phase", PHASES)
def test_a_batch_goes_on_after_a_short_power_cut(phase):
    async def scenario(plant):
        await cut_power(plant, 5)
        await plant.until(lambda: plant.program.phase.step != phase)
        assert (plant.program.alarm, "interrupted" in plant.alarms()) == ("", True)

    run_from(phase, scenario)


def test_the_chamber_may_be_opened_once_it_is_vented():
    async def scenario(plant):
        plant.devices["vacuum"].inject("chamber_open")
        await plant.until(lambda: plant.program.batches)
        with pytest.raises(Refused, match="chamber is open"):
            await plant.command("start_batch")

    run_from("regenerate", scenario)


def test_a_pump_that_has_warmed_up_is_roughed_and_cooled_again():
    async def scenario(plant):
        pump = plant.devices["cryo"].pump
        pump.kelvin, pump.mbar = [295.0, 295.0], 20.0
        plant.devices["cryo"].press("stop")
        await plant.sleep(2)
        with pytest.raises(Refused, match="not cold"):
            await plant.command("start_batch")
        await plant.until(lambda: pump.ready)
        assert not plant.devices["vacuum"].position["backing_valve"]

    run_from("idle", scenario)


def test_a_warning_of_the_pump_is_an_alarm():
    async def scenario(plant):
        plant.devices["cryo"].inject("rise_test_failed")
        await plant.until(lambda: "cryo_warning" in plant.alarms(), 5)

    run_from("idle", scenario)
