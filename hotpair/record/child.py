"""Starts a process that works for the controller, and never competes with its cycle."""

import contextlib
import os
import subprocess
import sys

NICENESS = 5


def command(module: str, *arguments: object) -> list[str]:
    # With -P, a file in the plant's folder cannot stand in for a library.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def demote(pid: int) -> None:
    with contextlib.suppress(OSError):  # it has ended, or is lower already
        os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))
        os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + NICENESS)


def start(module: str, *arguments: object) -> "subprocess.Popen[bytes]":
    pipe = subprocess.PIPE
    process = subprocess.Popen(command(module, *arguments), stdin=pipe, stdout=pipe, bufsize=0)
    demote(process.pid)
    return process
