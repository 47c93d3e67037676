"""Carries bytes between the arbiter, the peer and `Authority`, and sets the gate from it."""

import math
from typing import TYPE_CHECKING

import trio

from hotpair.arbiter.frames import Status
from hotpair.arbiter.link import ArbiterLink
from hotpair.controller.authority import Authority
from hotpair.controller.messages import Grant, Message
from hotpair.controller.peer import PeerLink
from hotpair.controller.replica import should_send
from hotpair.health import collisions
from hotpair.host.address import Address
from hotpair.host.machine import Datagrams
from hotpair.host.port import Port

if TYPE_CHECKING:
    from hotpair.controller.controller import Controller

GUESS_MARGIN = 1.25  # on a cycle time that is only judged from the pace of the rounds
DATAGRAMS_AT_ONCE = 16
DATAGRAMS_PER_S = 4000  # a flood may drown the peer link, but must not starve the cycle


class Links:
    def __init__(self, controller: "Controller", key: bytes) -> None:
        plant, side, host = controller.plant, controller.side, controller.host
        now = host.now()
        self.authority = Authority(side, plant.lease_s, plant.margin_s, now)
        self.arbiter = ArbiterLink(side, plant.cycle_ms, now)
        self.port = Port(host, plant.arbiter_line(side, key))
        self.peer = PeerLink(side, key, int.from_bytes(host.random_bytes(8)), plant.cycle_s)
        self.barred = False  # the other side may have our letter, and be named along with us
        self.released_to_peer = False
        self._controller = controller
        self._plant = plant
        self._host = host
        self._told_peer_at = -math.inf
        self._hurries_left = 0
        self._withdrawn = False
        self._socket: Datagrams | None = None
        here, there = plant.sides[side].peer, plant.sides[side.other].peer
        if here and there:
            self._socket = host.open_datagrams(Address.parse(here), Address.parse(there))

    @property
    def has_peer(self) -> bool:
        return self._socket is not None

    async def run(self) -> None:
        try:
            async with trio.open_nursery() as nursery:
                if self._socket:
                    nursery.start_soon(self._follow_peer, self._socket)
                while True:
                    await self.port.wait(math.inf)
                    self._follow_arbiter()
        finally:
            self.port.close()
            if self._socket:
                self._socket.close()

    def withdraw(self) -> None:
        """This side is about to exit, and writes no more."""
        self._withdrawn = True
        self._set_gate()

    def _set_gate(self) -> None:
        if self.barred or self._withdrawn:
            self.authority.release(self._host.now())
        self._controller.gate.set(self.authority.opens_at, self.authority.closes_at)

    # The arbiter

    def arbiter_is_bad(self, now: float) -> bool:
        """Whether statuses fail to come, or come too seldom to keep a lease going."""
        too_slow = self.arbiter.other_cycle_s > 0 and not self.peer.current(now)
        return too_slow or (self.arbiter.lost(now) and not self.arbiter.checking(now))

    def swapped(self, now: float) -> bool:
        peer = self.peer.current(now)
        return bool(peer and (False in (self.arbiter.on_own_port, peer.on_own_port)))

    def _follow_arbiter(self) -> None:
        if self._drain():
            self._hurry()

    def _drain(self) -> bool:
        """Returns whether this side has begun a wait."""
        if not (data := self.port.read()):
            return False
        now, waiting = self._host.now(), False
        for status in self.arbiter.feed(data, now):
            if status is None:
                self.authority.damaged(now)
            else:
                waiting |= self._take_status(status, now)
        self._set_gate()
        return waiting and self.authority.named

    def _take_status(self, status: Status, now: float) -> bool:
        peer_cycle_s = self.peer.brief.cycle_ms / 1000 if self.peer.brief else 0
        cycle_s = max(
            self._plant.cycle_s, peer_cycle_s or GUESS_MARGIN * self.arbiter.other_cycle_s
        )
        self.authority.other_lease_s = 2 * cycle_s
        if self.arbiter.on_own_port is not None:
            self.barred = self.arbiter.on_own_port is False and not self.peer.brief
        side = self.authority.side
        if status.master is side:
            self.released_to_peer = False
        elif not status.faulty_a and not status.faulty_b:
            self._controller.align_to_status(now)
        return self.authority.status(status, now)

    def _hurry(self) -> None:
        """Ask for a lease and a grant now. Rationed, so that a dead cycle stays silent."""
        if self._hurries_left:
            self._hurries_left -= 1
            status = self.arbiter.status
            # Otherwise the answer would wait for a whole round, and give a lease that is half over.
            if status and status.faulty(self.authority.side.other):
                self._send_report()
            self._tell_peer()

    def report(self) -> None:
        self._hurries_left = 2  # the first status may answer a report too old to give a lease
        if self._send_report():
            self._tell_peer()

    def _send_report(self) -> bool:
        now = self._host.now()  # before the drain, so that no status read later is older than this
        waiting = self._drain()
        controller, peer = self._controller, self.peer.current(now)
        if self.authority.named:
            fit = peer.collisions <= collisions.MOST_ORDINARY if peer else False
            if controller.handover.silent(self.arbiter.current(now), fit, now):
                return waiting
        elif peer and peer.master and peer.on_own_port is None:
            begun = not peer.checking_port and self.arbiter.check_port(now)
            if begun:
                self._tell_peer()  # or the master would take the silence for a fault
        # Through swapped cables, an honest count would have the worse side named.
        count = 0 if self.swapped(now) else collisions.total(controller.causes)
        if self.port.is_open and (frame := self.arbiter.frame(count, controller.holding, now)):
            self.authority.reported(now)
            self.port.write(frame)
            self.port.expect_input(within_s=5 * self._plant.lease_s)
        return waiting

    # The peer

    def tell_peer_after_cycle(self) -> None:
        just_answered = self._host.now() - self._told_peer_at < self._plant.cycle_s / 2
        if self.authority.named or not just_answered:
            self._tell_peer()

    def _tell_peer(self, grant: Grant | None = None) -> None:
        if not self._socket:
            return
        controller, now = self._controller, self._host.now()
        brief, peer = controller.brief(now), self.peer.current(now)
        wanted = peer and should_send(brief, peer)
        message = Message(
            brief=brief,
            claim=self.authority.claim(now),
            grant=grant,
            orders=controller.desk.to_forward(),
            state=controller.replica.snapshot(peer.program) if peer and wanted else None,
        )
        for datagram in self.peer.seal(message, now):
            self._socket.send(datagram)
        self._told_peer_at = now

    async def _follow_peer(self, socket: Datagrams) -> None:
        waiter, allowed_at = self._host.waiter(), -math.inf
        while True:
            await waiter.wait(math.inf, socket.source)
            for _ in range(DATAGRAMS_AT_ONCE):
                if (datagram := socket.receive()) is None:
                    break
                now = self._host.now()
                allowed_at = max(allowed_at, now - 0.01) + 1 / DATAGRAMS_PER_S
                if message := self.peer.open(datagram, now):
                    self._take_message(message, now)
            if allowed_at > self._host.now():
                await waiter.wait(allowed_at)

    def _take_message(self, message: Message, now: float) -> None:
        controller, was_named = self._controller, self.authority.named
        grants = message.claim is not None and self.authority.consider(message.claim, now)
        self.released_to_peer |= grants and was_named
        if (grant := message.grant) and message.echo:
            self.authority.granted(grant.turn, message.echo[1], now + grant.line_free_in_s, now)
        self._set_gate()
        controller.take(message, now)
        if grants and message.claim:
            self._tell_peer(Grant(message.claim.turn, max(0.0, controller.gate.heard_by - now)))
