"""A second process that waits for this one to die."""

import logging
import os
import select
import signal
from collections.abc import Callable

LONGEST_S = 3  # however `after_death` fares, a restart is not kept waiting for longer


def fork_mourner(after_death: Callable[[], None]) -> None:
    """Call before any thread is started. If it cannot be done, nothing comes of it."""
    try:
        watched = os.pidfd_open(os.getpid())
        if os.fork():
            os.close(watched)
            return
    except OSError as error:
        logging.getLogger(__name__).warning("no companion process: %s", error.strerror)
        return
    try:
        # systemd signals every process of a service, at a stop and when its watchdog bites.
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGABRT):
            signal.signal(number, signal.SIG_IGN)
        select.select([watched], [], [])  # ready once every thread is gone and every port closed
        signal.alarm(LONGEST_S)
        after_death()
    finally:
        os._exit(0)
