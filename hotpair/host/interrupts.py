"""Breaks into a program's code in the main thread: to end it, or to do something meanwhile."""

import contextlib
import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from hotpair.host.black_box import BlackBox
from hotpair.host.kernel_timers import SignalTimer, boot_time
from hotpair.host.machine import Overdue

LATE_ALARM_S = 0.05
INSIST_S = 0.02


class TimeLimit:
    """Raises `Overdue` by SIGALRM, and again at the next line whenever the code swallows it."""

    def __init__(self, box: BlackBox) -> None:
        self.seconds = math.inf
        self.deferred = False  # hotpair's own code is running inside the block
        self._box = box
        self._due_at = math.inf
        self._caller: FrameType | None = None  # set inside the block
        self._expired = False
        self._tracer: Any = None  # a debugger's, to be put back
        signal.signal(signal.SIGALRM, self._on_alarm)

    def __enter__(self) -> None:
        self._caller, self._expired = sys._getframe(1), False
        self._box.in_program_since = boot_time()
        self._due_at = time.monotonic() + self.seconds
        signal.setitimer(signal.ITIMER_REAL, self.seconds)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._caller = None
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._box.in_program_since = 0.0
        if self._expired:
            sys.settrace(self._tracer)
            if kind is None:
                raise Overdue

    def _on_alarm(self, _: int, frame: FrameType | None) -> None:
        if self._caller is None:
            return
        if not self._expired and time.monotonic() - self._due_at > LATE_ALARM_S:
            # A late alarm means that the whole process stood still. That is no hang: try once more.
            self._due_at = math.inf
            signal.setitimer(signal.ITIMER_REAL, self.seconds)
            return
        signal.setitimer(signal.ITIMER_REAL, INSIST_S)
        if self.deferred or (frame and frame.f_code.co_filename == __file__):
            self._due_at = math.inf
            return
        if not self._expired:
            self._expired, self._tracer = True, sys.gettrace()
            raise Overdue  # the first time, `finally` and `except` get their chance
        self.insist(frame)
        raise _Insistent(self)

    def insist(self, frame: FrameType | None) -> None:
        """Make the next line raise, in each frame inside the block."""
        inside = []
        while frame and frame is not self._caller:
            inside.append(frame)
            frame = frame.f_back
        if frame:
            sys.settrace(lambda *_: None)
            for each in inside:
                if each.f_code.co_filename != __file__:
                    each.f_trace = self._trace

    def _trace(self, frame: FrameType, event: str, _: object) -> Any:
        if event == "line" and self._caller:
            raise _Insistent(self)
        return self._trace


class _Insistent(Overdue):
    """Python stops tracing when a tracer raises. Whoever drops this error starts it again."""

    def __init__(self, limit: TimeLimit) -> None:
        super().__init__()
        self._limit = limit

    def __del__(self) -> None:
        self._limit.insist(sys._getframe().f_back)


class Meanwhile:
    def __init__(self) -> None:
        self._timer = SignalTimer(signal.SIGRTMIN)
        self._tick: Callable[[], None] = lambda: None
        signal.signal(signal.SIGRTMIN, lambda *_: self._tick())

    @contextlib.contextmanager
    def every(self, period_s: float, call: Callable[[], None], limit: TimeLimit) -> Iterator[None]:
        def tick() -> None:
            limit.deferred = True
            try:
                call()
            finally:
                limit.deferred = False
            self._timer.arm(boot_time() + period_s)

        self._tick = tick
        self._timer.arm(boot_time() + period_s)
        try:
            yield
        finally:
            self._tick = lambda: None
            self._timer.disarm()
