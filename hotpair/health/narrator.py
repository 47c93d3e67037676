"""Journals each change of role, with its cause, and each problem as it comes and goes."""

import math
from itertools import islice
from typing import NamedTuple

from hotpair.arbiter.frames import Side, Status
from hotpair.errors import valid_text
from hotpair.health.brief import Brief
from hotpair.health.collisions import UNFIT
from hotpair.health.diagnosis import diagnose
from hotpair.health.journal import Journal
from hotpair.health.problem import Kind, Problem
from hotpair.health.readiness import UNFITTING
from hotpair.health.standing import Standing

REVIEW_S = 0.2
HEADLINES = 16
_DECISIVE = (*UNFITTING, Kind.NOISE)


class Scene(NamedTuple):
    """What one cycle knows about who is master."""

    now: float
    writer: bool
    named: bool
    live: bool
    switch: Status | None  # the first status that named the present master, if it replaced another
    released_to_peer: bool  # with no status to say why
    collisions: int
    giving_way: str


class Grounds(NamedTuple):
    """What spoke against a master while it was one."""

    giving_way: str = ""
    collisions: int = 0


class Narrator:
    def __init__(self, side: Side, journal: Journal, lease_s: float) -> None:
        self.problems: dict[str, Problem] = {}  # by key
        self.headlines: dict[str, str] = {}  # as many as go to the peer
        self.role = "starting"
        self._own = self._other = Grounds()
        self._side = side
        self._journal = journal
        self._lease_s = lease_s
        self._reviewed_at = self._master_at = -math.inf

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
        # The other side judges a failover by the headlines, so what bears on one goes first.
        ranked = sorted(problems.values(), key=lambda problem: problem.kind not in _DECISIVE)
        self.headlines = {p.key: valid_text(p.text, 400) for p in ranked[:HEADLINES]}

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
        if scene.named:
            self._own = Grounds(scene.giving_way, scene.collisions)

    def giving_way(self, reason: str) -> None:
        self._own = Grounds(reason)

    def hear_peer(self, peer: Brief) -> None:
        if peer.leading:
            self._other = Grounds(peer.giving_way, peer.collisions)

    def _cause(self, role: str, scene: Scene) -> str:
        if role != "master" and self.role != "master":
            return "it has the pair's state"
        if role == "master":
            if scene.switch is None or self.role == "starting":
                return "named by the arbiter"
            return _why(scene.switch, self._side.other, self._other, f"side {self._side.other}")
        if scene.named:
            return "neither the arbiter nor the other side renews the lease"
        if scene.released_to_peer or scene.switch is None:
            return self._own.giving_way or "the other side was named, and no status says why"
        return _why(scene.switch, self._side, self._own, "this side")


def _why(switch: Status, old: Side, grounds: Grounds, who: str) -> str:
    """The status that made the switch is the evidence: a count explains only what it does not."""
    if switch.manual:
        return "chosen at the arbiter's panel"
    if grounds.giving_way:
        return grounds.giving_way if who == "this side" else f"{who} gave way: {grounds.giving_way}"
    if switch.faulty(old):
        return f"the arbiter lost {who}"
    if grounds.collisions == UNFIT:
        return f"{who} handed over"
    if grounds.collisions:
        return f"the master counted {grounds.collisions} collisions"
    return "the arbiter's choice"
