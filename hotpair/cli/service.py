"""What the two long-running commands share."""

import contextlib
import fcntl
import gc
import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

import trio

from hotpair.errors import Refused
from hotpair.host.disk import DiskFolder

CLAIM_S = 1.5  # the companion of a process that has just died holds the folder for a moment


def claim_folder(path: Path) -> DiskFolder:
    """The lock lasts as long as the process, and any that it forks."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        folder, deadline = os.open(path, os.O_DIRECTORY), time.monotonic() + CLAIM_S
        while time.monotonic() < deadline:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return DiskFolder(path)
            time.sleep(0.02)
    except OSError as error:
        raise Refused(f"cannot keep state in {path}: {error.strerror}") from None
    raise Refused(f"{path} is in use: this is running already, or both sides were given one letter")


def settle_interpreter() -> None:
    """Call once all is loaded."""
    gc.collect()
    gc.freeze()  # or a full collection would walk every module, for several cycles
    sys.setswitchinterval(0.0005)  # the disk and log threads hand the GIL back soon


async def on_termination(stop: Callable[[], None]) -> None:
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async for _ in signals:
            stop()
