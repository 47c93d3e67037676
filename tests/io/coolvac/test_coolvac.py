from datetime import datetime

import pytest
from profibus_bench import Bench, pump_settings

from hotpair.errors import Refused
from hotpair.io import Coolvac, Outcome, Quality
from hotpair.io.coolvac import tables
from hotpair.io.coolvac.parameters import Alarm, Job, alarm
from hotpair.sim.coolvac.physics import Step

h = bytes.fromhex


def heard(request, reply, **keys):
    pump = Coolvac("pump", pump_settings(**keys))
    pump.hear(h(request), h(reply))
    return pump


def flags(pump):
    return {name for name in tables.STATUS_BITS if pump.image.read(name).get(False)}


def regenerating(**keys):
    bench = Bench(**keys).run(3)
    bench.pump.regenerate()
    bench.until(lambda: bench.pump.regeneration is Outcome.RUNNING)
    return bench


# The manual's own bytes


def test_the_worked_example():
    pump = heard("1202 0000 00000000 0800 0000", "1202 0000 000003e7 0803 640c")
    assert (pump.temperature_1.value, pump.temperature_2.value) == (99.9, 12.0)
    assert flags(pump) == {"powered_up", "ready"}


@pytest.mark.parametrize(
    ("word", "number", "expected"),
    [
        ("0803", 1, {"powered_up", "ready"}),
        ("2824", 5, {"total_regeneration", "needs_forevacuum"}),
        ("3819", 7, {"powered_up", "warm", "fault"}),
        ("4892", 9, {"link_fault"}),  # it says "ready" too, which is not to be believed
        ("2824", 1, set()),
    ],
)
def test_the_example_status_words(word, number, expected):
    assert flags(heard(f"{number << 11:04x}", word, pump=number, ppo=6)) == expected


def test_the_example_control_words():
    bench = regenerating().run(25)
    bench.pump.running = False
    assert bench.run(1).words == [0x0800, 0x0C01, 0x0C11, 0x0C01, 0x0C00]


def test_the_example_setpoints_go_out_once_on_an_edge():
    bench = Bench().run(5)
    bench.pump.setpoint_1 = 35
    bench.run(15)
    assert {r[15:19] for r in bench.requests if len(r) == 21} - {h("08000000")} == {
        h("0c01 0000"),
        h("0c41 2300"),
    }
    assert list(bench.simulator.commands) == ["setpoints"]
    assert bench.pump.active_setpoint_1.value == 35


def test_a_saturated_temperature_is_no_value():
    pump = heard("0000 0000 00000000 0800 0000", "0000 0000 00000000 0c00 ff77")
    assert not pump.temperature_1.ok
    assert pump.temperature_2.value == 119


def test_the_example_log_entry():
    entry = alarm(14, 0x31, 0x07D00114, 0x163B2E)
    assert entry[:4] == (datetime(2000, 1, 20, 22, 59, 46), False, True, 14)
    assert alarm(77, 0x43, 0, 0) == Alarm(None, True, False, 77, "77: not in the manual")
    assert alarm(0, 0x40, 0, 0) is None


@pytest.mark.parametrize(
    ("number", "raw", "value"),
    [(556, 100, 0.1), (558, 10, 0.01), (560, 1300, 130), (561, 170, 17), (616, 0x3E800000, 0.25)],
)
def test_scaling(number, raw, value):
    pump = heard(
        f"1{number:03x} 0000 00000000 0800 0000", f"2{number:03x} 0000 {raw:08x} 0803 640c"
    )
    assert pump.parameter(number).value == value


@pytest.mark.parametrize(
    "reply",
    [
        "2203 0000 00000064 0803 ffff",  # another parameter
        "2202 0100 00000064 0803 ffff",  # another index
        "2202 0000 00000064 1003 ffff",  # another pump
        "7202 0000 00000013 0803 ffff",  # an error code
    ],
)
def test_a_reply_to_something_else_is_no_value(reply):
    assert not heard("1202 0000 00000000 0800 0000", reply).temperature_1.ok


def test_the_list_has_the_manuals_parameters_and_rights():
    listed = {1, 171, 293, *range(513, 524), 527, 528, 529, 532, 533, 537, 538, 616, 678}
    assert {p.number for p in tables.PARAMETERS} == listed | set(range(548, 583))
    assert {p.number for p in tables.PARAMETERS if p.access == "w"} == {517, 518, 554, 555}
    both = {522, 523, 556, *range(558, 562), *range(566, 574)}
    assert {p.number for p in tables.PARAMETERS if p.access == "rw"} == both


# Against the simulator


@pytest.mark.parametrize("keys", [{}, {"ppo": 6}, {"controller": "sc"}])
def test_the_standby_hears_every_input(keys):
    bench = Bench(**keys).run(3)
    own, other = (
        {name: pump.image.read(name).value for name in pump.image.inputs}
        for pump in (bench.pump, bench.standby.pump)
    )
    assert own == other
    assert own["ready"]
    assert own["powered_up"]  # polling must not acknowledge it


def test_reading_status_1_acknowledges_the_power_up():
    bench = Bench().run(1)
    bench.until(lambda: bench.pump.parameter("status_1").ok)
    assert not bench.run(0.2).pump.powered_up.value


@pytest.mark.parametrize("controller", ["cool.drive", "sc"])
def test_every_readable_parameter_can_be_read(controller):
    bench = Bench(controller=controller)
    names = [p.name for p in tables.BY_NUMBER[controller].values() if "r" in p.access]
    assert not any([bench.pump.parameter(name).ok for name in names])  # noqa: C419
    bench.run(10)
    assert all(bench.pump.parameter(name).last is not None for name in names)
    assert bench.pump.parameter("device_id").last == 501


def test_text_and_the_log():
    bench = Bench().run(1)
    bench.until(lambda: bench.pump.parameter_text("serial_number") == "30001234567")
    bench.until(lambda: bench.pump.alarm_log(3) == [])
    bench.simulator.inject("sensor_open")
    assert bench.run(2).pump.problem == "error 18: the stage 2 sensor is open"
    bench.simulator.clear("sensor_open")
    bench.until(lambda: len(bench.pump.alarm_log(3) or []) == 2)
    went, came = bench.pump.alarm_log(3)
    assert (came.is_error, came.came, came.number, went.came) == (True, True, 18, False)
    assert 1 <= (went.time - came.time).total_seconds() <= 3
    bench.until(lambda: bench.pump.alarm_log(1, heads=True) == [went._replace(head=1)])


def test_a_parameter_is_written_once_however_often_it_is_asked_for():
    bench = Bench().run(3)
    for _ in range(50):
        bench.pump.write_parameter("ready_temperature_2", 18.5)
        bench.run(0.1)
    assert bench.run(1).pump.write_outcome(561) is Outcome.DONE
    assert list(bench.simulator.commands) == ["write P561 185"]
    assert any(r[7:15] == h("2231 0000 000000b9") for r in bench.requests)


def test_a_write_that_the_pump_refuses_is_not_mistaken_for_the_read_before_it(monkeypatch):
    bench = Bench().run(3)
    serve = bench.simulator.serve
    monkeypatch.setattr(
        bench.simulator, "serve", lambda job: serve(job._replace(raw=0) if job.code == 2 else job)
    )
    bench.pump.write_parameter(561, 18.5)
    assert bench.run(2).pump.write_outcome(561) is Outcome.REFUSED
    assert "P561 (ready_temperature_2): the value is out of range" in bench.pump.problem


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pump: pump.write_parameter(514, 1), "read-only"),
        (lambda pump: pump.write_parameter(561, 31), "15 to 30 K"),
        (lambda pump: pump.write_parameter(561, float("nan")), "15 to 30 K"),
        (lambda pump: pump.write_parameter(518, 0), "use the output running"),
        (lambda pump: pump.parameter(554), "write-only"),
        (lambda pump: pump.parameter(171, 50), "the last is 49"),
        (lambda pump: pump.parameter("operating_hour"), "did you mean 'operating_hours'"),
        (lambda pump: pump.parameter_text(529), "is a number"),
        (lambda _: Coolvac("p", pump_settings(ppo=6)).parameter(1), "use ppo = 1"),
        (lambda _: Coolvac("p", pump_settings(controller="sc")).alarm_log(), "no parameter 171"),
    ],
)
def test_misuse_is_refused_in_words(call, message):
    with pytest.raises(Refused, match=message):
        call(Coolvac("pump", pump_settings()))


@pytest.mark.parametrize(
    ("job", "error"),
    [
        (Job(1, 2), 0),
        (Job(2, 514), 1),
        (Job(2, 559, 0, 100), 2),
        (Job(6, 171, 50), 3),
        (Job(6, 514), 4),
        (Job(1, 171), 5),
        (Job(1, 517), 102),
        (Job(3, 514), 104),
    ],
)
def test_the_simulator_refuses_with_the_manuals_codes(job, error):
    assert Bench().simulator.serve(job) == job._replace(code=7, raw=error)


@pytest.mark.parametrize("ppo", [1, 6])
def test_pumps_behind_one_module_are_kept_apart(ppo):
    bench = Bench(pumps=(1, 2, 5), ppo=ppo).run(4)
    first, second, third = bench.master.pumps
    second.running = False
    third.regenerate()
    bench.run(5)
    assert (first.ready.value, second.warming.value, third.regenerating.value) == (True,) * 3
    assert [list(each.commands) for each in bench.simulators] == [[], [], ["regenerate"]]
    assert ppo == 6 or first.temperature_2.value == 10 < 100 < second.temperature_2.value
    bench.simulators[1].inject("link_lost")
    bench.run(1)
    assert (first.ok, second.ok, second.warm.quality) == (True, False, Quality.BAD)
    assert second.problem == "the module does not reach pump 2"


@pytest.mark.parametrize(("step", "word"), [(Step.COLD, 0x0C01), (Step.WARM, 0x0C00)])
def test_a_cold_start_goes_on_from_the_pump_and_not_from_the_disk(step, word):
    bench, on = Bench(), step is Step.COLD
    bench.simulator.pump.step, bench.simulator.pump.on = step, on
    bench.pump.image.recalled = {"running": not on}
    bench.pump.memory.word = word ^ 0x0811
    assert bench.run(10).words == [0x0800, word]
    assert (bench.pump.running, bench.simulator.pump.step) == (on, step)


def test_a_pump_whose_state_is_unclear_is_not_commanded():
    bench = Bench()
    bench.simulator.pump.ready_k = (130, 5)  # cold, but neither ready nor cooling
    bench.pump.image.recalled = {"running": False}
    assert bench.run(10).words == [0x0800]


def test_commands_keep_their_distance_through_failovers():
    bench = Bench().run(3)
    bench.pump.reset_error()
    bench.pump.setpoint_2 = 12
    for _ in range(4):
        bench.pump.running = not bench.pump.running
        bench.run(1.3).fail_over()
        bench.run(1.1)
    bench.run(15)
    assert bench.words.count(0x0C00) == 2
    assert bench.simulator.hasty_commands == 0
    assert list(bench.simulator.commands) == ["reset_error", "setpoints"]


@pytest.mark.parametrize("standby", ["hears", "deaf", "deaf and behind", "replies lost"])
@pytest.mark.parametrize("after_s", [0, 0.025, 0.05, 0.1, 0.2, 1, 3.1, 3.3, 9])
def test_a_regeneration_happens_once_wherever_the_master_dies(standby, after_s):
    bench = Bench().run(3)
    bench.pump.regenerate()
    bench.cycle()
    bench.standby_hears = "deaf" not in standby
    bench.replicates = "behind" not in standby
    bench.loses_reply = lambda _: standby == "replies lost"
    bench.run(after_s).fail_over()
    bench.replicates, bench.loses_reply = True, lambda _: False
    bench.until(lambda: bench.pump.regeneration is Outcome.DONE)
    assert list(bench.simulator.commands) == ["regenerate"]
    assert (bench.module.parameterizations, bench.simulator.hasty_commands) == (1, 0)
    assert set(bench.words[1:]) == {0x0C01, 0x0C11}


@pytest.mark.parametrize(
    ("fault", "outcome", "pulses"),
    [
        ("ignores_commands", Outcome.IGNORED, 1),
        ("refuses_commands", Outcome.REFUSED, 1),
        ("compressor_off", Outcome.REFUSED, 0),
        ("dead", Outcome.IGNORED, 0),
    ],
)
def test_the_program_learns_why_there_was_no_regeneration(fault, outcome, pulses):
    bench = Bench().run(3)
    bench.simulator.inject(fault)
    bench.run(0.2).pump.regenerate()
    assert bench.run(35).pump.regeneration is outcome
    bench.simulator.clear(fault)
    assert len(bench.run(10).simulator.commands) == pulses


@pytest.mark.parametrize(
    ("stop", "step"),
    [
        (Coolvac.abort_regeneration, Step.COLD),
        (Coolvac.initialize, Step.COLD),
        (lambda pump: setattr(pump, "running", False), Step.WARM),
    ],
)
def test_a_regeneration_can_be_stopped_short(stop, step):
    bench = regenerating()
    stop(bench.pump)
    assert bench.run(30).pump.regeneration is Outcome.INTERRUPTED
    assert bench.pump.step.value == step


def test_only_a_system_controller_regenerates_fast():
    for controller, fast in (("sc", True), ("cool.drive", False)):
        bench = Bench(controller=controller).run(3)
        bench.pump.regenerate(fast=True)
        assert bench.run(1).words[-1] == 0x0C21
        assert (bench.pump.regenerating.value, bench.pump.fast_regeneration.value) == (True, fast)


def test_a_warning_is_put_in_words_and_can_be_reset():
    bench = Bench()
    bench.simulator.inject("rise_test_failed")
    assert bench.run(3).pump.warning_text.startswith("14: too many pressure-rise tests")
    bench.pump.reset_error()
    assert bench.run(3).pump.problem == ""


def test_the_fallback_holds_the_pump():
    bench = Bench().run(3)
    bench.pump.regenerate()
    bench.pump.fall_back()
    assert bench.run(10).words == [0x0800, 0x0C01]
    assert bench.pump.regeneration is Outcome.INTERRUPTED
