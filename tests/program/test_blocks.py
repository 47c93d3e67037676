import pytest

from hotpair import OffDelay, OnDelay, Pid, Ramp, Sequence, Stopwatch, Tuning

PI = Tuning(gain=2.0, integral_s=10.0)


def settle(pid, tuning, setpoint, temperature, seconds):
    """A first-order process that reaches 5 degrees for each percent."""
    history = []
    for _ in range(seconds * 10):
        temperature += 0.1 * (5 * pid.update(tuning, setpoint, temperature, 0.1) - temperature) / 20
        history.append(temperature)
    return history


@pytest.mark.parametrize("tuning", [PI, Tuning(2.0, 10.0, 0.5)])
def test_a_pid_reaches_its_setpoint(tuning):
    assert settle(Pid(), tuning, 200, 20, 200)[-1] == pytest.approx(200, abs=0.01)


def test_a_saturated_pid_does_not_wind_up():
    pid = Pid()
    temperature = settle(pid, PI, 600, 20, 600)[-1]  # out of reach for ten minutes
    assert pid.output == pytest.approx(100)
    assert pid.update(PI, 450, temperature, 0.1) < 50


def test_a_pid_goes_on_from_what_was_applied_tracked_or_retuned():
    pid = Pid()
    assert pid.update(PI, 100, 90, 0.1, applied=40) == pytest.approx(40.2)
    assert pid.update(PI, 100, 90, 0.1, applied=70) == pytest.approx(70.2)
    pid.track(10)
    assert pid.update(PI, 100, 90, 0.1) == pytest.approx(10.2)
    assert pid.update(Tuning(4.0, 10.0), 100, 90, 0.1) == pytest.approx(10.6)


def test_a_setpoint_step_does_not_kick_the_derivative():
    pid, tuning = Pid(), Tuning(1.0, derivative_s=5.0)
    assert [pid.update(tuning, setpoint, 20, 0.1) for setpoint in (20, 30)] == [0, 10]


def test_nonsense_is_refused():
    with pytest.raises(ValueError, match="measurement nan"):
        Pid().update(PI, 1, float("nan"), 0.1)
    with pytest.raises(ValueError, match="low < high"):
        Tuning(1.0, low=5, high=5)


def test_timers():
    on, off, watch = OnDelay(), OffDelay(), Stopwatch()
    signal = [True] * 10 + [False] * 3 + [True]
    assert [on.update(s, 1.0, 0.1) for s in signal] == [False] * 9 + [True] + [False] * 4
    assert [off.update(s, 0.3, 0.1) for s in signal] == [True] * 12 + [False, True]
    assert [watch.update(s, 0.1) for s in signal][-1] == 1.1


def test_a_ramp_lands_exactly_in_both_directions():
    ramp = Ramp(1.0)
    assert [ramp.update(target, 4, 0.5) for target in (4, 4, 4, 1, 1)] == [3, 4, 4, 2, 1]


def test_a_sequence_marks_entry_and_times_its_step():
    phase = Sequence("idle")
    assert (phase.update(0.1), phase.entered) == ("idle", True)
    phase.go("heat")
    seen = [(phase.update(0.1), phase.entered, phase.elapsed_s) for _ in range(2)]
    assert seen == [("heat", True, 0), ("heat", False, 0.1)]
