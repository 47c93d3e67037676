"""Giving up mastership on purpose. A UCR-2 offers two ways: report 255, or fall silent."""

import math
from enum import StrEnum

from hotpair.arbiter.frames import Status


class Reason(StrEnum):
    STOPPING = "it is stopping"
    FAILED = "its program has failed"
    UNIT_FAILED = "a unit has failed that the other side can run"
    CUT_OFF = "it has lost a bus that the other side has"
    ASKED = "an operator asked for it"


class Handover:
    def __init__(self, lease_s: float) -> None:
        self.reason: Reason | None = None
        self.patience_s = 3 * lease_s + 0.1
        self._lease_s = lease_s
        self._since = -math.inf

    def want(self, reason: Reason | None, now: float) -> None:
        if reason is not self.reason:
            self.reason, self._since = reason, now

    def overdue(self, now: float) -> bool:
        """The other side has had its chance to take over."""
        return self.reason is not None and now - self._since > self.patience_s

    def silent(self, status: Status | None, standby_is_fit: bool, now: float) -> bool:
        """In a pause the arbiter ignores counts, but it still replaces a master that it lost."""
        if self.reason in (None, Reason.ASKED) or not standby_is_fit or not status or status.manual:
            return False
        return status.locked or now - self._since > self._lease_s
