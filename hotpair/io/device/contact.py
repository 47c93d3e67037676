"""Whether a device answers, and which of its requests it leaves unanswered."""

import math
from dataclasses import dataclass

MISSES_TO_FAIL = 3
RETRY_IGNORED_S = 1.5
FORGET_S = 15.0  # a request that is not made any more is no longer a problem


@dataclass(slots=True)
class _Unanswered:
    count: int = 0
    at: float = 0.0
    why: str = ""
    alone: bool = False  # other requests were answered meanwhile


class Contact:
    """A `subject` names a request in words; "" is one that is not followed by itself."""

    def __init__(self, stale_s: float) -> None:
        self.misses = 0
        self.heard_at = -math.inf
        self.failed_at = math.inf
        self.why = ""  # of the latest miss; nothing for silence
        self.unanswered: dict[str, _Unanswered] = {}
        self.stale_s = stale_s

    @property
    def failed(self) -> bool:
        return self.misses >= MISSES_TO_FAIL

    def heard(self, now: float, subject: str) -> None:
        if self.unanswered:
            self.unanswered.pop(subject, None)
            for other, entry in list(self.unanswered.items()):
                entry.alone = True
                if self.failed:  # it was the device's silence, not this request's
                    entry.count = 1
                if now - entry.at > FORGET_S:
                    del self.unanswered[other]
        self.misses, self.heard_at, self.failed_at = 0, now, math.inf

    def missed(self, now: float, subject: str, why: str, may_fail: bool = True) -> None:
        self.why, known = why, False
        if subject:
            entry = self.unanswered.setdefault(subject, _Unanswered())
            entry.count, entry.at, entry.why = entry.count + 1, now, why
            known = entry.alone and now - self.heard_at < self.stale_s / 2
        if not known and (may_fail or self.misses != MISSES_TO_FAIL - 1):
            self.misses += 1
        if self.failed:
            self.failed_at = min(self.failed_at, now)

    def rests(self, now: float, subject: str) -> bool:
        """Whether to leave out a request that would only cost the others its timeout."""
        entry = self.unanswered.get(subject)
        return bool(entry and self._ignored(entry) and now - entry.at < RETRY_IGNORED_S)

    def ignored(self) -> dict[str, str]:
        """The requests that fail while others work, each with what is known of why."""
        return {name: entry.why for name, entry in self.unanswered.items() if self._ignored(entry)}

    def _ignored(self, entry: _Unanswered) -> bool:
        return entry.alone and entry.count >= MISSES_TO_FAIL and not self.failed
