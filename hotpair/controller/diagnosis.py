"""Names this side's role and what is wrong, and journals each change of either."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from hotpair.health.collisions import UNFIT, total

if TYPE_CHECKING:
    from hotpair.controller.controller import Controller

REVIEW_S = 0.2
STARTING_S = 5.0  # the arbiter is silent for 3 s after power-up
RIVAL_ALARM_S = 10.0
HEADLINES = 16

_REJECTIONS = {
    "key": "its datagrams are damaged or carry another key; check the cable and the key file",
    "version": "it speaks another version of the peer protocol",
    "letter": "both sides were given one letter; check --side",
}


def _count_cause(count: int) -> str:
    return f"the master counted {count} collisions" if 0 < count < UNFIT else ""


class Diagnosis:
    def __init__(self, controller: "Controller") -> None:
        self.problems: dict[str, str] = {}  # by kind, or kind:name
        self.headlines: dict[str, str] = {}  # as many as go to the peer
        self.role = "starting"
        self.switchovers = 0  # changes of master that this side has seen
        self._c = controller
        self._reviewed_at = -math.inf
        self._named: str | None = None
        self._master_at = self._peer_checked_at = -math.inf
        self._listening_since = controller.started_at
        self.own_cause = self._peer_cause = ""

    @property
    def summary(self) -> str:
        return "; ".join([self.role, *islice(self.problems.values(), 3)])

    def review(self, now: float) -> None:
        self._review_role(now)
        if (peer := self._c.links.peer.current(now)) and peer.checking_port:
            self._peer_checked_at = now
        if now - self._reviewed_at < REVIEW_S:
            return
        self._reviewed_at = now
        problems = dict(self._find(now))
        for key, text in problems.items():
            if key not in self.problems:
                self._c.journal.record("fault", text)
        for key, text in self.problems.items():
            if key not in problems:
                self._c.journal.record("cleared", text)
        self.problems = problems
        self.headlines = {key: text[:400] for key, text in islice(problems.items(), HEADLINES)}

    def _review_role(self, now: float) -> None:
        c, status = self._c, self._c.links.arbiter.status
        if c.gate.is_open(now):
            self._master_at = now
        if c.links.authority.named and now - self._master_at < c.plant.lease_s + 1:
            role = "master"  # a lapse of a moment is no change of role
        else:
            role = "standby" if c.replica.live else "starting"
        if role != self.role:
            c.journal.record("role", f"{role}: {self._cause(role, now)}")
            self.role = role
        if status and status.master and status.master != self._named:
            self.switchovers += self._named is not None
            self._named = status.master
        peer = c.links.peer.current(now)
        if c.links.authority.named:
            self.own_cause = c.handover.reason or _count_cause(total(c.causes))
        if peer and peer.master:
            self._peer_cause = _count_cause(peer.collisions)

    def _cause(self, role: str, now: float) -> str:
        c, status = self._c, self._c.links.arbiter.status
        if role != "master" and self.role != "master":
            return "it has the pair's state"
        if role != "master" and c.links.authority.named:
            return "neither the arbiter nor the other side renews the lease"
        if status and status.manual:
            return "chosen at the arbiter's panel"
        if role != "master":
            lost = c.links.released_to_peer or (status and status.faulty(c.side))
            return self.own_cause or (
                "the arbiter lost this side" if lost else "the arbiter's choice"
            )
        if self._named is None or self.role == "starting":
            return "named by the arbiter"
        if status and status.faulty(c.side.other):
            return f"the arbiter lost side {c.side.other}"
        return self._peer_cause or "the other side handed over"

    def _find(self, now: float) -> Iterator[tuple[str, str]]:
        c = self._c
        if c.runner.failure:
            yield "program_failed", f"the program has failed: {c.runner.failure}"
        if now - c.gate.rival_heard_at < RIVAL_ALARM_S:
            yield "rival", "another master was heard on a bus; writing stops while it goes on"
        yield from self._arbiter_problems(now)
        yield from self._peer_problems(now)
        if c.retained.problem or c.retained.stalled(now):
            why = c.retained.problem or "the disk does not keep up"
            yield "retained", f"the state cannot be stored: {why}"
        if c.replica.warning:
            yield "state_origin", c.replica.warning
        for bus in c.buses:
            if bus.port.problem and not bus.port.is_open:
                yield f"port:{bus.name}", f"port {bus.port.line.port}: {bus.port.problem}"
        for name in c.verdicts.deaf:
            yield (
                f"deaf:{name}",
                f"the master is answered on bus {name}, but this side hears nothing",
            )
        for name in self._silent_buses(now):
            yield f"deaf:{name}", f"this side hears no master on bus {name}"
        for name, device in c.devices.items():
            if device.problem or device.image.failed:
                yield f"device:{name}", f"{name}: {device.problem or 'it does not answer'}"

    def _silent_buses(self, now: float) -> Iterator[str]:
        """With no peer to say whose fault a silence is, it is named but not counted."""
        c, status = self._c, self._c.links.arbiter.current(now)
        other_leads = status and status.master is c.side.other and not status.faulty(c.side.other)
        if not other_leads or c.links.peer.current(now):
            self._listening_since = now
        for bus in c.buses:
            silent_s = now - max(self._listening_since, bus.monitor.requested_at)
            overheard = bus.dialect.shared and not bus.single_client
            limits_s = (device.image.stale_s for device in bus.devices)
            if overheard and silent_s > max(limits_s, default=math.inf):
                yield bus.name

    def _arbiter_problems(self, now: float) -> Iterator[tuple[str, str]]:
        c, links = self._c, self._c.links
        status, other = links.arbiter.current(now), c.side.other
        if links.barred:
            yield (
                "wrong_port",
                (
                    f"side {c.side} is on the arbiter's port {other}: the cables are "
                    "swapped, or both sides were given one letter. It will not write"
                ),
            )
        elif links.arbiter.on_own_port is False:
            yield "wrong_port", f"the arbiter cables are swapped: side {c.side} is on port {other}"
        if not status and (links.arbiter.status or now - c.started_at > STARTING_S):
            why = f" ({links.port.line.port}: {links.port.problem})" if links.port.problem else ""
            yield "arbiter_lost", f"no status from the arbiter{why}"
        if status and status.manual:
            yield "manual", "the arbiter is in manual mode: nothing switches by itself"
        excused = now - self._peer_checked_at <= 2 * c.plant.lease_s  # statuses lag behind a check
        if status and status.faulty(other) and not excused:
            yield "other_lost", f"the arbiter does not hear side {other}"
        unheard = links.arbiter.unheard_s(now) > 2 * c.plant.lease_s and not c.handover.reason
        if status and status.faulty(c.side) and unheard:
            yield "unheard", f"the arbiter does not hear side {c.side}: a cut or swapped cable"

    def _peer_problems(self, now: float) -> Iterator[tuple[str, str]]:
        c, links = self._c, self._c.links
        peer = links.peer.current(now)
        if links.has_peer and not peer and (links.peer.brief or now - c.started_at > STARTING_S):
            reason, at = links.peer.last_rejection
            why = _REJECTIONS.get(reason) if now - at < STARTING_S else None
            yield "peer_lost", f"the peer link is down{f': {why}' if why else ''}"
        other_ms = peer.cycle_ms if peer else round(links.arbiter.other_cycle_s * 1000, -1)
        if other_ms and other_ms != c.plant.cycle_ms:
            text = f"unequal cycle times: {c.plant.cycle_ms} ms here, about {other_ms:g} ms there"
            yield "cycle_mismatch", text
        if peer and peer.program != c.plant.fingerprint:
            yield "program_mismatch", "the two sides run different programs or device settings"
        if c.replica.losses and c.replica.live:
            yield "state_loss", "state would not carry over: " + "; ".join(c.replica.losses)
