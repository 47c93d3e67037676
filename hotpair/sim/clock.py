"""Virtual time: a clock for trio that leaps from one planned action to the next.

trio asks its clock how long to sleep whenever no task can run. This one then carries out what is
planned until some task can. That costs a fraction of a cancel scope for each wait.
"""

import heapq
import itertools
import math
from collections.abc import Awaitable, Callable, Sized
from typing import Any, TypeVar

import trio
from trio.lowlevel import Task

from hotpair.errors import lone_error
from hotpair.host.kernel_timers import PreciseClock, TimerWaiter
from hotpair.host.machine import Waiter

T = TypeVar("T")
Action = Callable[[], None]

LEAPS_IN_A_ROW = 100  # then trio gets to see to threads and signals

# trio has no public way to seed its shuffling of tasks (pytest-trio does as we do), nor a cheap
# one to ask whether a task can run.
_scheduler: Any = trio._core._run


class VirtualClock(trio.abc.Clock):
    def __init__(self) -> None:
        self.now = 0.0
        self._due: list[tuple[float, int, Action]] = []
        self._order = itertools.count()
        self._errors: list[BaseException] = []
        self._failed = trio.Event()
        self._runner: Any = None
        self._deadline = math.inf  # trio's next
        self._leaps_left = 0

    def start_clock(self) -> None:
        self._runner = _scheduler.GLOBAL_RUN_CONTEXT.runner

    def current_time(self) -> float:
        return self.now

    def jump(self, seconds: float) -> None:
        """As `trio.testing.MockClock` has it: whatever was due meanwhile happens late."""
        if seconds < 0:
            raise ValueError("time can't go backwards")
        self.now += seconds

    def at(self, time: float, action: Action) -> None:
        heapq.heappush(self._due, (time, next(self._order), action))

    def deadline_to_sleep_time(self, deadline: float) -> float:
        runnable = self._runner.runq
        if self._runner.waiting_for_idle:  # `wait_all_tasks_blocked` comes before any leap
            return math.inf if deadline > self.now else 0
        self._carry_out(deadline, ())
        if len(runnable) == 1 and deadline > self.now:
            runnable[0].custom_sleep_data = self  # it runs alone; trio clears this at its next wait
            self._deadline, self._leaps_left = deadline, LEAPS_IN_A_ROW
        if runnable:
            return 0
        if deadline == math.inf:
            return math.inf
        self.now = max(self.now, deadline)
        return 0

    def leap(self, task: Task, woken: Sized) -> bool:
        """Carry on with the agenda from within `task`, if no other can run, which spares it a trip
        through trio. True if that ends with `task` alone in being `woken`."""
        if task.custom_sleep_data is not self or not self._leaps_left or self._runner.runq:
            return False
        self._leaps_left -= 1
        deadline = min(self._deadline, trio.current_effective_deadline())
        self._carry_out(deadline, woken)
        return bool(woken) and not self._runner.runq and deadline > self.now

    def _carry_out(self, deadline: float, woken: Sized) -> None:
        """Until the deadline, or the end of the first moment at which a task can run."""
        due, runnable = self._due, self._runner.runq
        while due and due[0][0] <= (self.now if runnable or woken else deadline):
            time, _, action = heapq.heappop(due)
            if time > self.now:
                self.now = time
            try:
                action()
            except BaseException as error:  # trio would call it a bug of its own
                self._errors.append(error)
                self._failed.set()

    async def run(self) -> None:
        """Raises what a planned action raises."""
        await self._failed.wait()
        raise self._errors[0]


class TaskAgenda:
    """Carries out planned actions from a task, on any other clock."""

    def __init__(self) -> None:
        clock = trio.lowlevel.current_clock()
        self.current_time = clock.current_time
        self._waiter = TimerWaiter() if isinstance(clock, PreciseClock) else Waiter()
        self._waking_at = math.inf
        self._due: list[tuple[float, int, Action]] = []
        self._order = itertools.count()

    def at(self, time: float, action: Action) -> None:
        heapq.heappush(self._due, (time, next(self._order), action))
        if time < self._waking_at:
            self._waiter.wake()

    def leap(self, task: Task, woken: Sized) -> bool:
        return False

    async def run(self) -> None:
        while True:
            self._waking_at = -math.inf
            while self._due and self._due[0][0] <= self.current_time():
                heapq.heappop(self._due)[2]()
            self._waking_at = self._due[0][0] if self._due else math.inf
            await self._waiter.wait(self._waking_at)


def agenda() -> VirtualClock | TaskAgenda:
    clock = trio.lowlevel.current_clock()
    return clock if isinstance(clock, VirtualClock) else TaskAgenda()


def run_virtually(main: Callable[[], Awaitable[T]], seed: int) -> T:
    """`trio.run` in virtual time. A lone error comes out unwrapped."""
    _scheduler._ALLOW_DETERMINISTIC_SCHEDULING = True
    _scheduler._r.seed(seed)
    try:
        return trio.run(main, clock=VirtualClock())
    except BaseExceptionGroup as group:
        error = lone_error(group)
    raise error
