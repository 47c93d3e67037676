"""How well this server can serve, as OPC UA Part 4 has clients of a redundant pair ask."""

import math
from enum import IntEnum

from hotpair.opcua.documents import Live

MISSES_BORNE = 1


class Level(IntEnum):
    MASTER = 255
    STANDBY = 230  # from 200 up, a server is healthy and its clients stay
    DOUBTFUL = 100  # what it shows may be out of date
    NO_DATA = 1  # 0 would mean maintenance, and tell clients to stay away for long


class Fitness:
    """A standby is out of date for a moment in every failover, and must keep its clients then."""

    def __init__(self, cycle_s: float) -> None:
        self.level = Level.NO_DATA
        self.reason = "starting"
        self.stepping = False  # whether the program's values are being kept up
        self._patience_s = 3 + 10 * cycle_s
        self._current_at = self._beat_at = -math.inf
        self._heartbeat: int | None = None
        self._misses = 0

    def answered(self, live: Live, now: float) -> None:
        self._misses = 0
        if live.heartbeat != self._heartbeat:
            self._heartbeat, self._beat_at = live.heartbeat, now
        self.stepping = not live.fallback and now - self._beat_at < self._patience_s
        if not live.synchronized:
            self.level, self.reason = Level.NO_DATA, "the side does not have the pair's state yet"
        elif live.current:
            self._current_at = now
            self.level = Level.MASTER if live.master == live.side else Level.STANDBY
            self.reason = self.level.name.lower()
        else:
            self._doubt("the side does not hear from a master", now)

    def missed(self, why: str, now: float) -> None:
        self._misses += 1
        self._doubt(why, now)

    def _doubt(self, why: str, now: float) -> None:
        lasting = self._misses > MISSES_BORNE or now - self._current_at > self._patience_s
        self.level = Level.NO_DATA if lasting else min(self.level, Level.DOUBTFUL)
        self.reason = why
