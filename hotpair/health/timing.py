"""What the cycle measures about itself."""

import copy
from bisect import bisect_left

BOUNDS_S = (
    *(0.0001, 0.00025, 0.0005, 0.001, 0.002, 0.005),
    *(0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0),
)


class Histogram:
    """No lock and no labels, so that observing costs the cycle next to nothing."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS_S) + 1)  # not cumulative; the last is for all above
        self.sum_s = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS_S, seconds)] += 1
        self.sum_s += seconds

    def frozen(self) -> "Histogram":
        histogram = Histogram()
        histogram.counts, histogram.sum_s = self.counts.copy(), self.sum_s
        return histogram


class Timing:
    def __init__(self) -> None:
        self.duration = Histogram()
        self.lateness = Histogram()
        self.overruns = 0  # cycles skipped

    def cycle_ran(self, lateness_s: float, duration_s: float) -> None:
        self.lateness.observe(lateness_s)
        self.duration.observe(duration_s)

    def frozen(self) -> "Timing":
        """A copy that later cycles leave alone."""
        timing = copy.copy(self)
        timing.duration, timing.lateness = self.duration.frozen(), self.lateness.frozen()
        return timing
