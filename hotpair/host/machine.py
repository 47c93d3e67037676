"""All that the runtime asks of the machine, so that a simulation can stand in for it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol, cast

import trio

from hotpair.host.address import Address, Line


class Descriptor(Protocol):
    """A real source of input, which the kernel watches."""

    def fileno(self) -> int: ...


class Inbox(Protocol):
    """A virtual source of input."""

    async def filled(self) -> None: ...


Source = Descriptor | Inbox


class Wire(Protocol):
    """An open port. Nothing here waits; a failure is an OSError."""

    @property
    def source(self) -> Source: ...

    def read(self) -> bytes:
        """What has arrived, or nothing."""

    def write(self, data: bytes, within_s: float | None = None) -> int:
        """Hand over what fits. The kernel gives up after `within_s`, where it can."""

    def discard(self) -> None:
        """Make sure that nothing written so far leaves later."""

    def close(self) -> None: ...


class Datagrams(Protocol):
    @property
    def source(self) -> Source: ...
    def receive(self) -> bytes | None: ...
    def send(self, datagram: bytes) -> None: ...
    def close(self) -> None: ...


class Folder(Protocol):
    """Files that survive a power cut. These calls block: make them from a `Worker`."""

    def read(self, name: str) -> bytes | None: ...
    def replace(self, name: str, data: bytes) -> None: ...
    def append(self, name: str, data: bytes) -> None: ...
    def rename(self, name: str, new_name: str) -> None: ...


class Worker(Protocol):
    def submit(self, job: Callable[[], None]) -> bool:
        """Run `job` in order, away from the cycle. False if the queue is full."""

    def finish(self, within_s: float) -> None:
        """Give queued jobs a last chance before the process ends."""


class Overdue(BaseException):
    """Raised inside code that outran `Host.time_limit`; `except Exception` cannot swallow it."""


class Waiter:
    """The one way a task waits: for a deadline, for input, or to be woken. It may end early."""

    def __init__(self) -> None:
        self._scope: trio.CancelScope | None = None
        self._woken = False

    def wake(self) -> None:
        """End the current wait, or else the next one."""
        self._woken = True
        if self._scope:
            self._scope.cancel()

    async def wait(self, deadline: float, source: Source | None = None) -> None:
        """This waits on trio's clock and on virtual sources; `TimerWaiter` is for real ones."""
        if self._woken:
            await trio.lowlevel.checkpoint()
        else:
            with trio.CancelScope(deadline=deadline) as self._scope:
                await (cast(Inbox, source).filled() if source else trio.sleep_forever())
        self._scope = None
        self._woken = False


class Host(ABC):
    @abstractmethod
    def now(self) -> float:
        """Seconds on a clock that never steps and counts suspend."""

    @abstractmethod
    def wall_time(self) -> float:
        """Unix time, for records only."""

    @abstractmethod
    def random_bytes(self, count: int) -> bytes: ...

    @abstractmethod
    def waiter(self) -> Waiter: ...

    @abstractmethod
    def worker(self) -> Worker: ...

    @abstractmethod
    async def open_wire(self, line: Line) -> Wire: ...

    @abstractmethod
    def open_datagrams(self, local: Address, remote: Address) -> Datagrams: ...

    @abstractmethod
    def fuse(self, deadline: float) -> AbstractContextManager[None]:
        """The process dies if it is still inside this block at `deadline`."""

    @abstractmethod
    def time_limit(self, seconds: float) -> AbstractContextManager[None]:
        """Raise `Overdue` inside this block once it has run for `seconds`."""

    def meanwhile(self, period_s: float, call: Callable[[], None]) -> AbstractContextManager[None]:
        """Interrupt this block every `period_s`, to `call`."""
        return nullcontext()

    async def resolve(self, address: Address) -> Address:
        """The same with a numeric host, or an OSError."""
        return address
