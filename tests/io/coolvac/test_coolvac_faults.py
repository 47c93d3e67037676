"""A pump and a module that do not cooperate. What counts is what arrives at the pump."""

import msgspec
import pytest
from profibus_bench import Bench, pump_settings

from hotpair.io import Coolvac, Outcome, Quality
from hotpair.io.coolvac.parameters import Job
from hotpair.sim.coolvac.physics import Step

h = bytes.fromhex
KINDS = [{}, {"controller": "sc"}, {"ppo": 6}]
every_kind = pytest.mark.parametrize("keys", KINDS, ids=["cool.drive", "sc", "ppo 6"])
SENSORS = {"temperature_1", "temperature_2", "pressure"}


def regenerating(**keys):
    bench = Bench(**keys).run(3)
    bench.pump.regenerate()
    bench.until(lambda: bench.pump.regeneration is Outcome.RUNNING)
    return bench


def spoiled(pump):
    return {name for name in pump.image.inputs if pump.image.read(name).quality is Quality.BAD}


def tell(pump, number, raw, status="0812", code=2):
    pump.hear(
        h(f"1{number:03x} 0000 00000000 0800 0000"),
        h(f"{code}{number:03x} 0000 {raw:08x} {status} 3c0a"),
    )


# Inputs


@pytest.mark.parametrize("controller", ["cool.drive", "sc"])
def test_a_lost_serial_link_spoils_a_frozen_status(controller):
    bench = Bench(controller=controller).run(3)
    bench.until(lambda: bench.pump.parameter("operating_hours").ok)
    bench.simulator.inject("serial_link_lost")
    bench.run(0.3)
    for _ in range(40):
        bench.run(0.1)
        for pump in (bench.pump, bench.standby.pump):
            assert (pump.ok, pump.link_fault.value) == (False, True)
            assert spoiled(pump) == set(pump.image.inputs) - {"link_fault"}
            assert not pump.parameter("operating_hours").ok
    assert bench.pump.problem == "the module does not reach pump 1"
    bench.simulator.clear("serial_link_lost")
    assert (bench.run(2).pump.ok, spoiled(bench.pump), bench.pump.problem) == (True, set(), "")


def test_a_log_that_cannot_be_read_is_not_an_empty_log():
    bench = Bench().run(1)
    bench.simulator.inject("serial_link_lost")
    assert all(bench.run(0.1).pump.alarm_log(2) is None for _ in range(30))


def test_error_19_for_one_parameter_spoils_only_that(monkeypatch):
    bench = Bench().run(3)
    serve = bench.simulator.serve
    monkeypatch.setattr(
        bench.simulator, "serve", lambda job: Job(7, 616, 0, 19) if job[1] == 616 else serve(job)
    )
    assert all(bench.run(0.05).pump.ok for _ in range(60))
    assert spoiled(bench.pump) == {"pressure"}
    assert "P616" in bench.pump.problem


def test_a_parameter_that_is_never_answered_is_named(monkeypatch):
    bench = Bench().run(3)
    serve = bench.simulator.serve
    monkeypatch.setattr(bench.simulator, "serve", lambda j: Job() if j[1] == 616 else serve(j))
    assert all(bench.run(0.1).pump.ready.get(False) for _ in range(60))
    assert bench.pump.problem == "it does not answer P616 (pressure)"


def test_a_module_that_repeats_one_reply_has_lost_its_pump(monkeypatch):
    bench = Bench().run(3)
    monkeypatch.setattr(bench.module, "exchange", lambda _: h("1202 0000 00000258 0803 3c0a"))
    assert not bench.run(3).pump.ok
    assert not bench.pump.ready.ok


@pytest.mark.parametrize(
    ("number", "value", "failed"),
    [
        *[(564, error, {"temperature_1"}) for error in (15, 16)],
        *[(564, error, {"temperature_2"}) for error in (18, 19, 21)],
        *[(564, error, {"pressure"}) for error in (25, 26)],
        (564, 20, SENSORS),
        *[(564, error, set()) for error in (1, 14, 17, 23)],
        (565, 3, {"temperature_1"}),
        (565, 4, {"temperature_2"}),
        (565, 7, set()),
    ],
)
def test_the_manuals_sensor_errors_spoil_their_inputs(number, value, failed):
    pump, status = Coolvac("pump", pump_settings()), "0812" if number == 564 else "0802"
    tell(pump, number, value, status)
    for sensor, raw in ((514, 600), (515, 100), (616, 0x322BCC77)):
        tell(pump, sensor, raw, status)
    assert spoiled(pump) == failed
    assert {name for name in SENSORS if not pump.parameter(name).ok} == failed


def test_the_reading_of_a_failed_sensor_is_never_good_even_before_its_error_is_read():
    bench = Bench().run(3)
    bench.simulator.inject("sensor_open")
    for _ in range(80):
        bench.exchange()
        assert bench.pump.temperature_2.get(10) == 10
        assert bench.pump.temperature_1.ok
    assert spoiled(bench.pump) == {"temperature_2"}
    bench.simulator.clear("sensor_open")
    assert bench.run(1).pump.temperature_2.value == 10


def test_a_module_that_has_fetched_nothing_does_not_report_zero_kelvin():
    pump = Coolvac("pump", pump_settings(pump=0))
    pump.hear(bytes(12), bytes(12))
    assert not (pump.temperature_2.ok)
    assert not (pump.fault.ok)


# Running


@every_kind
@pytest.mark.parametrize("wanted", [True, False])
def test_a_command_that_a_fault_blocked_is_named_and_given_again(keys, wanted):
    bench = Bench(**keys).run(3)
    bench.pump.running = not wanted
    bench.run(9).simulator.inject("compressor_off")
    bench.pump.running = wanted
    assert "not commanded again while it has a fault" in bench.run(9).pump.problem
    assert bench.simulator.pump.on != wanted
    bench.simulator.clear("compressor_off")
    assert bench.run(6).simulator.pump.on == wanted
    assert "running" not in bench.pump.problem
    assert bench.simulator.hasty_commands == 0


@pytest.mark.parametrize("controller", ["cool.drive", "sc"])
def test_a_pump_that_a_mains_failure_stopped_is_started_without_being_warmed(controller):
    bench = Bench(controller=controller).run(3)
    bench.pump.setpoint_1 = 70
    bench.run(5).simulator.stored[567] = 0
    bench.simulator.mains_failure()
    assert bench.run(15).simulator.outputs() == {"running": True, "setpoint_1": 70, "setpoint_2": 0}
    assert 0x0C00 not in bench.words


def test_with_ppo_6_a_pump_that_may_be_cold_is_named_but_not_stopped_to_start_it():
    bench = Bench(ppo=6).run(3)
    bench.simulator.press("initialize")
    assert "shows neither on nor off" in bench.run(20).pump.problem
    assert bench.simulator.pump.step is Step.INITIAL


@pytest.mark.parametrize("obstacle", ["service mode", "gate valve"])
def test_a_stopped_pump_is_not_started_where_that_is_unsafe(obstacle):
    bench = Bench().run(3)
    bench.simulator.stored[568] = obstacle == "service mode"
    bench.simulator.pump.gate_valve_open = obstacle == "gate valve"
    bench.simulator.press("initialize")
    assert obstacle in bench.run(20).pump.problem
    assert not bench.simulator.commands


def test_repeats_to_a_pump_that_ignores_them_back_off():
    bench = Bench().run(3)
    bench.simulator.inject("ignores_commands")
    bench.pump.running = False
    assert bench.run(60).pump.problem == "running is false, but the pump shows on"
    assert list(bench.simulator.commands) == ["write P518 0"] * 4


@every_kind
def test_stop_reaches_a_pump_that_is_not_heard(keys):
    bench = Bench(**keys).run(3)
    bench.loses_reply = lambda _: True
    bench.run(10).pump.running = False
    assert not bench.run(1).simulator.pump.on


# Regenerations


@every_kind
@pytest.mark.parametrize("order", ["abort_regeneration", "stop", "initialize"])
@pytest.mark.parametrize("step", [Step.WARMING, Step.ROUGHING, Step.COOLING])
def test_a_regeneration_ended_at_the_panel_is_interrupted(keys, order, step):
    bench = regenerating(**keys)
    bench.until(lambda: bench.simulator.pump.step is step)
    bench.simulator.press(order)
    bench.until(lambda: bench.pump.regeneration is not Outcome.RUNNING)
    assert bench.pump.regeneration is Outcome.INTERRUPTED


@every_kind
def test_a_regeneration_after_an_aborted_one_is_done(keys):
    bench = regenerating(**keys).run(4)
    bench.simulator.press("abort_regeneration")
    bench.run(10).pump.regenerate()
    bench.until(lambda: bench.pump.regeneration not in (Outcome.PENDING, Outcome.RUNNING))
    assert bench.pump.regeneration is Outcome.DONE


def test_an_abort_is_done_only_when_the_pump_shows_it():
    bench = Bench().run(3)
    bench.simulator.inject("acts_late")
    bench.pump.regenerate()
    bench.run(0.5).pump.abort_regeneration()
    bench.until(lambda: "write P517 0" in bench.simulator.commands)
    assert bench.run(1).pump.write_outcome(517) is bench.pump.regeneration is Outcome.RUNNING
    assert bench.run(1).pump.write_outcome(517) is Outcome.DONE
    assert bench.pump.regeneration is Outcome.INTERRUPTED


def test_an_abort_without_effect_is_named_and_the_regeneration_runs_on():
    bench = regenerating()
    bench.simulator.inject("ignores_commands")
    bench.simulator.pump.forevacuum = False
    bench.pump.abort_regeneration()
    assert "P517 (regeneration_control) had no effect" in bench.run(25).pump.problem
    assert bench.simulator.commands.count("write P517 0") == 3
    assert bench.pump.regeneration is Outcome.RUNNING


@pytest.mark.parametrize("standby", ["hears", "deaf", "replies lost"])
@pytest.mark.parametrize("after_s", [0.025, 0.05, 0.1, 1, 2.9])
def test_a_pulse_has_its_full_length_wherever_the_master_dies(standby, after_s):
    bench = Bench().run(3)
    bench.simulator.inject("needs_full_pulse")
    bench.pump.regenerate()
    bench.cycle()
    bench.standby_hears = standby != "deaf"
    bench.loses_reply = lambda _: standby == "replies lost"
    bench.run(after_s).fail_over()
    bench.loses_reply = lambda _: False
    assert bench.run(8).pump.regeneration is Outcome.RUNNING
    assert list(bench.simulator.commands) == ["regenerate"]


@pytest.mark.parametrize(("fault", "edges"), [("acts_late", 1), ("needs_full_pulse", 2)])
def test_a_pulse_cut_by_a_restart_is_repeated_only_if_the_pump_did_not_take_it(fault, edges):
    bench = Bench().run(3)
    bench.simulator.inject(fault)
    bench.pump.regenerate()
    bench.run(1).module.restart()
    assert bench.run(12).pump.regeneration is Outcome.RUNNING
    assert list(bench.simulator.commands) == ["regenerate"] * edges
    assert (bench.words[-1], bench.simulator.hasty_commands) == (0x0C01, 0)


def test_a_cut_pulse_is_not_repeated_after_an_outage_that_could_hide_a_regeneration():
    bench = Bench().run(3)
    bench.pump.regenerate()
    bench.run(0.05).module.restart()
    bench.simulator.inject("dead")
    bench.run(22).simulator.clear("dead")
    assert bench.run(10).pump.regeneration is not Outcome.PENDING
    assert list(bench.simulator.commands) == ["regenerate"]


def test_a_reset_that_could_not_be_sent_is_named():
    bench = Bench().run(3)
    bench.simulator.inject("link_lost")
    bench.run(1).pump.reset_error()
    bench.run(32).simulator.clear("link_lost")
    assert bench.run(3).pump.problem == "reset_error() may not have reached the pump"
    assert not bench.simulator.commands


@pytest.mark.parametrize("stored_after_s", [0, 0.5])
def test_no_command_is_sent_from_a_copy_on_disk(stored_after_s):
    before = Bench().run(3)
    before.pump.regenerate()
    before.simulator.inject("acts_late")
    before.run(stored_after_s).pump.initialize()
    before.pump.write_parameter("factory_reset", 1)
    bench = Bench()
    copy = msgspec.msgpack.encode(before.pump.memory)
    bench.pump.memory = msgspec.msgpack.decode(copy, type=Coolvac.Memory)
    bench.pump.restored()
    assert bench.run(12).words == [0x0800, 0x0C01]
    assert not bench.simulator.commands
    assert bench.pump.regeneration is bench.pump.write_outcome(555) is Outcome.INTERRUPTED
    assert "initialize()" in bench.pump.problem


# Settings


def test_a_parameter_stored_as_something_else_is_put_back_and_named():
    bench = Bench().run(3)
    bench.simulator.inject("clamps_settings")
    for _ in range(300):
        bench.pump.write_parameter("ready_temperature_2", 18.5)
        assert bench.run(0.1).pump.write_outcome(561) is not Outcome.DONE
    assert list(bench.simulator.commands) == ["write P561 185"] * 3 + ["write P561 170"]
    assert (bench.simulator.stored[561], bench.pump.write_outcome(561)) == (170, Outcome.REFUSED)
    assert "was written as 18.5, but read back as 18.6" in bench.pump.problem


def test_setpoints_stored_as_something_else_are_put_back_and_named():
    bench = Bench().run(3)
    bench.simulator.inject("clamps_settings")
    bench.pump.setpoint_1 = 70
    assert bench.run(60).pump.problem == "the setpoints (70, 0) K read back as (71, 0)"
    assert (len(bench.simulator.commands), bench.simulator.pump.setpoints_k) == (4, [0, 0])
    bench.simulator.clear("clamps_settings")
    bench.pump.setpoint_1 = 65
    assert (bench.run(5).pump.problem, bench.simulator.pump.setpoints_k) == ("", [65, 0])


def test_writes_at_every_step_do_not_starve_the_inputs():
    bench = Bench().run(3)
    for _ in range(80):
        bench.pump.write_parameter("error_reset", 1)
        assert bench.run(0.1).pump.pressure.ok


# Recording


@pytest.mark.parametrize("fault", [None, "sensor_open", "serial_link_lost"])
def test_a_capture_holds_all_that_a_step_can_read(fault):
    def view(pump):
        asked = pump.parameter(529), pump.parameter(515), pump.parameter_text(533)
        return *asked, pump.alarm_log(1), pump.ok, pump.problem, pump.error_text

    bench = Bench()
    view(bench.pump)
    if fault:
        bench.run(5).simulator.inject(fault)
    bench.run(5)
    twin = Coolvac("pump1", pump_settings())
    twin.image.now, twin.image.commanded = bench.now, dict(bench.pump.image.commanded)
    twin.replay_capture(
        msgspec.msgpack.decode(msgspec.msgpack.encode(bench.pump.capture_for_replay()))
    )
    assert view(twin) == view(bench.pump) != view(Coolvac("pump1", pump_settings()))
