"""Starts a process that works for the controller, and never competes with its cycle."""

import contextlib
import os
import subprocess
import sys


def start(module: str, niceness: int, *arguments: object) -> "subprocess.Popen[bytes]":
    # With -P, a file in the plant's folder cannot stand in for a library.
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    with contextlib.suppress(OSError):  # it has ended already
        os.sched_setscheduler(process.pid, os.SCHED_OTHER, os.sched_param(0))
        os.setpriority(os.PRIO_PROCESS, process.pid, os.getpriority(os.PRIO_PROCESS, 0) + niceness)
    return process
