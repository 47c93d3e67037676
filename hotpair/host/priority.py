"""Real-time priority is for hotpair's own threads, and not for what a program starts."""

import contextlib
import os

_REAL_TIME = (os.SCHED_FIFO, os.SCHED_RR)


def withhold() -> None:
    """From now on, what the calling thread starts has normal priority."""
    if (policy := os.sched_getscheduler(0)) in _REAL_TIME:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_getparam(0))


def share() -> None:
    """Give the calling thread the main thread's priority, where the limits allow it."""
    policy = os.sched_getscheduler(os.getpid())
    if policy & ~os.SCHED_RESET_ON_FORK in _REAL_TIME:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, policy, os.sched_getparam(os.getpid()))
