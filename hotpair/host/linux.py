"""The real machine."""

import os
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TypeVar

import trio

from hotpair.errors import lone_error
from hotpair.host.address import Address, Line
from hotpair.host.black_box import BlackBox
from hotpair.host.datagrams import UdpLink
from hotpair.host.disk import ThreadWorker
from hotpair.host.interrupts import Meanwhile, TimeLimit
from hotpair.host.kernel_timers import Fuse, PreciseClock, TimerWaiter, boot_time
from hotpair.host.machine import Datagrams, Host, Waiter, Wire, Worker
from hotpair.host.opening import open_wire

T = TypeVar("T")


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
    def __init__(self, box: BlackBox | None = None) -> None:
        self._box = box or BlackBox()
        self._fuse = Fuse(self._box)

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
        return await open_wire(line)

    def open_datagrams(self, local: Address, remote: Address) -> Datagrams:
        return UdpLink(local, remote)

    def fuse(self, deadline: float) -> AbstractContextManager[None]:
        return self._fuse.until(deadline)

    async def resolve(self, address: Address) -> Address:
        found = await trio.socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)
        first = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return Address(str(first[4][0]), address.port)

    def time_limit(self, seconds: float) -> AbstractContextManager[None]:
        self._time_limit.seconds = seconds
        return self._time_limit

    def meanwhile(self, period_s: float, call: Callable[[], None]) -> AbstractContextManager[None]:
        return self._meanwhile.every(period_s, call, self._time_limit)

    # Made when first used, since only the main thread can take signals.

    @cached_property
    def _time_limit(self) -> TimeLimit:
        return TimeLimit(self._box)

    @cached_property
    def _meanwhile(self) -> Meanwhile:
        return Meanwhile()
