"""An arbiter port that a controller reaches over TCP."""

import contextlib

import trio

from hotpair.errors import Refused
from hotpair.host.address import KEYED_TCP, Address, Line
from hotpair.host.keyed_wire import KeyedWire
from hotpair.host.machine import Host
from hotpair.host.network import TcpWire, listen
from hotpair.host.port import Port

GREETING_S = 1.0
MOST_GREETINGS = 16


class ListeningPort(Port):
    """The newest caller has the port, so a restarted controller need not wait for a timeout."""

    def __init__(self, host: Host, line: Line, address: Address) -> None:
        if not line.keyed and not address.is_loopback:
            raise Refused(
                f"{line.port} would be open to the whole network; "
                f"write {KEYED_TCP}{address} here and in plant.toml, and give --key-file"
            )
        if line.keyed and not line.key:
            raise Refused(f"{line.port} needs --key-file")
        super().__init__(host, line)
        self._address = address
        self._greetings: list[trio.CancelScope] = []

    async def wait(self, deadline: float) -> None:
        await self.waiter.wait(deadline, self._wire.source if self._wire else None)

    async def serve(self) -> None:
        await trio.serve_listeners(self._admit, await listen(self._address))

    async def _admit(self, stream: trio.SocketStream) -> None:
        if len(self._greetings) >= MOST_GREETINGS:
            self._greetings[-MOST_GREETINGS].cancel()  # idle callers cannot keep a real one out
        with trio.move_on_after(GREETING_S) as greeting, contextlib.suppress(OSError):
            self._greetings.append(greeting)
            try:
                plain = TcpWire.adopt(stream)
                wire = await KeyedWire.answer(plain, self.line.key) if self.line.keyed else plain
            finally:
                self._greetings.remove(greeting)
            self.close()
            self._wire = wire
            self.waiter.wake()
