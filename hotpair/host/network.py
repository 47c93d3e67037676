"""Sockets that never block: a TCP connection as a wire, and listeners."""

import contextlib
import errno
import fcntl
import os
import socket
import struct
import termios

import trio

from hotpair.errors import Refused
from hotpair.host.address import Address

SILENT_PEER_MS = 3000


class TcpWire:
    def __init__(self, connection: socket.socket) -> None:
        self.source = self._socket = connection
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Any close, a kill included, resets the connection and drops what is unsent.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        # A listener sends nothing, so only keepalives tell it that the far end is gone.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, SILENT_PEER_MS)

    @classmethod
    async def connect(cls, address: Address) -> "TcpWire":
        return cls.adopt(await trio.open_tcp_stream(*address))

    @classmethod
    def adopt(cls, stream: trio.SocketStream) -> "TcpWire":
        return cls(socket.socket(fileno=stream.socket.detach()))

    async def readable(self) -> None:
        with contextlib.suppress(trio.ClosedResourceError):
            await trio.lowlevel.wait_readable(self._socket)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(4096)
        except BlockingIOError:
            return b""
        if not data:
            raise OSError(errno.ECONNRESET, "the far end closed the connection")
        return data

    def write(self, data: bytes, within_s: float | None = None) -> int:
        if within_s is not None:  # holds even while this process is frozen
            limit_ms = max(1, int(within_s * 1000))
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit_ms)
        try:
            return os.write(self._socket.fileno(), data)
        except BlockingIOError:
            return 0

    def discard(self) -> None:
        (unacknowledged,) = struct.unpack(
            "i", fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4))
        )
        if unacknowledged:  # only a reset takes bytes back from TCP
            raise OSError(errno.ETIMEDOUT, "output was still queued when the lease ended")

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            trio.lowlevel.notify_closing(self._socket)
            self._socket.close()


def cannot_listen(address: Address, error: OSError) -> Refused:
    hint = {
        errno.EADDRINUSE: "; is it running already, or were both sides given one letter?",
        errno.EADDRNOTAVAIL: "; that is not this PC's address: is --side right?",
    }.get(error.errno or 0, "")
    return Refused(f"cannot listen on {address}: {error.strerror}{hint}")


async def listen(address: Address) -> list[trio.SocketListener]:
    try:
        return await trio.open_tcp_listeners(address.port, host=address.host, backlog=64)
    except OSError as error:
        raise cannot_listen(address, error) from None
