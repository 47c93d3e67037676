"""Two doubts that outlast an `Errand`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hotpair.io.device import delivery
from hotpair.io.device.delivery import Delivery, Failure

RESTART_S = 0.45  # a shorter silence is one lost frame
REWRITE_EVERY_S = 10.0  # at most, so that a noisy line does not wear an EEPROM
SCANS_TO_SEE_ALL = 2  # the rest of the scan under way, and a whole one
STANDS_S = 60.0


class Unproven:
    """After a silence that may have been a restart: the outputs with no evidence since."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self._scans = 0
        self._given_up_at = -math.inf

    def begin(self, names: Iterable[str]) -> None:
        self.names, self._scans = set(names), 0

    def scanned(self, now: float) -> set[str]:
        """Those that no read will prove, and that must be written again."""
        self._scans += 1
        if self._scans < SCANS_TO_SEE_ALL or now - self._given_up_at < REWRITE_EVERY_S:
            return set()
        names, self.names, self._given_up_at = self.names, set(), now
        return names


class _Lapse(NamedTuple):
    value: Any
    times: int
    at: float
    delivery: Delivery


class Lapses:
    """Values of a pulsed switch that were taken back before they arrived."""

    def __init__(self) -> None:
        self._lapses: dict[str, _Lapse] = {}

    def note(self, name: str, value: Any, now: float, reason: Failure, text: str) -> None:
        last = self._lapses.get(name)
        times = last.times + 1 if last and last.value == value and now - last.at < STANDS_S else 1
        failed = delivery.failed(reason, f"each time it is set to {value!r}, {text}")
        self._lapses[name] = _Lapse(value, times, now, failed)

    def arrived(self, name: str, value: Any) -> None:
        if (lapse := self._lapses.get(name)) and lapse.value == value:
            del self._lapses[name]

    def standing(self, now: float) -> Mapping[str, Delivery]:
        return {
            name: lapse.delivery
            for name, lapse in self._lapses.items()
            if lapse.times > 1 and now - lapse.at < STANDS_S
        }
