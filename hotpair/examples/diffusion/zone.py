"""One heating zone: its control loop, and a check on its thermocouple."""

from dataclasses import dataclass, field

from hotpair import Pid, Tuning

TUNING = Tuning(gain=4.0, integral_s=120.0)

# Measure these on your tube: its temperature at a steady power, and how fast it cools.
ROOM_C = 20.0
RISE_C_PER_PERCENT = 14.0
TIME_CONSTANT_S = 1400.0
DOUBT_C, DOUBT_FRACTION = 30.0, 0.05  # how far a reading may be from what the power implies


@dataclass
class Zone:
    loop: Pid = field(default_factory=Pid)
    implied_c: float | None = None

    def is_credible(self, celsius: float | None, percent: float, dt_s: float) -> bool:
        """Whether the reading fits the power that the zone has been given."""
        if celsius is None or self.implied_c is None:
            self.implied_c = celsius
            return True
        steady_c = ROOM_C + percent * RISE_C_PER_PERCENT
        self.implied_c += (steady_c - self.implied_c) * dt_s / TIME_CONSTANT_S
        return abs(celsius - self.implied_c) < DOUBT_C + DOUBT_FRACTION * self.implied_c
