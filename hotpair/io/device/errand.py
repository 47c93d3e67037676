"""One output on its way to a device: when to try again, and when to call it failed."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from hotpair.io.device.delivery import Failure

LASTING_S = 1.0  # a failure that mends sooner is not named
QUICK_TRIES = 4  # of a value that the device takes and does not keep
# The first pause before another try, and the longest. Each is twice the one before.
_PAUSES_S = {Failure.UNANSWERED: (0.1, 2.0), Failure.REFUSED: (0.5, 5.0)}
_QUICK_PAUSE_S, _SLOW_PAUSE_S, _SLOWEST_PAUSE_S = 0.5, 60.0, 3600.0
_SAFE_PAUSE_S = 10.0


@dataclass(slots=True)
class Errand:
    since: float  # when it began, or last made progress
    must_send: bool = False  # a change goes out, whatever is read back
    blind: bool = False  # a step chose the value while the device was not heard
    due_at: float = -math.inf
    tries: int = 0  # with this value
    awaited_since: float | None = None  # when a write went out that is not yet judged
    sent: deque[Any] = field(default_factory=lambda: deque(maxlen=32))
    reason: Failure | None = None
    text: str = ""
    in_group: bool = False  # it was refused with others, and may be blameless
    was_failed: bool = False  # before a fresh start, which is no news of its arrival
    failures: int = 0
    failing_since: float = math.inf
    failed_at: float = -math.inf

    def progress(self, now: float) -> None:
        self.since, self.awaited_since, self.was_failed = now, None, False
        self.reason, self.failures, self.failing_since = None, 0, math.inf

    def fail(self, now: float, reason: Failure, text: str, insist: bool) -> None:
        self.reason, self.text, self.awaited_since = reason, text, None
        self.failures, self.failed_at = self.failures + 1, now
        self.failing_since = min(self.failing_since, now)
        if reason is Failure.MISMATCH:
            self.due_at = now + self.pause_after_taken_s(insist)
        else:
            first_s, longest_s = _PAUSES_S[reason]
            self.due_at = now + min(longest_s, first_s * 2 ** min(self.failures - 1, 10))

    def pause_after_taken_s(self, insist: bool) -> float:
        """Each write that a device takes may wear its EEPROM."""
        if self.tries < QUICK_TRIES:
            return _QUICK_PAUSE_S * 2.0 ** (self.tries - 1)
        if insist:
            return _SAFE_PAUSE_S
        return min(_SLOWEST_PAUSE_S, _SLOW_PAUSE_S * 2.0 ** min(self.tries - QUICK_TRIES, 10))

    def has_failed(self, now: float) -> bool:
        lasts = self.failures > 1 and now - self.failing_since >= LASTING_S
        return lasts or (self.reason is Failure.REFUSED and not self.in_group)
