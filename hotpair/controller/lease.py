"""Carries statuses and grants to `Authority`, and sets the gate from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from hotpair.arbiter.frames import Side, Status
from hotpair.arbiter.link import ArbiterLink
from hotpair.controller.authority import Authority
from hotpair.controller.messages import Grant, Message
from hotpair.controller.role import Duty, Role
from hotpair.health.brief import Brief
from hotpair.health.standing import ArbiterStanding
from hotpair.host.black_box import BlackBox
from hotpair.host.machine import Host
from hotpair.host.port import Port
from hotpair.io.bus.gate import Gate
from hotpair.plant.site import Site

GUESS_MARGIN = 1.25  # on a cycle time that is only judged from the pace of the rounds


class News(NamedTuple):
    waiting: bool = False  # this side has been named, and has begun its wait
    round_ended: bool = False  # a round in which both reported named the other side


class Lease:
    def __init__(
        self, site: Site, side: Side, host: Host, key: bytes, gate: Gate, role: Role, box: BlackBox
    ) -> None:
        now = host.now()
        self.authority = Authority(side, site.lease_s, site.margin_s, now)
        self.arbiter = ArbiterLink(side, site.cycle_ms, now)
        self.port = Port(host, site.arbiter_line(side, key))
        self.released_to_peer = False
        self.switch: Status | None = None  # the status that made the latest change of master
        self.switchovers = 0
        self._master: Side | None = None
        self._site = site
        self._host = host
        self._gate = gate
        self._role = role
        self._box = box
        self._peer: Brief | None = None  # its latest word, however old
        self._peer_checked_at = -math.inf

    @property
    def named(self) -> bool:
        return self.authority.named

    async def run(self, on_input: Callable[[], None]) -> None:
        try:
            while True:
                await self.port.wait(math.inf)
                on_input()
        finally:
            self.port.close()

    def set_gate(self) -> None:
        if not self._role.may_be_named:
            self.authority.release(self._host.now())
        self._gate.set(self.authority.opens_at, self.authority.closes_at)
        self._box.lease_ends_at = self.authority.closes_at

    def drain(self) -> News:
        if not (data := self.port.read()):
            return News()
        now, waiting, round_ended = self._host.now(), False, False
        for status in self.arbiter.feed(data, now):
            if status is None:
                self.authority.damaged(now)
                continue
            waiting |= self._take_status(status, now)
            healthy = not status.faulty_a and not status.faulty_b
            round_ended |= healthy and status.master is not self.authority.side
        self.set_gate()
        return News(waiting and self.named, round_ended)

    def _take_status(self, status: Status, now: float) -> bool:
        peer_cycle_s = self._peer.cycle_ms / 1000 if self._peer else 0
        cycle_s = max(self._site.cycle_s, peer_cycle_s or GUESS_MARGIN * self.arbiter.other_cycle_s)
        self.authority.other_lease_s = 2 * cycle_s
        if self.arbiter.on_own_port is not None:
            self._role.checked_port(self.arbiter.on_own_port is False and not self._peer)
        if status.master:
            self.released_to_peer = False
            if self._master not in (None, status.master):
                self.switch, self.switchovers = status, self.switchovers + 1
            self._master = status.master
        return self.authority.status(status, now)

    def report(self, count: int, holding: bool, peer: Brief | None, now: float) -> None:
        """`now` must have been read before the latest `drain`."""
        swapped = peer and False in (self.arbiter.on_own_port, peer.on_own_port)
        if swapped:  # an honest count would have the worse side named
            count = 0
        if self.port.is_open and (frame := self.arbiter.frame(count, holding, now)):
            self.authority.reported(now)
            self.port.write(frame)
            self.port.expect_input(within_s=5 * self._site.lease_s)

    def hear_peer(self, message: Message, now: float) -> Grant | None:
        """Takes in its claim or grant. Returns the grant to answer with, if there is one."""
        self._peer, was_named = message.brief, self.named
        if message.brief.checking_port:
            self._peer_checked_at = now
        claim = message.claim
        grants = claim is not None and self.authority.consider(claim, now)
        self.released_to_peer |= grants and was_named
        if (grant := message.grant) and message.echo:
            self.authority.granted(grant.turn, message.echo[1], now + grant.line_free_in_s, now)
        self.set_gate()
        return Grant(claim.turn, max(0.0, self._gate.heard_by - now)) if grants and claim else None

    def arbiter_is_bad(self, peer: Brief | None, now: float) -> bool:
        """Whether statuses fail to come, or come too seldom to keep a lease going."""
        too_slow = self.arbiter.other_cycle_s > 0 and not peer
        return too_slow or (self.arbiter.lost(now) and not self.arbiter.checking(now))

    def other_leads(self, now: float) -> bool:
        """By the arbiter's word."""
        status, other = self.arbiter.current(now), self.authority.side.other
        return bool(status and status.master is other and not status.faulty(other))

    def standing(self, now: float) -> ArbiterStanding:
        return ArbiterStanding(
            status=self.arbiter.current(now),
            ever_heard=self.arbiter.status is not None,
            named=self.named,
            barred=self._role.duty is Duty.BARRED,
            lease_s=max(0.0, self._gate.closes_at - now),
            port=self.port.line.port,
            port_problem=self.port.problem,
            unheard_s=self.arbiter.unheard_s(now),
            other_cycle_s=self.arbiter.other_cycle_s,
            other_checked_at=self._peer_checked_at,
            damaged=self.arbiter.damaged,
        )
