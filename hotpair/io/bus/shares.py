"""Bounds on what slow readings and analog writes may add to one scan of a bus."""

import math
from collections.abc import Callable, Hashable

LONG_SCAN_S = 2.0
WRITES_S = 0.6


def slow_turns(scan_s: float) -> int:
    """How many slow requests one scan of the whole bus has room for."""
    return 1 if scan_s > LONG_SCAN_S else 2


class SlowShare:
    """Hands out a few turns for slow requests in each scan of the bus, first come, first served."""

    def __init__(self) -> None:
        self._waiting: dict[str, None] = {}
        self._invited: set[str] = set()
        self._spare = 0
        self._began = math.inf

    def begin_scan(self, now: float) -> None:
        turns, self._began = slow_turns(now - self._began), now
        self._invited = set(list(self._waiting)[:turns])
        for name in self._invited:
            del self._waiting[name]
        self._spare = turns - len(self._invited)

    def asker(self, name: str) -> Callable[[], bool]:
        return lambda: self._grant(name)

    def _grant(self, name: str) -> bool:
        if name in self._invited:
            self._invited.remove(name)
        elif self._spare:
            self._spare -= 1
        else:
            self._waiting[name] = None
            return False
        return True


class WriteShare:
    """Once writes have taken `WRITES_S` of a scan, a station that keeps writing sits one out."""

    def __init__(self) -> None:
        self._costs_s: dict[Hashable, float] = {}  # of each station's latest turn
        self._put_off: set[Hashable] = set()
        self._spent_s = 0.0

    def begin_scan(self) -> None:
        self._spent_s = sum(self._costs_s[station] for station in self._put_off)

    def admits(self, station: Hashable) -> bool:
        if station in self._put_off:
            self._put_off.remove(station)
            self._spent_s -= self._costs_s[station]
        elif self._spent_s >= WRITES_S and self._costs_s.get(station):
            self._put_off.add(station)
            return False
        return True

    def took(self, station: Hashable, seconds: float) -> None:
        self._costs_s[station] = seconds
        self._spent_s += seconds
