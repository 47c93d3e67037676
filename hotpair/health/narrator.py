"""Journals each change of role, with its cause, and each problem as it comes and goes."""

import math
from itertools import islice
from typing import NamedTuple

from hotpair.arbiter.frames import Side, Status
from hotpair.health.brief import Brief
from hotpair.health.collisions import UNFIT
from hotpair.health.diagnosis import diagnose
from hotpair.health.journal import Journal
from hotpair.health.problem import Problem
from hotpair.health.standing import Standing

REVIEW_S = 0.2
HEADLINES = 16


class Scene(NamedTuple):
    """What one cycle knows about who is master."""

    now: float
    writer: bool
    named: bool
    live: bool
    status: Status | None  # the latest, however old
    peer: Brief | None
    collisions: int
    giving_way: str
    released_to_peer: bool


def _count_cause(count: int) -> str:
    return f"the master counted {count} collisions" if 0 < count < UNFIT else ""


class Narrator:
    def __init__(self, side: Side, journal: Journal, lease_s: float) -> None:
        self.problems: dict[str, Problem] = {}  # by key
        self.headlines: dict[str, str] = {}  # as many as go to the peer
        self.role = "starting"
        self.switchovers = 0  # changes of master that this side has seen
        self.own_cause = self._peer_cause = ""
        self._side = side
        self._journal = journal
        self._lease_s = lease_s
        self._reviewed_at = self._master_at = -math.inf
        self._named: Side | None = None

    @property
    def summary(self) -> str:
        return "; ".join([self.role, *(p.text for p in islice(self.problems.values(), 3))])

    def review_is_due(self, now: float) -> bool:
        return now - self._reviewed_at >= REVIEW_S

    def review(self, standing: Standing) -> None:
        self._reviewed_at = standing.now
        problems = {problem.key: problem for problem in diagnose(standing)}
        for key, problem in problems.items():
            if key not in self.problems:
                self._journal.record("fault", problem.text)
        for key, problem in self.problems.items():
            if key not in problems:
                self._journal.record("cleared", problem.text)
        self.problems = problems
        self.headlines = {key: p.text[:400] for key, p in islice(problems.items(), HEADLINES)}

    def follow_role(self, scene: Scene) -> None:
        if scene.writer:
            self._master_at = scene.now
        if scene.named and scene.now - self._master_at < self._lease_s + 1:
            role = "master"  # a lapse of a moment is no change of role
        else:
            role = "standby" if scene.live else "starting"
        if role != self.role:
            self._journal.record("role", f"{role}: {self._cause(role, scene)}")
            self.role = role
        if scene.status and scene.status.master and scene.status.master != self._named:
            self.switchovers += self._named is not None
            self._named = scene.status.master
        if scene.named:
            self.own_cause = scene.giving_way or _count_cause(scene.collisions)
        if scene.peer and scene.peer.master:
            self._peer_cause = _count_cause(scene.peer.collisions)

    def _cause(self, role: str, scene: Scene) -> str:
        status = scene.status
        if role != "master" and self.role != "master":
            return "it has the pair's state"
        if role != "master" and scene.named:
            return "neither the arbiter nor the other side renews the lease"
        if status and status.manual:
            return "chosen at the arbiter's panel"
        if role != "master":
            lost = scene.released_to_peer or (status and status.faulty(self._side))
            return self.own_cause or (
                "the arbiter lost this side" if lost else "the arbiter's choice"
            )
        if self._named is None or self.role == "starting":
            return "named by the arbiter"
        if status and status.faulty(self._side.other):
            return f"the arbiter lost side {self._side.other}"
        return self._peer_cause or "the other side handed over"
