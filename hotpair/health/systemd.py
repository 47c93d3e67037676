"""sd_notify: readiness, the status line and the watchdog."""

import contextlib
import math
import os
import socket


class Notifier:
    """Does nothing outside systemd, and never blocks."""

    def __init__(self) -> None:
        path = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + path[1:] if path.startswith("@") else path
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._period_s = int(watchdog_us) / 4e6 if watchdog_us.isdigit() else math.inf
        self._fed_at = -math.inf
        self._status: str | None = None

    def progress(self, now: float, status: str) -> None:
        """Call from the work that the watchdog is to watch, and from nowhere else."""
        if status != self._status:
            ready = "READY=1\n" if self._status is None else ""
            if self._send(f"{ready}STATUS={' '.join(status.split())}"):
                self._status = status
        if now - self._fed_at > self._period_s and self._send("WATCHDOG=1"):
            self._fed_at = now

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> bool:
        if not self._address:
            return True
        with contextlib.suppress(OSError):
            self._socket.sendto(message.encode(), self._address)
            return True
        return False
