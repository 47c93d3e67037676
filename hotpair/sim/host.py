"""A simulated PC: a clock of its own, a disk in memory, and the means to freeze or kill it."""

import errno
import random
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext

import trio

from hotpair.host.address import Address, Line
from hotpair.host.machine import Host, Source, Waiter
from hotpair.sim.wiring import Wiring

INBOX_BURSTS = 512
EPOCH = 1_800_000_000.0


class MemoryFolder:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self.full = False

    def read(self, name: str) -> bytes | None:
        return self.files.get(name)

    def replace(self, name: str, data: bytes) -> None:
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        self.files[name] = data

    def append(self, name: str, data: bytes) -> None:
        self.replace(name, self.files.get(name, b"") + data)

    def rename(self, name: str, new_name: str) -> None:
        self.files[new_name] = self.files.pop(name)


class VirtualHost(Host):
    def __init__(
        self, wiring: Wiring, wires: Mapping[str, tuple[str, str]], seed: int, drift: float = 0.0
    ) -> None:
        """`wires` gives, for each port's name and for "peer", the wires out and in."""
        self.alive = True
        self.wall_offset_s = 0.0
        self.disk_stalled = False
        self.thawed: trio.Event | None = None
        self._wiring = wiring
        self._wires = wires
        self._random = random.Random(seed)
        self._rate = 1 + drift
        self._offset_s = self._random.uniform(0, 1000)

    def freeze(self) -> None:
        if self.thawed is None:
            self.thawed = trio.Event()

    def thaw(self) -> None:
        if self.thawed is not None:
            self.thawed.set()
            self.thawed = None

    def now(self) -> float:
        return self._offset_s + self._rate * trio.current_time()

    def true_time(self, time: float) -> float:
        return (time - self._offset_s) / self._rate + 1e-7  # never early, despite rounding

    def wall_time(self) -> float:
        return EPOCH + self.wall_offset_s + trio.current_time()

    def random_bytes(self, count: int) -> bytes:
        return self._random.randbytes(count)

    def waiter(self) -> Waiter:
        return _FreezableWaiter(self)

    def worker(self) -> "VirtualHost":
        return self

    def submit(self, job: Callable[[], None]) -> bool:
        if self.alive and not self.disk_stalled:
            job()
        return not self.disk_stalled

    def finish(self, within_s: float) -> None:
        pass

    async def open_wire(self, line: Line) -> "_End":
        await self.waiter().wait(self.now())
        return _End(self, self._wiring, *self._wires[line.port])

    def open_datagrams(self, local: Address, remote: Address) -> "_End":
        return _End(self, self._wiring, *self._wires["peer"])

    def fuse(self, deadline: float) -> AbstractContextManager[None]:
        return nullcontext()  # virtual time stands still between two waits

    def time_limit(self, seconds: float) -> AbstractContextManager[None]:
        return nullcontext()


class _FreezableWaiter(Waiter):
    def __init__(self, host: VirtualHost) -> None:
        super().__init__()
        self._host = host

    async def wait(self, deadline: float, source: Source | None = None) -> None:
        await super().wait(self._host.true_time(deadline), source)
        while self._host.thawed is not None:
            await self._host.thawed.wait()


class _End:
    """A process's end of a pair of wires. It serves as a `Wire` and as `Datagrams`."""

    def __init__(self, host: VirtualHost, wiring: Wiring, out: str, back: str) -> None:
        self._host = host
        self._wiring = wiring
        self.source = self
        self._out, self._back = out, back
        self._inbox: deque[bytes] = deque()
        self._readers = trio.lowlevel.ParkingLot()
        wiring.attach(back, self._deliver)

    def _deliver(self, data: bytes) -> None:
        if len(self._inbox) < INBOX_BURSTS:
            self._inbox.append(data)
        self._readers.unpark_all()

    async def filled(self) -> None:
        await (trio.lowlevel.checkpoint() if self._inbox else self._readers.park())

    def receive(self) -> bytes | None:
        return self._inbox.popleft() if self._inbox else None

    def read(self) -> bytes:
        data = b"".join(self._inbox)
        self._inbox.clear()
        return data

    def send(self, datagram: bytes) -> None:
        if self._host.alive:
            self._wiring.send(self._out, datagram)

    def write(self, data: bytes, within_s: float | None = None) -> int:
        self.send(data)
        return len(data)

    def discard(self) -> None:
        pass

    def close(self) -> None:
        if self._host.alive:  # a killed process must not detach its successor
            self._wiring.attach(self._back, None)
