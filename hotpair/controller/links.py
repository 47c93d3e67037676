"""Moves datagrams to and from the sockets of the peer links. Each goes out on all of them."""

import errno
import math
from collections.abc import Callable, Iterable

import trio

from hotpair.arbiter.frames import Side
from hotpair.controller.conversation import Conversation, Heard
from hotpair.controller.messages import Message, Snapshot
from hotpair.controller.peer import PeerLink
from hotpair.health.brief import Brief
from hotpair.health.standing import LinkStanding, PeerStanding
from hotpair.host.machine import Datagrams, Host, Waiter
from hotpair.host.network import cannot_listen
from hotpair.plant.site import Site

DATAGRAMS_AT_ONCE = 16
REJECTED_PER_S = 4000  # a flood may drown the peer link, but must not starve the cycle
REOPEN_S = 1.0
SILENT_LINK_S = 1.0  # beyond five cycles


class Links:
    def __init__(self, site: Site, side: Side, host: Host, key: bytes) -> None:
        self.peer = PeerLink(side, key, int.from_bytes(host.random_bytes(8)), site.cycle_s)
        self.told_at = -math.inf
        self._conversation = Conversation(self.peer)
        self._host = host
        self._addresses = site.peer_links(side)
        self._sockets: dict[int, Datagrams] = {}
        self._problems: dict[int, str] = {}  # with opening
        self._silent_s = SILENT_LINK_S + 5 * site.cycle_s
        self._up_since = -math.inf
        self._timer = host.waiter()
        self._timer_at = math.inf

    @property
    def has_peer(self) -> bool:
        return bool(self._addresses)

    def current(self, now: float) -> Brief | None:
        return self.peer.current(now)

    def send(self, message: Message, state: Snapshot | None, now: float) -> None:
        self._send(self._conversation.say(message, state, now))
        self.told_at = now

    def _send(self, datagrams: Iterable[bytes]) -> None:
        for datagram in datagrams:
            for socket in self._sockets.values():
                socket.send(datagram)
        if self._conversation.retry_at < self._timer_at:
            self._timer.wake()

    async def run(self, on_heard: Callable[[Heard, float], None]) -> None:
        async with trio.open_nursery() as nursery:
            for index in range(len(self._addresses)):
                nursery.start_soon(self._serve, index, on_heard)
            while True:
                self._timer_at = self._conversation.retry_at
                await self._timer.wait(self._timer_at)
                self._timer_at = -math.inf
                self._send(self._conversation.retry(self._host.now()))

    async def _open(self, index: int, waiter: Waiter) -> Datagrams:
        """An interface may come up long after this process."""
        here, there = self._addresses[index]
        while True:
            try:
                ends = await self._host.resolve(here), await self._host.resolve(there)
                socket = self._host.open_datagrams(*ends)
            except OSError as error:
                if error.errno == errno.EADDRINUSE and index not in self._problems:
                    raise cannot_listen(here, error) from None
                absent = error.errno == errno.EADDRNOTAVAIL
                self._problems[index] = "it is not on this PC" if absent else str(error.strerror)
                await waiter.wait(self._host.now() + REOPEN_S)
            else:
                self._problems.pop(index, None)
                return socket

    async def _serve(self, index: int, on_heard: Callable[[Heard, float], None]) -> None:
        waiter, allowed_at = self._host.waiter(), -math.inf
        socket = self._sockets[index] = await self._open(index, waiter)
        try:
            while True:
                await waiter.wait(math.inf, socket.source)
                for _ in range(DATAGRAMS_AT_ONCE):
                    if (datagram := socket.receive()) is None:
                        break
                    now = self._host.now()
                    if not self.current(now):
                        self._up_since = now
                    heard = self._conversation.hear(datagram, now, index)
                    self._send(heard.replies)
                    if heard.message or heard.offer:
                        on_heard(heard, now)
                    elif self.peer.last_rejection[1] == now:
                        allowed_at = max(allowed_at, now - 0.01) + 1 / REJECTED_PER_S
                if allowed_at > self._host.now():
                    await waiter.wait(allowed_at)
        finally:
            del self._sockets[index]
            socket.close()

    def standing(self, now: float) -> PeerStanding | None:
        if not self.has_peer:
            return None
        peer = self.peer
        return PeerStanding(
            brief=peer.current(now),
            ever_heard=peer.brief is not None,
            received=peer.received,
            rejected=dict(peer.rejected),
            last_rejection=peer.last_rejection,
            links=tuple(self._link(index, now) for index in range(len(self._addresses))),
        )

    def _link(self, index: int, now: float) -> LinkStanding:
        heard_at = max(self.peer.link_heard_at.get(index, -math.inf), self._up_since)
        problem = self._problems.get(index, "")
        up = self.current(now) is not None and now - heard_at < self._silent_s and not problem
        return LinkStanding(str(self._addresses[index][0]), up, problem)
