"""The collision count that the arbiter compares. Both sides must arrive at it alike."""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence

from hotpair.io.bus.bus import Bus

MOST_ORDINARY = 127
UNSYNCHRONIZED = 128
UNFIT = 255
ARBITER_LINK = 32
STATE_LOSS = 8
OVERRUN_WINDOW_CYCLES = 100
OVERRUNS_PER_COLLISION = 5
CAUSES = ("devices", "arbiter_link", "overruns", "program", "state_loss", "unsynchronized", "unfit")

# How much earlier one side may see a device fail, or come back, than the other does.
SHARED_SKEW_S = 0.25
SEPARATE_SKEW_S = 1.5
HEARD_S = 1.0


def total(causes: Mapping[str, int]) -> int:
    return causes["unfit"] or causes["unsynchronized"] or min(MOST_ORDINARY, sum(causes.values()))


class Overruns:
    """One hiccup is no reason to switch; a habit is."""

    def __init__(self, cycle_s: float) -> None:
        self._window_s = OVERRUN_WINDOW_CYCLES * cycle_s
        self._times: deque[float] = deque(maxlen=OVERRUN_WINDOW_CYCLES)

    def add(self, now: float) -> None:
        self._times.append(now)

    def collisions(self, now: float) -> int:
        while self._times and now - self._times[0] > self._window_s:
            self._times.popleft()
        return len(self._times) // OVERRUNS_PER_COLLISION


class DeviceVerdicts:
    """Which devices count against this side.

    The master counts a failure late and the standby forgets it late. So a device that dies or
    returns for both never makes the standby look better in between.
    """

    def __init__(self, buses: Sequence[Bus], cycle_s: float) -> None:
        self.counted: dict[str, int] = {}  # weights by name
        self.deaf: list[str] = []  # buses on which the master is answered and we hear nothing
        self._buses = buses
        self._cycle_s = cycle_s
        self._failed_at: dict[str, float] = {}
        self._working_at: dict[str, float] = {}
        self._master_answered_since: dict[str, float] = {}

    def answering(self, now: float) -> list[str]:
        return [bus.name for bus in self._buses if now - bus.monitor.answered_at < HEARD_S / 2]

    def judge(self, now: float, is_master: bool, master_answered: Collection[str]) -> None:
        self.counted, self.deaf = {}, []
        for bus in self._buses:
            if self._is_deaf(bus, now, not is_master and bus.name in master_answered):
                self.deaf.append(bus.name)
                bus.port.expect_input()
            skew_s = self._cycle_s + (SHARED_SKEW_S if bus.dialect.shared else SEPARATE_SKEW_S)
            for device in bus.devices:
                failed = device.image.failed or bus.name in self.deaf
                (self._failed_at if failed else self._working_at)[device.name] = now
                if is_master:
                    counts = now - self._working_at.get(device.name, -math.inf) > skew_s
                else:
                    counts = now - self._failed_at.get(device.name, -math.inf) <= skew_s
                if counts:
                    self.counted[device.name] = device.settings.weight

    def _is_deaf(self, bus: Bus, now: float, master_answered: bool) -> bool:
        if not master_answered or bus.single_client:
            self._master_answered_since.pop(bus.name, None)
            return False
        since = self._master_answered_since.setdefault(bus.name, now)
        return now - max(since, bus.monitor.answered_at) > HEARD_S

    def believe(self, failed_for_master: Collection[str]) -> None:
        """A standby that may not connect has only the master's word that a device is back."""
        for bus in self._buses:
            for device in bus.devices if bus.single_client else ():
                if device.name not in failed_for_master:
                    device.image.misses = 0

    def cut_off(self, failed_for_standby: Collection[str]) -> bool:
        """Whether this side has lost a whole bus that the other still has."""
        return any(
            all(self.counted.get(d.name) and d.name not in failed_for_standby for d in bus.devices)
            for bus in self._buses
        )
