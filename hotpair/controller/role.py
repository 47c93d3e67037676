"""What part this side plays. Pure: events and a time in, a state out.

`Authority` says when a side may write. This says whose state counts, and whether it is leaving.

    STARTING  has only a copy from disk     -> STANDBY  on taking a running state
                                            -> MASTER   on stepping with the gate open
    STANDBY   has a running state           -> MASTER   when the gate opens
    MASTER    its state is the pair's       -> STANDBY  when not named, or long without the gate

    SERVING      -> BARRED while on the wrong arbiter port; -> HANDING_OVER or LEAVING on a stop
    HANDING_OVER, LEAVING -> GONE when the cycle ends
"""

import math
from enum import Enum, auto

LAPSE_S = 1.0  # beyond a lease: a master that has not written for this long may have been replaced


class Stage(Enum):
    STARTING = auto()
    STANDBY = auto()
    MASTER = auto()


class Duty(Enum):
    SERVING = auto()
    BARRED = auto()  # the other side may have our letter, and be named along with us
    HANDING_OVER = auto()  # stopped while named: it stays until the other has taken over
    LEAVING = auto()
    GONE = auto()


class Role:
    def __init__(self, lease_s: float, has_peer: bool, now: float) -> None:
        self.stage = Stage.STARTING
        self.duty = Duty.SERVING
        self.steps = False  # in this cycle
        self._lapse_s = lease_s + LAPSE_S
        self._has_peer = has_peer
        self._idle_at = now
        self._wrote_at = -math.inf
        self._idle_writer_since = math.inf

    @property
    def live(self) -> bool:
        return self.stage is not Stage.STARTING

    @property
    def leading(self) -> bool:
        return self.stage is Stage.MASTER

    @property
    def stopping(self) -> bool:
        return self.duty in (Duty.HANDING_OVER, Duty.LEAVING, Duty.GONE)

    @property
    def may_be_named(self) -> bool:
        return self.duty not in (Duty.BARRED, Duty.GONE)

    def idle_s(self, now: float) -> float:
        """For how long this side has had the gate without stepping."""
        return max(0.0, now - self._idle_writer_since)

    def begin_cycle(self, now: float, *, writer: bool, named: bool, can_step: bool) -> bool:
        """Returns whether this cycle is run as master. A writer that has stepped goes on."""
        self.steps = can_step or (writer and self.steps)
        if not self.steps:
            self._idle_at = now
        is_idle_writer = writer and not self.steps
        self._idle_writer_since = min(self._idle_writer_since, now) if is_idle_writer else math.inf
        if writer and (self.live or self.steps):
            self.stage, self._wrote_at = Stage.MASTER, now
            return True
        if not named or now - self._wrote_at > self._lapse_s:
            # With no peer link, having followed the bus for a while is all there is to be had.
            followed = not self._has_peer and now - self._idle_at > self._lapse_s
            if self.live or followed:
                self.stage = Stage.STANDBY
        return False

    def adopted(self, running: bool) -> None:
        """The other side's state has replaced ours."""
        self.stage = Stage.STANDBY if running else Stage.STARTING

    def checked_port(self, may_be_a_twin: bool) -> None:
        if not self.stopping:
            self.duty = Duty.BARRED if may_be_a_twin else Duty.SERVING
        elif may_be_a_twin:
            self.duty = Duty.GONE

    def stop(self, named: bool) -> None:
        if self.duty is Duty.SERVING:
            self.duty = Duty.HANDING_OVER if named else Duty.LEAVING
        elif self.duty is Duty.BARRED:
            self.duty = Duty.GONE

    def withdraw(self) -> None:
        self.duty = Duty.GONE
