"""Moves the peer link's datagrams to and from its socket."""

import math
from collections.abc import Callable

from hotpair.arbiter.frames import Side
from hotpair.controller.messages import Message
from hotpair.controller.peer import PeerLink
from hotpair.health.brief import Brief
from hotpair.health.standing import PeerStanding
from hotpair.host.machine import Datagrams, Host
from hotpair.plant.site import Site

DATAGRAMS_AT_ONCE = 16
DATAGRAMS_PER_S = 4000  # a flood may drown the peer link, but must not starve the cycle


class Links:
    def __init__(self, site: Site, side: Side, host: Host, key: bytes) -> None:
        self.peer = PeerLink(side, key, int.from_bytes(host.random_bytes(8)), site.cycle_s)
        self.told_at = -math.inf
        self._host = host
        self._socket: Datagrams | None = None
        for here, there in site.peer_links(side)[:1]:
            self._socket = host.open_datagrams(here, there)

    @property
    def has_peer(self) -> bool:
        return self._socket is not None

    def current(self, now: float) -> Brief | None:
        return self.peer.current(now)

    def send(self, message: Message, now: float) -> None:
        if self._socket:
            for datagram in self.peer.seal(message, now):
                self._socket.send(datagram)
            self.told_at = now

    async def run(self, on_message: Callable[[Message, float], None]) -> None:
        if (socket := self._socket) is None:
            return
        waiter, allowed_at = self._host.waiter(), -math.inf
        try:
            while True:
                await waiter.wait(math.inf, socket.source)
                for _ in range(DATAGRAMS_AT_ONCE):
                    if (datagram := socket.receive()) is None:
                        break
                    now = self._host.now()
                    allowed_at = max(allowed_at, now - 0.01) + 1 / DATAGRAMS_PER_S
                    if message := self.peer.open(datagram, now):
                        on_message(message, now)
                if allowed_at > self._host.now():
                    await waiter.wait(allowed_at)
        finally:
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
        )
