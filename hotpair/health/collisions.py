"""The collision count that the arbiter compares. Both sides must arrive at it alike."""

from collections import deque
from collections.abc import Mapping

MOST_ORDINARY = 127
UNSYNCHRONIZED = 128
UNFIT = 255
ARBITER_LINK = 32
FAILED_UNIT = 16
STATE_LOSS = 8
OVERRUN_WINDOW_CYCLES = 100
OVERRUNS_PER_COLLISION = 5
CAUSES = (
    *("devices", "arbiter_link", "overruns", "program", "units", "state_loss"),
    *("unsynchronized", "unfit"),
)


def total(causes: Mapping[str, int]) -> int:
    return causes["unfit"] or causes["unsynchronized"] or min(MOST_ORDINARY, sum(causes.values()))


class Overruns:
    """One hiccup is no reason to switch; a habit is."""

    def __init__(self, cycle_s: float) -> None:
        self._window_s = OVERRUN_WINDOW_CYCLES * cycle_s
        self._times: deque[float] = deque(maxlen=OVERRUN_WINDOW_CYCLES)

    def add(self, now: float) -> None:
        self._times.append(now)

    def is_recent(self, now: float) -> bool:
        return bool(self._times) and now - self._times[-1] < self._window_s / 10

    def collisions(self, now: float) -> int:
        while self._times and now - self._times[0] > self._window_s:
            self._times.popleft()
        return len(self._times) // OVERRUNS_PER_COLLISION
