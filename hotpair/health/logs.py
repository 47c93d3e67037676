"""Logging that never blocks its caller, even if nobody reads standard error."""

import contextlib
import io
import logging
import os
from functools import partial

from hotpair.host.disk import ThreadWorker

LONGEST_LINE = 4000


def printable(text: str) -> str:
    """Text from users and devices cannot forge a line or steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class LogStream(io.TextIOBase):
    """Stands in for standard output, so that a program's `print` neither blocks nor waits."""

    def __init__(self) -> None:
        self._unfinished = ""

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:  # for a subprocess
        return 1

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            logging.getLogger("program").info("%s", line[:LONGEST_LINE])
        if len(self._unfinished) > LONGEST_LINE:
            self.flush()
        return len(text)

    def flush(self) -> None:
        if self._unfinished:
            self.write("\n")


class BackgroundLog(logging.Handler):
    def __init__(self, name: str, fd: int = 2) -> None:
        super().__init__()
        self.dropped = 0
        self._fd = fd
        self._worker = ThreadWorker()
        stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # journald adds its own
        self.setFormatter(logging.Formatter(f"{stamp}{name} %(levelname)s %(message)s"))

    @classmethod
    def install(cls, name: str) -> "BackgroundLog":
        handler = cls(name)
        logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
        return handler

    def emit(self, record: logging.LogRecord) -> None:
        record.msg, record.args = printable(record.getMessage()), None
        if not self._worker.submit(partial(self._write, record)):
            self.dropped += 1

    def _write(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            os.write(self._fd, (self.format(record) + "\n").encode(errors="replace"))
            return
        self.dropped += 1

    def flush(self) -> None:
        self._worker.finish(0.5)
