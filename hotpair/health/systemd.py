"""sd_notify: readiness, the status line and the watchdog."""

import contextlib
import math
import os
import socket

from hotpair.health.logs import printable

MOST_STATUS_CHARACTERS = 500  # systemd drops a message over 4096 bytes, READY and all
PATIENCE_CYCLES = 20  # room for a hung step, then a handover, then the fallbacks
FEEDS_PER_TIMEOUT = 4


def _watchdog_s() -> float:
    """Zero if there is none, or if it was meant for a process that started this one."""
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    ours = os.environ.get("WATCHDOG_PID", pid) == pid
    return int(microseconds) / 1e6 if ours and microseconds.isdecimal() else 0.0


class Notifier:
    """Does nothing outside systemd, and never blocks.

    One unit serves every cycle time, so its timeouts are stretched to suit a slow cycle.
    """

    def __init__(self, cycle_s: float = 0.0) -> None:
        path = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + path[1:] if path.startswith("@") else path
        self._patience_us = round(PATIENCE_CYCLES * cycle_s * 1e6)
        watchdog_s = _watchdog_s()
        self._period_s = watchdog_s / FEEDS_PER_TIMEOUT or math.inf
        self._greeting = ["READY=1"]
        if 0 < watchdog_s * 1e6 < self._patience_us:
            self._greeting.append(f"WATCHDOG_USEC={self._patience_us}")
        self._fed_at = -math.inf
        self._status: str | None = None
        self._socket = None
        if path:
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)

    def progress(self, now: float, status: str, *, healthy: bool = True) -> None:
        """Call from the work that the watchdog is to watch, and from nowhere else."""
        if status != self._status:
            line = printable(" ".join(status[:MOST_STATUS_CHARACTERS].split()))
            if self._send(*self._greeting, f"STATUS={line[:MOST_STATUS_CHARACTERS]}"):
                self._status, self._greeting = status, []
        if healthy and now - self._fed_at > self._period_s and self._send("WATCHDOG=1"):
            self._fed_at = now

    def stopping(self) -> None:
        self._send("STOPPING=1", f"EXTEND_TIMEOUT_USEC={self._patience_us}")

    def _send(self, *assignments: str) -> bool:
        if self._socket is None:
            return True
        with contextlib.suppress(OSError):
            self._socket.sendto("\n".join(assignments).encode(), self._address)
            return True
        return False
