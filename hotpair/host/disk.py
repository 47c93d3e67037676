"""Durable files, and the thread that keeps their waits away from the cycle."""

import errno
import logging
import os
import queue
import threading
from collections.abc import Callable
from pathlib import Path

from hotpair.host import priority

log = logging.getLogger(__name__)

MOST_FILE_BYTES = 16 << 20


def _without_waiting(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NONBLOCK)


def _without_creating(path: str, flags: int) -> int:
    return os.open(path, flags & ~os.O_CREAT)


class DiskFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self, name: str) -> bytes | None:
        try:
            with open(self.path / name, "rb", opener=_without_waiting) as file:
                too_large = os.fstat(file.fileno()).st_size > MOST_FILE_BYTES
                data = b"" if too_large else file.read(MOST_FILE_BYTES + 1) or b""
        except FileNotFoundError:
            return None
        if too_large or len(data) > MOST_FILE_BYTES:
            raise OSError(errno.EFBIG, "it is far larger than any that hotpair writes", name)
        return data

    def replace(self, name: str, data: bytes) -> None:
        self._write(f"{name}.new", "wb", data)
        self.rename(f"{name}.new", name)

    def append(self, name: str, data: bytes) -> None:
        is_new = not (self.path / name).exists()
        self._write(name, "ab", data)
        if is_new:
            self._sync_names()

    def rename(self, name: str, new_name: str) -> None:
        os.replace(self.path / name, self.path / new_name)
        self._sync_names()

    def _write(self, name: str, mode: str, data: bytes) -> None:
        with open(self.path / name, mode) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def _sync_names(self) -> None:
        folder = os.open(self.path, os.O_DIRECTORY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class ExistingFiles(DiskFolder):
    """For a process that outlives its service, whose folder may be in the course of removal."""

    def append(self, name: str, data: bytes) -> None:
        with open(self.path / name, "ab", opener=_without_creating) as file:
            file.write(data)


class ThreadWorker:
    """Runs blocking jobs in order. A stuck job fills the queue; it never stops the caller."""

    def __init__(self, capacity: int = 1000) -> None:
        self._jobs: queue.Queue[Callable[[], None]] = queue.Queue(capacity)
        threading.Thread(target=self._work, daemon=True).start()

    def submit(self, job: Callable[[], None]) -> bool:
        try:
            self._jobs.put_nowait(job)
        except queue.Full:
            return False
        return True

    def finish(self, within_s: float) -> None:
        done = threading.Event()
        if self.submit(done.set):
            done.wait(within_s)

    def _work(self) -> None:
        # This thread keeps the cycle's priority. At a lower one it could be starved while it holds
        # the GIL, and stop the cycle with it.
        priority.share()
        while True:
            job = self._jobs.get()
            try:
                job()
            except Exception:
                log.exception("a background job failed")
