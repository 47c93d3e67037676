"""A simulated PC: a clock of its own, a disk in memory, and the means to freeze or kill it."""

import errno
import math
import random
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import cast

import greenback
import trio
from trio.lowlevel import Abort, Task, checkpoint, current_task, reschedule, wait_task_rescheduled

from hotpair.errors import Refused
from hotpair.host.address import Address, Line
from hotpair.host.machine import Host, Overdue, Source, Waiter
from hotpair.program.replaying import is_replaying
from hotpair.sim.wiring import Wiring

INBOX_BURSTS = 512
EPOCH = 1_800_000_000.0

running_on: ContextVar["VirtualHost"] = ContextVar("running_on")


def spend(seconds: float) -> None:
    """Call it in a simulated step or command, which then takes that long. `math.inf` hangs."""
    if is_replaying.get():
        if seconds == math.inf:
            raise Overdue
        return
    if (host := running_on.get(None)) is None:
        raise Refused("spend() works only in a step or a command that `simulate` runs")
    host.spend(seconds)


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
        """`wires` gives, for each port's name and each local peer address, the wires out and in."""
        self.alive = True
        self.wall_offset_s = 0.0
        self.disk_stalled = False
        self.slow_s = 0.0  # added to every step and command
        self.thawed: trio.Event | None = None
        self.freed: trio.Event | None = None  # while user code keeps the process busy
        self.wiring = wiring
        self._true_now = wiring.now
        self._overdue_at = math.inf
        self._meanwhile: _Chore | None = None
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

    def sibling(self) -> "VirtualHost":
        """Another process on the same PC."""
        other = VirtualHost(self.wiring, self._wires, self._random.getrandbits(64))
        other._rate, other._offset_s = self._rate, self._offset_s
        other.wall_offset_s = self.wall_offset_s
        return other

    def die(self) -> None:
        self.alive = False
        self.thaw()  # for a scenario that waits here for the answer to an order

    def now(self) -> float:
        return self._offset_s + self._rate * self._true_now()

    def true_time(self, time: float) -> float:
        return (time - self._offset_s) / self._rate + 1e-7  # never early, despite rounding

    def wall_time(self) -> float:
        return EPOCH + self.wall_offset_s + self._true_now()

    def random_bytes(self, count: int) -> bytes:
        return self._random.randbytes(count)

    def waiter(self) -> Waiter:
        return _VirtualWaiter(self)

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
        return _End(self, *self._wires[line.port])

    def open_datagrams(self, local: Address, remote: Address) -> "_End":
        return _End(self, *self._wires[str(local)])

    def fuse(self, deadline: float) -> AbstractContextManager[None]:
        return nullcontext()  # virtual time stands still between two waits

    def time_limit(self, seconds: float) -> AbstractContextManager[None]:
        return _TimeLimit(self, seconds)

    @contextmanager
    def meanwhile(self, period_s: float, call: Callable[[], None]) -> Iterator[None]:
        outer, self._meanwhile = self._meanwhile, _Chore(period_s, call, self.now() + period_s)
        try:
            yield
        finally:
            self._meanwhile = outer

    def spend(self, seconds: float) -> None:
        """Keep the process busy: none of its tasks runs, while the rest of the world goes on."""
        ends_at, self.freed = self.now() + seconds, trio.Event()
        try:
            while (now := self.now()) < ends_at:
                chore = self._meanwhile
                if now >= self._overdue_at:
                    raise Overdue
                if chore and now >= chore.due_at:
                    chore.due_at = now + chore.period_s
                    chore.call()
                until = min(ends_at, self._overdue_at, chore.due_at if chore else math.inf)
                greenback.await_(self._compute(until))
        finally:
            self.freed.set()
            self.freed = None

    async def _compute(self, until: float) -> None:
        await trio.sleep_until(self.true_time(until))
        while self.thawed is not None:
            await self.thawed.wait()


@dataclass
class _Chore:
    period_s: float
    call: Callable[[], None]
    due_at: float


class _TimeLimit:
    def __init__(self, host: VirtualHost, seconds: float) -> None:
        self._host = host
        self._seconds = seconds

    def __enter__(self) -> None:
        host = self._host
        host._overdue_at = host.now() + self._seconds
        if host.slow_s:
            try:
                host.spend(host.slow_s)
            except BaseException:
                self.__exit__()
                raise

    def __exit__(self, *_: object) -> None:
        self._host._overdue_at = math.inf


class _VirtualWaiter(Waiter):
    """Puts its deadline on the wiring's agenda, which is far cheaper than a cancel scope."""

    def __init__(self, host: VirtualHost) -> None:
        super().__init__()
        self._host = host
        self._task: Task | None = None
        self._source: _End | None = None
        self._leaping: list[Task] | None = None  # gets the task, if it is woken before it sleeps
        self._due_at = math.inf
        self._alarm_at = math.inf  # of the earliest alarm on the agenda

    def wake(self) -> None:
        self._woken = True
        self.resume()

    def resume(self) -> None:
        if task := self._task:
            self._leave()
            if self._leaping is None:
                reschedule(task)
            else:
                self._leaping.append(task)

    def _leave(self, _: object = None) -> Abort:
        self._task = None
        if self._source:
            self._source.waiter = None
        return Abort.SUCCEEDED

    def _set_alarm(self) -> None:
        if self._due_at < self._alarm_at:
            self._alarm_at = self._due_at
            self._host.wiring.at(self._due_at, self._ring)

    def _ring(self) -> None:
        now = self._host.wiring.now()
        if now >= self._alarm_at:
            self._alarm_at = math.inf
        if now >= self._due_at:
            self.resume()
        elif self._task:
            self._set_alarm()

    async def wait(self, deadline: float, source: Source | None = None) -> None:
        host, end = self._host, cast("_End | None", source)
        task = self._task = current_task()
        self._source = end
        if self._woken or (end and end.inbox):
            self._due_at = -math.inf
        else:
            self._due_at = host.true_time(deadline)
        if end:
            end.waiter = self
        self._set_alarm()
        woken = self._leaping = []
        may_go_on = host.wiring.leap(task, woken)
        self._leaping = None
        if not may_go_on:
            await (checkpoint() if woken else wait_task_rescheduled(self._leave))
        self._woken = False
        while (hindrance := host.freed if host.thawed is None else host.thawed) is not None:
            await hindrance.wait()


class _End:
    """A process's end of a pair of wires. It serves as a `Wire` and as `Datagrams`."""

    def __init__(self, host: VirtualHost, out: str, back: str) -> None:
        self.source = self
        self.inbox: deque[bytes] = deque()
        self.waiter: _VirtualWaiter | None = None
        self._host = host
        self._wiring = host.wiring
        self._out, self._back = out, back
        self._wiring.attach(back, self._deliver)

    def _deliver(self, data: bytes) -> None:
        if len(self.inbox) < INBOX_BURSTS:
            self.inbox.append(data)
        if self.waiter:
            self.waiter.resume()

    async def filled(self) -> None:
        await self._host.waiter().wait(math.inf, self)

    def receive(self) -> bytes | None:
        return self.inbox.popleft() if self.inbox else None

    def read(self) -> bytes:
        if not self.inbox:
            return b""
        data = b"".join(self.inbox)
        self.inbox.clear()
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
