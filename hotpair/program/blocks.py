"""Building blocks for programs. Each is plain state, so it is replicated like any field."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

S = TypeVar("S")


@dataclass(frozen=True)
class Tuning:
    """A PID's constants. Keep them out of the state, so that a program update changes them."""

    gain: float
    integral_s: float = math.inf
    derivative_s: float = 0.0
    low: float = 0.0
    high: float = 100.0

    def __post_init__(self) -> None:
        if not (self.integral_s > 0 and self.derivative_s >= 0 and self.low < self.high):
            raise ValueError("Tuning needs integral_s > 0, derivative_s >= 0 and low < high")


@dataclass
class Pid:
    """PID with the derivative on the measurement, anti-windup and tracking."""

    output: float = 0.0
    integral: float = 0.0
    slope: float = 0.0
    gain: float = 0.0
    measured: float | None = None

    def update(
        self,
        tuning: Tuning,
        setpoint: float,
        measured: float,
        dt_s: float,
        applied: float | None = None,
    ) -> float:
        """The next output. Pass the actuator's present value as `applied` to go on from it."""
        error = setpoint - measured
        if not math.isfinite(error):
            raise ValueError(f"a PID got setpoint {setpoint} and measurement {measured}")
        if self.measured is not None and tuning.derivative_s and dt_s > 0:
            weight = dt_s / (dt_s + tuning.derivative_s / 8)  # a filter against noise
            self.slope += weight * ((measured - self.measured) / dt_s - self.slope)
        direct = tuning.gain * (error - tuning.derivative_s * self.slope)
        overridden = applied is not None and applied != self.output
        # With no integral action there is nothing that could take a tracking offset out again.
        if tuning.integral_s < math.inf:
            if overridden or self.measured is None or tuning.gain != self.gain:
                self.integral = (self.output if applied is None else applied) - direct
            wanted = self.integral + tuning.gain * error * dt_s / tuning.integral_s
            least, most = tuning.low - direct, tuning.high - direct
            self.integral = min(max(wanted, min(least, self.integral)), max(most, self.integral))
        self.measured, self.gain = measured, tuning.gain
        self.output = min(max(direct + self.integral, tuning.low), tuning.high)
        return self.output

    def track(self, output: float) -> float:
        """While the loop is open: the next `update` goes on from `output` without a bump."""
        self.output, self.measured, self.slope = output, None, 0.0
        return output


@dataclass
class Stopwatch:
    elapsed_s: float = 0.0

    def update(self, running: bool, dt_s: float) -> float:
        """Adds up the time while `running`, and keeps it in between."""
        self.elapsed_s = _later(self.elapsed_s, dt_s * running)
        return self.elapsed_s

    def reset(self) -> None:
        self.elapsed_s = 0.0


@dataclass
class OnDelay:
    elapsed_s: float = 0.0

    def update(self, condition: bool, delay_s: float, dt_s: float) -> bool:
        """True once `condition` has held for `delay_s`."""
        self.elapsed_s = _later(self.elapsed_s, dt_s) if condition else 0.0
        return bool(condition) and self.elapsed_s >= delay_s


@dataclass
class OffDelay:
    remaining_s: float = 0.0

    def update(self, condition: bool, delay_s: float, dt_s: float) -> bool:
        """True while `condition` holds, and for `delay_s` after."""
        self.remaining_s = delay_s if condition else max(0.0, _later(self.remaining_s, -dt_s))
        return bool(condition) or self.remaining_s > 0


@dataclass
class Ramp:
    value: float = 0.0

    def update(self, target: float, rate_per_s: float, dt_s: float) -> float:
        """Move towards `target`, and land on it exactly."""
        most = abs(rate_per_s) * dt_s
        self.value = min(max(target, self.value - most), self.value + most)
        return self.value


@dataclass
class Sequence(Generic[S]):
    """Which step a process is in, and for how long: `phase: Sequence[Phase] = Sequence(IDLE)`."""

    step: S
    elapsed_s: float = 0.0
    entered: bool = False  # true during the first cycle of a step
    begun: bool = False  # `update` has been called in this step

    def update(self, dt_s: float) -> S:
        """Call once a cycle, and act on the step that it returns."""
        self.entered, self.begun = not self.begun, True
        self.elapsed_s = 0.0 if self.entered else _later(self.elapsed_s, dt_s)
        return self.step

    def go(self, step: S) -> None:
        self.step, self.elapsed_s, self.entered, self.begun = step, 0.0, False, False


def _later(seconds: float, dt_s: float) -> float:
    return round(seconds + dt_s, 6)  # ten steps of 0.1 s must make 1 s
