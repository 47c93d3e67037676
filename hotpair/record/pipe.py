"""Carries frames to the scribe's process, and its reports back, without ever waiting."""

import contextlib
import fcntl
import math
import os
import select
import subprocess
import threading
import time
from pathlib import Path
from typing import IO, cast

import msgspec

from hotpair.record import child

PIPE_BYTES = 1 << 20
MOST_WAITING_BYTES = 4 << 20
LOOK_EVERY_S = 0.5
SLOW_S = 3.0  # for this long, frames may be sent and not yet stored
START_S = 20.0  # the same, while the scribe starts
CALM_S = 10.0  # it stays named for this long after, so that it does not come and go
RESTART_S = 10.0
CLOSE_S = 2.0
SLOW = "the recording falls behind: the disk is slow, or the PC is overloaded"


class Report(msgspec.Struct):
    handled: int = 0  # frames stored or dropped
    dropped: int = 0
    stored_bytes: int = 0
    problem: str = ""


class _Link:
    """One life of the scribe's process."""

    def __init__(self, arguments: tuple[object, ...]) -> None:
        self.process = child.start("hotpair.record.scribe", 0, *arguments)
        self.out = cast(IO[bytes], self.process.stdin)
        self.back = cast(IO[bytes], self.process.stdout)
        os.set_blocking(self.out.fileno(), False)
        os.set_blocking(self.back.fileno(), False)
        with contextlib.suppress(OSError):
            fcntl.fcntl(self.out, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self.waiting = bytearray()
        self.sent = 0
        self.report: Report | None = None
        self._heard = b""

    def put(self, message: bytes) -> None:
        self.waiting += len(message).to_bytes(4)
        self.waiting += message
        self.push()

    def push(self) -> None:
        with contextlib.suppress(BlockingIOError, BrokenPipeError):
            del self.waiting[: os.write(self.out.fileno(), self.waiting)]

    def listen(self) -> None:
        *lines, self._heard = (self._heard + (self.back.read(1 << 16) or b"")).split(b"\n")
        if lines:
            with contextlib.suppress(ValueError):
                self.report = msgspec.json.decode(lines[-1], type=Report)


class Pipe:
    def __init__(self, folder: Path, max_mb: int, keep_free_mb: int) -> None:
        self.report = Report()
        self._arguments = folder, max_mb, keep_free_mb
        self._layout = b""
        self._link: _Link | None = None
        self._why_down = ""
        self._starter: threading.Thread | None = None
        self._dropped = 0  # here, and by scribes that have ended
        self._looked_at = self._slow_at = self._ended_at = -math.inf
        self._owed: tuple[int, float] | None = None  # a count of frames, and when it had been sent

    def open(self, layout: bytes) -> None:
        self._layout = layout
        with contextlib.suppress(OSError):  # the scribe will name what is wrong
            self._arguments[0].mkdir(parents=True, exist_ok=True)
        self._start()

    def _start(self) -> None:
        try:
            link = _Link(self._arguments)
        except OSError as error:
            self._why_down = f"cannot be started: {error.strerror}"
        else:
            link.put(self._layout)
            self._link = link

    def send(self, frame: bytes, now: float) -> bool:
        link = self._link
        has_room = link is not None and len(link.waiting) < MOST_WAITING_BYTES
        if link and has_room:
            link.put(frame)
            link.sent += 1
        else:
            self._dropped += 1
            if link:
                link.push()
        if now - self._looked_at >= LOOK_EVERY_S:
            self._looked_at = now
            self._look(now)
        return has_room and link is self._link

    def _look(self, now: float) -> None:
        if link := self._link:
            link.listen()
            told = link.report or Report()
            if (code := link.process.poll()) is None:
                problem = told.problem or (SLOW if self._is_slow(link, now) else "")
                self.report = Report(0, self._dropped + told.dropped, told.stored_bytes, problem)
                return
            self._dropped += told.dropped + link.sent - told.handled
            self._link, self._owed, self._ended_at = None, None, now
            self._why_down = f"ended with code {code}"
            link.out.close()
            link.back.close()
        problem = f"nothing is recorded: the process that writes the recording {self._why_down}"
        self.report = Report(0, self._dropped, self.report.stored_bytes, problem)
        if now - self._ended_at >= RESTART_S and not (self._starter and self._starter.is_alive()):
            self._ended_at = now
            self._starter = threading.Thread(target=self._start, daemon=True)  # exec reads the disk
            self._starter.start()

    def _is_slow(self, link: _Link, now: float) -> bool:
        if self._owed is None or (link.report and link.report.handled >= self._owed[0]):
            self._owed = link.sent, now
        overdue = now - self._owed[1] > (SLOW_S if link.report else START_S)
        if overdue or len(link.waiting) >= MOST_WAITING_BYTES:
            self._slow_at = now
        return now - self._slow_at < CALM_S

    def close(self) -> None:
        if (link := self._link) is None:
            return
        self._link, deadline = None, time.monotonic() + CLOSE_S
        link.put(b"")
        while link.waiting and link.process.poll() is None and time.monotonic() < deadline:
            select.select([], [link.out], [], 0.1)
            link.push()
        with contextlib.suppress(subprocess.TimeoutExpired):
            link.process.wait(max(0.0, deadline - time.monotonic()))
        link.out.close()
        link.back.close()
