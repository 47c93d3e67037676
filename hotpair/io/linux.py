"""The real machine."""

import os
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from typing import TypeVar

import trio

from hotpair.errors import lone_error
from hotpair.io.address import Address, Line, network_address
from hotpair.io.disk import ThreadWorker
from hotpair.io.host import Datagrams, Host, Waiter, Wire, Worker
from hotpair.io.kernel_timers import Fuse, PreciseClock, TimeLimit, TimerWaiter, boot_time
from hotpair.io.keyed_wire import KeyedWire
from hotpair.io.network import TcpWire, UdpLink
from hotpair.io.serial_wire import SerialWire

T = TypeVar("T")

CONNECT_S = 0.5


def run(main: Callable[[], Awaitable[T]]) -> T:
    """`trio.run` on the clock that a `LinuxHost` needs. A lone error comes out unwrapped."""
    clock = PreciseClock()

    async def timed() -> T:
        trio.lowlevel.spawn_system_task(clock.keep_time)
        return await main()

    try:
        return trio.run(timed, clock=clock)
    except BaseExceptionGroup as group:
        error = lone_error(group)
    raise error


class LinuxHost(Host):
    def __init__(self) -> None:
        self._fuse = Fuse()
        self._time_limit: TimeLimit | None = None

    def now(self) -> float:
        return boot_time()  # the same as trio's, by a shorter way

    def wall_time(self) -> float:
        return time.time()

    def random_bytes(self, count: int) -> bytes:
        return os.urandom(count)

    def waiter(self) -> Waiter:
        return TimerWaiter()

    def worker(self) -> Worker:
        return ThreadWorker()

    async def open_wire(self, line: Line) -> Wire:
        address = network_address(line.port)
        if address is None:  # opening a USB adapter can block for longer than a cycle
            return await trio.to_thread.run_sync(SerialWire, line)
        with trio.move_on_after(CONNECT_S):
            wire = await TcpWire.connect(address)
            return await KeyedWire.call(wire, line.key) if line.keyed else wire
        raise TimeoutError(f"no answer within {CONNECT_S} s")

    def open_datagrams(self, local: Address, remote: Address) -> Datagrams:
        return UdpLink(local, remote)

    def fuse(self, deadline: float) -> AbstractContextManager[None]:
        return self._fuse.until(deadline)

    def time_limit(self, seconds: float) -> AbstractContextManager[None]:
        self._time_limit = self._time_limit or TimeLimit(seconds)
        self._time_limit.seconds = seconds
        return self._time_limit
