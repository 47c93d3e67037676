"""When this side may write. Pure: events and a time in, a window of time out.

Why there are never two writers. L is two cycles. The margin covers link delay and clock drift.

1. Lease. A side writes only until L less the margin after something that it *sent* and got a yes
   to: a report answered by a status naming it, or a claim answered by a grant. The yes was said
   after the question was asked, so a lease ends within L of the last yes, however late it is read.
2. Wait. So a newly named side is safe L after the last yes that the other could have had. That is
   now, unless the arbiter has stopped hearing the other; then it is the last sign of one.
3. Grant. A side that grants gives up being named. To write again it must be named anew and wait,
   and its grant counts as a sign. So a grant may end the claimant's wait as well.

docs/safety.md has the assumptions. The model check explores this very class.
"""

import math
from typing import NamedTuple

from hotpair.arbiter.frames import Side, Status


class Claim(NamedTuple):
    named_s_ago: float
    turn: int  # a grant given back with it is void once another wait has begun


class Authority:
    def __init__(self, side: Side, lease_s: float, margin_s: float, now: float) -> None:
        self.side = side
        self.named = False
        self.opens_at = math.inf
        self.closes_at = -math.inf
        self.other_lease_s = lease_s  # longer if the other side runs a longer cycle
        self._term_s = lease_s - margin_s
        self._asked_at: float | None = None  # the earliest report since the last status
        self._arbiter_lease_until = -math.inf
        self._named_at = -math.inf
        self._turn = 0
        self._last_sign = now  # an earlier process on this side may just have granted

    def may_write(self, now: float) -> bool:
        return self.opens_at <= now < self.closes_at

    def reported(self, now: float) -> None:
        """A report is going out. Take `now`, then drain the link, then call this."""
        if self._asked_at is None:
            self._asked_at = now

    def damaged(self, now: float) -> None:
        """Bytes that may have been a status naming the other side."""
        self._last_sign = now

    def status(self, status: Status, now: float) -> bool:
        """Returns whether a wait has begun, which a claim may shorten."""
        if status.master is None:
            self.damaged(now)
            return False
        asked_at, self._asked_at = self._asked_at, None
        if status.master is not self.side:
            self.release(now)
            return False
        # Deaf for a whole lease, even one bridged by grants, we may have missed a switch.
        if anew := now >= self._arbiter_lease_until:
            self._wait(status, now)
        self.named, self._named_at = True, now
        if asked_at is not None:
            self._arbiter_lease_until = asked_at + self._term_s
            self._extend(asked_at)
        return anew

    def _wait(self, status: Status, now: float) -> None:
        # In manual mode the arbiter goes on saying yes to a side that it cannot hear.
        if not status.faulty(self.side.other) or status.manual:
            self._last_sign = now
        self.opens_at = max(now, self._last_sign + self.other_lease_s)
        self._turn += 1

    def _extend(self, asked_at: float) -> None:
        self.closes_at = max(self.closes_at, asked_at + self._term_s)

    def release(self, now: float) -> None:
        self.named, self.opens_at, self.closes_at = False, math.inf, -math.inf
        self._arbiter_lease_until = -math.inf
        self._last_sign = now

    def claim(self, now: float) -> Claim | None:
        return Claim(now - self._named_at, self._turn) if self.named else None

    def consider(self, claim: Claim, now: float) -> bool:
        """Whether to grant the peer's claim. The side named more recently keeps its own."""
        if self.named and now - self._named_at <= claim.named_s_ago:
            return False
        self.release(now)
        return True

    def granted(self, turn: int, claimed_at: float, line_free_at: float, now: float) -> None:
        """The peer granted the claim sent at `claimed_at`. A grant never makes a master."""
        if self.named and turn == self._turn and now < claimed_at + self._term_s:
            lapsed = now >= self.closes_at
            self.opens_at = line_free_at if lapsed else min(self.opens_at, line_free_at)
            self._extend(claimed_at)
