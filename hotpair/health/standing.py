"""How one side stands at one moment. Problems, readiness, status and metrics all read this."""

from collections.abc import Mapping
from typing import NamedTuple

from hotpair.arbiter.frames import Side, Status
from hotpair.health.brief import Brief
from hotpair.health.devices import Silence
from hotpair.health.problem import Problem
from hotpair.health.timing import Timing
from hotpair.io.field import BusCondition, DeviceCondition


class Identity(NamedTuple):
    plant: str
    side: Side
    urls: Mapping[Side, str]
    started_at: float


class ArbiterStanding(NamedTuple):
    status: Status | None  # while statuses arrive
    ever_heard: bool
    named: bool  # this side is the master, as far as it knows
    barred: bool
    lease_s: float  # what is left of it
    port: str
    port_problem: str
    unheard_s: float  # for how long it has called this side faulty
    other_cycle_s: float
    other_checked_at: float  # when the other side last kept silent to check its port
    damaged: int


class LinkStanding(NamedTuple):
    address: str  # this side's
    up: bool
    problem: str  # with listening there


class PeerStanding(NamedTuple):
    brief: Brief | None  # while the link is up
    ever_heard: bool
    received: int
    rejected: Mapping[str, int]
    last_rejection: tuple[str, float]
    links: tuple[LinkStanding, ...]


class ProgramStanding(NamedTuple):
    failure: str  # of all of it
    failed_units: Mapping[str, str]  # while others run
    idle_s: float  # for how long this side has been master without running it
    fallback: bool
    state_bytes: int
    losses: tuple[str, ...]  # what the master's state has that this program cannot hold
    origin: str  # a warning about where the state came from
    storage_problem: str


class RecordingStanding(NamedTuple):
    problem: str
    dropped: int  # cycles
    stored_bytes: int


class Standing(NamedTuple):
    now: float
    wall_time: float
    identity: Identity
    brief: Brief  # this side, as it tells the other
    arbiter: ArbiterStanding
    peer: PeerStanding | None  # None if no peer link is configured
    program: ProgramStanding
    recording: RecordingStanding | None  # None if it is switched off
    buses: tuple[BusCondition, ...]
    devices: tuple[DeviceCondition, ...]
    silences: Mapping[str, Silence]
    rival_heard_at: float
    giving_way: bool
    is_overrunning: bool  # it has just skipped a cycle
    causes: Mapping[str, int]
    notices: tuple[Problem, ...]  # from the parts around the controller
    problems: tuple[Problem, ...]  # as of the latest review
    switchovers: int
    timing: Timing
    dropped_events: int

    @property
    def side(self) -> Side:
        return self.identity.side

    @property
    def other(self) -> Brief | None:
        return self.peer.brief if self.peer else None

    @property
    def cycle_s(self) -> float:
        return self.brief.cycle_ms / 1000

    @property
    def state_lag_s(self) -> float | None:
        """How far the standby's copy is behind the master's; None while that is not known."""
        if not self.other or not (self.brief.leading or self.other.leading):
            return None
        return abs(self.brief.revision - self.other.revision) * self.cycle_s

    @property
    def master(self) -> Side | None:
        if self.brief.master:
            return self.side
        if self.other:
            return self.side.other if self.other.master else None
        status = self.arbiter.status  # the arbiter's word is all that there is
        return self.side.other if status and status.master is self.side.other else None
