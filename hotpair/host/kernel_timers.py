"""Kernel timers: precise waits, and the gate's fuse."""

import contextlib
import ctypes
import math
import os
import select
import signal
import time
import weakref
from typing import cast

import trio

from hotpair.host.black_box import BlackBox
from hotpair.host.machine import Descriptor, Source, Waiter

SPARED_S = 0.05  # a timer this far off is left to end a wait early, which is cheaper than moving it

_ABSOLUTE = 1
_libc = ctypes.PyDLL(None, use_errno=True)  # PyDLL keeps the GIL, so no thread can cut in
_Timerspec = ctypes.c_long * 4  # interval, then expiry; seconds and nanoseconds each
_NEVER, _AT_ONCE = _Timerspec(), _Timerspec(0, 0, 0, 1)


def boot_time() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def _at(deadline: float) -> ctypes.Array[ctypes.c_long]:
    return _Timerspec(0, 0, *divmod(math.ceil(deadline * 1e9), 1_000_000_000))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _timer_fd(owner: object) -> int:
    fd = _checked(_libc.timerfd_create(time.CLOCK_BOOTTIME, os.O_CLOEXEC | os.O_NONBLOCK))
    weakref.finalize(owner, os.close, fd)
    return fd


class TimerWaiter(Waiter):
    """Waits on a timer of its own, joined with the source in one epoll set.

    That is quicker than having trio cancel a wait.
    """

    def __init__(self) -> None:
        super().__init__()
        self._timer = _timer_fd(self)
        self._armed_for = math.inf
        self._joined: tuple[Source, select.epoll] | None = None

    def wake(self) -> None:
        super().wake()
        self._arm(0.0)

    async def wait(self, deadline: float, source: Source | None = None) -> None:
        if self._woken:
            self._arm(0.0)
        elif not boot_time() + SPARED_S < self._armed_for <= deadline:
            self._arm(deadline)
        try:
            await trio.lowlevel.wait_readable(self._join(source) if source else self._timer)
        finally:
            self._woken = False

    def _arm(self, deadline: float) -> None:
        if deadline != self._armed_for:
            expiry = _NEVER if deadline == math.inf else _at(deadline) if deadline > 0 else _AT_ONCE
            _libc.timerfd_settime(self._timer, _ABSOLUTE, expiry, None)  # resets it too
            self._armed_for = deadline

    def _join(self, source: Source) -> int:
        if not self._joined or self._joined[0] is not source:
            both = select.epoll()
            both.register(self._timer, select.EPOLLIN)
            both.register(cast(Descriptor, source).fileno(), select.EPOLLIN)
            self._joined = source, both
        return self._joined[1].fileno()


class PreciseClock(trio.abc.Clock):
    """CLOCK_BOOTTIME for trio. epoll rounds timeouts up to 1 ms, so a timerfd wakes it instead."""

    def __init__(self) -> None:
        self._fd = _timer_fd(self)
        self._armed_for = math.inf

    def start_clock(self) -> None:
        pass

    def current_time(self) -> float:
        return boot_time()

    def deadline_to_sleep_time(self, deadline: float) -> float:
        remaining = deadline - boot_time()
        if deadline != self._armed_for and 0 < remaining < math.inf:
            _libc.timerfd_settime(self._fd, _ABSOLUTE, _at(deadline), None)
            self._armed_for = deadline
        return remaining

    async def keep_time(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self._fd)
            with contextlib.suppress(BlockingIOError):  # armed anew since it fired
                os.read(self._fd, 8)


class _SignalEvent(ctypes.Structure):
    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),  # zero is SIGEV_SIGNAL
        ("rest", ctypes.c_byte * 64),
    )


class SignalTimer:
    """A timer that sends a signal to this process."""

    def __init__(self, number: int) -> None:
        self._timer = ctypes.c_void_p()
        event = _SignalEvent(signal=number)
        _checked(
            _libc.timer_create(time.CLOCK_BOOTTIME, ctypes.byref(event), ctypes.byref(self._timer))
        )

    def arm(self, deadline: float) -> None:
        _checked(_libc.timer_settime(self._timer, _ABSOLUTE, _at(deadline), None))

    def disarm(self) -> None:
        _libc.timer_settime(self._timer, 0, _NEVER, None)


class Fuse:
    """A timer that sends SIGKILL: no thread can catch it, and it ends a stopped process too."""

    def __init__(self, box: BlackBox) -> None:
        self._timer = SignalTimer(signal.SIGKILL)
        self._box = box
        self._deadline = 0.0

    def until(self, deadline: float) -> "Fuse":
        self._deadline = deadline
        return self

    def __enter__(self) -> None:
        self._box.fuse_at = self._deadline
        self._timer.arm(self._deadline)

    def __exit__(self, *_: object) -> None:
        self._timer.disarm()
        self._box.fuse_at = 0.0
