"""The one place where bytes leave for a device."""

import math

from hotpair.host.machine import Host, Waiter
from hotpair.host.port import Port

ADAPTER_LATENCY_S = 0.018  # USB adapters deliver input in 16 ms batches
RIVAL_HOLD_S = 0.5


def headroom_s(cycle_s: float) -> float:
    """A write is not begun this close to the end of the lease, where the fuse would blow."""
    return cycle_s / 5


class Gate:
    """Open from `opens_at` until `closes_at`; the controller sets both from its authority."""

    def __init__(self, host: Host, cycle_s: float) -> None:
        self.opens_at = math.inf
        self.closes_at = -math.inf
        self.heard_by = -math.inf  # by then the other side has heard our last request
        self.rival_heard_at = -math.inf
        self._host = host
        self._headroom_s = headroom_s(cycle_s)
        self._held_until = -math.inf
        self._waiters: list[Waiter] = []
        self._turned_away: list[Waiter] = []

    def watch(self, waiter: Waiter) -> None:
        """Wake `waiter` when the lease is cut short."""
        self._waiters.append(waiter)

    def set(self, opens_at: float, closes_at: float) -> None:
        if (opens_at, closes_at) != (self.opens_at, self.closes_at):
            for waiter in self._waiters if closes_at < self.closes_at else self._turned_away:
                waiter.wake()
            self._turned_away.clear()
            self.opens_at, self.closes_at = opens_at, closes_at

    def is_open(self, now: float) -> bool:
        return self.opens_at <= now < self.closes_at

    def next_chance(self, now: float, wire_s: float, waiter: Waiter | None = None) -> float:
        """When a write of this length may begin; `waiter` is woken if the answer changes."""
        start = max(now, self.opens_at, self._held_until)
        if start + wire_s + self._headroom_s >= self.closes_at:
            start = math.inf
        if waiter and start > now and waiter not in self._turned_away:
            self._turned_away.append(waiter)
        return start

    def write(self, port: Port, data: bytes, wire_s: float) -> bool:
        now = self._host.now()
        if self.next_chance(now, wire_s) > now:
            return False
        last_start = self.closes_at - wire_s
        with self._host.fuse(last_start):  # a pause here must not end in a late write
            written = port.write(data, last_start - now)
        self.heard_by = max(self.heard_by, self._host.now() + wire_s + ADAPTER_LATENCY_S)
        return written

    def rival_heard(self, now: float) -> None:
        """Stop on every bus. The length is random, so two rivals do not resume together."""
        self.rival_heard_at = now
        self._held_until = now + RIVAL_HOLD_S * (1 + self._host.random_bytes(1)[0] / 255)
