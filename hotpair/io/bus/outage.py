"""Notices that a whole bus has stopped answering, long before each unit has failed in turn."""

import math

OUTAGE_S = 1.0
LEAST_STATIONS = 2  # one that misses may just be dead


class Outage:
    """The working stations that have missed since any station last answered."""

    def __init__(self) -> None:
        self.addresses: set[int] = set()
        self._since = math.inf

    def missed(self, address: int, asked_at: float) -> None:
        self.addresses.add(address)
        self._since = min(self._since, asked_at)

    def end(self) -> None:
        self.addresses.clear()
        self._since = math.inf

    def stands(self, now: float) -> bool:
        """It may still be a run of dead units: only the other side's view can tell."""
        return len(self.addresses) >= LEAST_STATIONS and now - self._since >= OUTAGE_S
