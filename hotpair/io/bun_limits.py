"""A BUN's overheat limits, in tenths of a degree: when to write them, and when to give up."""

import math

TRIES = 2
RETRY_UNANSWERED_S = 2.0
TRY_AGAIN_S = 3600.0  # they may live in EEPROM
TENTHS = 10

Tenths = tuple[int, ...]


class Limits:
    """Follows what is heard, so that both sides know how far the master has come."""

    def __init__(self, wanted: Tenths | None) -> None:
        self.wanted = wanted
        self.stored: Tenths | None = None  # None until a reading is believed
        self.read_at = -math.inf
        self._last_read: Tenths = ()
        self._found: Tenths | None = None  # before any write
        self._writes = 0
        self._tried_at = -math.inf

    @property
    def agree(self) -> bool:
        return self.wanted in (None, self.stored)

    @property
    def problem(self) -> str:
        if self.agree or not self.stored or not self._writes:
            return ""
        now = ", ".join(f"{tenths / TENTHS:g}" for tenths in self.stored)
        return (
            f"overheat limits are not stored as written, and are {now} °C; the contactor stays off"
        )

    def doubt(self) -> None:
        self.stored, self._last_read = None, ()

    def take(self, tenths: Tenths, now: float) -> None:
        # With no checksum, one damaged digit must cause neither a write nor a trip.
        believed = self.wanted in (None, tenths) or tenths == self._last_read
        self.stored, self._last_read, self.read_at = tenths if believed else None, tenths, now
        if self.agree or (self._writes and now - self._tried_at > TRY_AGAIN_S):
            self._found, self._writes = None, 0
        if self._found is None and not self.agree:
            self._found = self.stored

    def written(self, now: float) -> None:
        self._writes, self._tried_at = self._writes + 1, now
        self.doubt()

    def trying(self, now: float) -> None:
        self._tried_at = now + RETRY_UNANSWERED_S

    def to_write(self, now: float) -> Tenths | None:
        if self.agree or not self.stored or not self._found or now < self._tried_at:
            return None
        if self._writes < TRIES:
            return self.wanted
        if all(0 <= was - is_ < TENTHS for was, is_ in zip(self._found, self.stored, strict=True)):
            return None
        # Put back what was found; then in degrees, as the manual's example has it.
        ways = (self._found, tuple(tenths // TENTHS for tenths in self._found))
        return ways[self._writes - TRIES] if self._writes < TRIES + len(ways) else None
