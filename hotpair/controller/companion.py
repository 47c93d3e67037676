"""Speaks for a master whose process is dead, so that the standby need not wait out its lease.

It tells the arbiter that this side's cycle is 10 ms, so the arbiter loses the side 20 ms later, in
a pause or a hold too. And it grants the standby's claims. There is still only one writer:

1. It runs only once the kernel says that the process is gone, and it never opens a bus.
2. It does nothing until the longest request that the process may have begun is off the line.
3. It holds the side's folder, so no restart runs before it has ended. That restart takes its own
   start for a grant, as every process does (see `authority.py`).
"""

import trio

from hotpair.arbiter.frames import Report, Side
from hotpair.controller.messages import Grant, Message
from hotpair.controller.peer import VERSION, PeerLink
from hotpair.health.brief import Brief
from hotpair.health.collisions import UNFIT
from hotpair.host.black_box import BlackBox
from hotpair.host.machine import Datagrams, Host
from hotpair.host.port import Port
from hotpair.io.bus.gate import ADAPTER_LATENCY_S
from hotpair.plant.site import Site

SHORTEST_CYCLE_MS = 10
TIMEOUT_S = 2 * SHORTEST_CYCLE_MS / 1000  # the arbiter's, at that cycle time
STAY_S = 0.25


async def hand_over(site: Site, side: Side, host: Host, key: bytes, box: BlackBox) -> None:
    died_at = host.now()
    was_master = died_at < box.lease_ends_at
    if not was_master or not site.peer_links(side):  # only a grant can end the standby's wait
        return
    line_free_at = died_at + box.longest_wire_s + ADAPTER_LATENCY_S
    link = PeerLink(side, key, int.from_bytes(host.random_bytes(8)), site.cycle_s, only_fresh=False)
    brief = Brief(
        cycle_ms=site.cycle_ms, program=box.program.decode(), collisions=UNFIT, speaks=VERSION
    )

    async def grant_claims(socket: Datagrams) -> None:
        waiter = host.waiter()
        try:
            while (now := host.now()) < line_free_at + STAY_S:
                if (datagram := socket.receive()) is None:
                    await waiter.wait(line_free_at + STAY_S, socket.source)
                elif isinstance(message := link.open(datagram, now), Message) and message.claim:
                    grant = Grant(message.claim.turn, max(0.0, line_free_at - now))
                    socket.send(*link.seal(Message(brief=brief, grant=grant), now))
        finally:
            socket.close()

    port, waiter = Port(host, site.arbiter_line(side, key)), host.waiter()
    try:
        async with trio.open_nursery() as nursery:
            for here, there in site.peer_links(side):
                try:
                    socket = host.open_datagrams(
                        await host.resolve(here), await host.resolve(there)
                    )
                except OSError:
                    continue
                nursery.start_soon(grant_claims, socket)
            await port.wait(died_at + STAY_S)
            while host.now() < line_free_at - TIMEOUT_S:
                await waiter.wait(line_free_at - TIMEOUT_S)
            if host.now() < box.lease_ends_at:  # any later, it would only put the timeout off
                port.write(Report(cycle_ms=SHORTEST_CYCLE_MS).encode())
    finally:
        port.close()
