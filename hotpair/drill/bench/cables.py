"""Joins real processes to the simulated wiring, by pseudo-terminals and loopback sockets."""

import contextlib
import os
import socket
import tty
from functools import partial

import trio

from hotpair.errors import Refused
from hotpair.host.address import Address
from hotpair.host.datagrams import DATAGRAM_BUFFER_BYTES
from hotpair.host.network import TcpWire
from hotpair.sim.wiring import Wiring

LOOPBACK = "127.0.0.1"
PORT_TRIES = 20


class Cables:
    """Each method takes the wire on which a process sends and the one on which it receives."""

    def __init__(
        self, wiring: Wiring, nursery: trio.Nursery, cleanup: contextlib.ExitStack
    ) -> None:
        self._wiring = wiring
        self._nursery = nursery
        self._cleanup = cleanup

    def pty(self, out: str, back: str) -> str:
        far, near = os.openpty()
        for fd in (far, near):  # holding `near` keeps the pty alive between processes
            self._cleanup.callback(os.close, fd)
        tty.setraw(near)
        os.set_blocking(far, False)

        async def pump() -> None:
            while True:
                await trio.lowlevel.wait_readable(far)
                with contextlib.suppress(BlockingIOError):
                    self._wiring.send(out, os.read(far, 4096))

        def deliver(data: bytes) -> None:
            with contextlib.suppress(BlockingIOError):  # a wire drops what nobody reads
                os.write(far, data)

        self._wiring.attach(back, deliver)
        self._nursery.start_soon(pump)
        return os.ttyname(near)

    def tcp_server(self, out: str, back: str) -> str:
        server = self._cleanup.enter_context(socket.create_server((LOOPBACK, 0)))
        server.setblocking(False)

        def deliver(wire: TcpWire, data: bytes) -> None:
            with contextlib.suppress(OSError):
                wire.write(data)

        async def pump(wire: TcpWire) -> None:
            with contextlib.closing(wire), contextlib.suppress(OSError):
                while True:
                    await wire.readable()
                    if data := wire.read():
                        self._wiring.send(out, data)

        async def accept() -> None:
            while True:
                await trio.lowlevel.wait_readable(server)
                with contextlib.suppress(OSError):
                    wire = TcpWire(server.accept()[0])
                    self._wiring.attach(back, partial(deliver, wire))
                    self._nursery.start_soon(pump, wire)

        self._nursery.start_soon(accept)
        return f"tcp://{LOOPBACK}:{server.getsockname()[1]}"

    def udp_relay(self, wire: str, target: Address) -> Address:
        """An address whose datagrams travel down `wire` to `target`."""
        relay = self._cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        relay.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, DATAGRAM_BUFFER_BYTES)
        relay.bind(self.spare_address())  # any other port could be one that a side is to bind
        relay.setblocking(False)

        async def pump() -> None:
            while True:
                await trio.lowlevel.wait_readable(relay)
                with contextlib.suppress(OSError):
                    self._wiring.send(wire, relay.recv(65536))

        def deliver(datagram: bytes) -> None:
            with contextlib.suppress(OSError):
                relay.sendto(datagram, target)

        self._wiring.attach(wire, deliver)
        self._nursery.start_soon(pump)
        return Address(*relay.getsockname())

    def spare_address(self) -> Address:
        """A port for a process to bind, as TCP or UDP. Held, so that no one else is given it."""
        for _ in range(PORT_TRIES):
            holder = self._cleanup.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind((LOOPBACK, 0))
            with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as datagrams:
                datagrams.bind(holder.getsockname())
                return Address(*holder.getsockname())
        raise Refused("no port on loopback is free")
