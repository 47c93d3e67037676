"""Linux timers that Python 3.11 does not expose: a precise trio clock, and the gate's fuse."""

import contextlib
import ctypes
import math
import os
import signal
import time

import trio

_ABSOLUTE = 1
_libc = ctypes.PyDLL(None, use_errno=True)  # PyDLL keeps the GIL, so no thread can cut in
_Timerspec = ctypes.c_long * 4  # interval, then expiry; seconds and nanoseconds each
_NEVER = _Timerspec()


def boot_time() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def _at(deadline: float) -> ctypes.Array[ctypes.c_long]:
    return _Timerspec(0, 0, *divmod(math.ceil(deadline * 1e9), 1_000_000_000))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class PreciseClock(trio.abc.Clock):
    """CLOCK_BOOTTIME for trio. epoll rounds timeouts up to 1 ms, so a timerfd wakes it instead."""

    def __init__(self) -> None:
        self._fd = _checked(_libc.timerfd_create(time.CLOCK_BOOTTIME, os.O_CLOEXEC | os.O_NONBLOCK))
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
        try:
            while True:
                await trio.lowlevel.wait_readable(self._fd)
                with contextlib.suppress(BlockingIOError):  # armed anew since it fired
                    os.read(self._fd, 8)
        finally:
            os.close(self._fd)


class _SignalEvent(ctypes.Structure):
    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),  # zero is SIGEV_SIGNAL
        ("rest", ctypes.c_byte * 64),
    )


class Fuse:
    """A timer that sends SIGKILL: no thread can catch it, and it ends a stopped process too."""

    def __init__(self) -> None:
        self._timer = ctypes.c_void_p()
        self._deadline = 0.0
        event = _SignalEvent(signal=signal.SIGKILL)
        _checked(
            _libc.timer_create(time.CLOCK_BOOTTIME, ctypes.byref(event), ctypes.byref(self._timer))
        )

    def until(self, deadline: float) -> "Fuse":
        self._deadline = deadline
        return self

    def __enter__(self) -> None:
        _checked(_libc.timer_settime(self._timer, _ABSOLUTE, _at(self._deadline), None))

    def __exit__(self, *_: object) -> None:
        _libc.timer_settime(self._timer, 0, _NEVER, None)
