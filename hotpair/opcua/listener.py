"""The listening socket and its connections, each within bounds."""

import asyncio
import logging
import time
from typing import Any

from asyncua.common.connection import TransportLimits
from asyncua.server.binary_server_asyncio import OPCUAProtocol

from hotpair.errors import Refused
from hotpair.host.address import Address
from hotpair.opcua.sessions import MOST_SESSIONS, Channel, Library

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 2 * MOST_SESSIONS
MOST_UNSENT_BYTES = 8 << 20
LOG_IN_S = 30.0
CHUNK_BYTES = 65535
LIMITS = TransportLimits(CHUNK_BYTES, CHUNK_BYTES, max_chunk_count=64, max_message_size=4 << 20)


class _Connection(OPCUAProtocol):
    iserver: Library
    processor: Channel | None

    def connection_made(self, transport: Any) -> None:
        self.trusted_at = time.monotonic()
        strangers = [c for c in self.clients if isinstance(c, _Connection) and c.is_stranger]
        if len(self.clients) >= MOST_CONNECTIONS and strangers:
            strangers[0].drop()  # idlers cannot lock the SCADA out
        super().connection_made(transport)
        if self.transport:
            self.transport.set_write_buffer_limits(MOST_UNSENT_BYTES)
            self.processor = Channel(self.iserver, transport, self.limits)
            self.processor._connection.set_policy_factories(self.policies)

    @property
    def is_stranger(self) -> bool:
        is_open = self.transport is not None and not self.transport.is_closing()
        return is_open and not (self.processor and self.processor.login)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if len(self._buffer) > CHUNK_BYTES:  # the library would wait for any length it is promised
            self.drop()

    async def _process_one_msg(self, header: Any, buf: Any) -> bool:
        await asyncio.sleep(0)  # one client's backlog must not hold up the others
        try:
            return await super()._process_one_msg(header, buf)
        except Exception as error:  # the library would leave the client waiting
            log.info("the connection from %s is closed: %r", self.peer_name[0], error)
            self.drop()
            return False

    def pause_writing(self) -> None:
        log.warning("%s does not take what it asked for, and is disconnected", self.peer_name[0])
        self.drop()

    def drop(self) -> None:
        if self.transport:
            self.transport.abort()


class Listener:
    def __init__(self, library: Library, address: Address, policies: list[Any]) -> None:
        self._library = library
        self._address = address
        self._policies = policies
        self._socket: asyncio.Server | None = None
        self._connections: list[Any] = []
        self._endings: list[asyncio.Task[Any]] = []

    async def open(self) -> None:
        def accept() -> _Connection:
            parts = self._policies, self._connections, self._endings
            return _Connection(self._library, *parts, LIMITS)

        if self._socket is None:
            try:
                loop = asyncio.get_running_loop()
                self._socket = await loop.create_server(accept, *self._address)
            except (OSError, ValueError) as error:
                why = getattr(error, "strerror", None) or error
                raise Refused(f"cannot listen on {self._address}: {why}") from None

    async def close(self) -> None:
        """Clients are sent what is waiting for them first, so they see the values go bad."""
        if self._socket is None:
            return
        self._socket.close()
        self._socket = None
        for session in list(self._library.services.sessions):
            await session.subscriptions.flush()
        await asyncio.sleep(0.2)
        for connection in list(self._connections):
            connection.drop()
        for session in list(self._library.services.sessions):
            await session.close_session()

    def tidy(self) -> None:
        self._endings[:] = [task for task in self._endings if not task.done()]
        now = time.monotonic()
        for connection in list(self._connections):
            if not connection.is_stranger:
                connection.trusted_at = now
            elif now - connection.trusted_at > LOG_IN_S:
                connection.drop()
