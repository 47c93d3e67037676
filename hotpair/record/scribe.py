"""Gathers frames into parts and stores them. Beside a controller it is a process of its own."""

import contextlib
import fcntl
import os
import select
import signal
import sqlite3
import sys
import time
from pathlib import Path

import msgspec
from msgspec import msgpack

from hotpair.record.format import NIL, Frame, Layout, Part
from hotpair.record.packing import pack
from hotpair.record.pipe import PIPE_BYTES, Report
from hotpair.record.store import File, Store
from hotpair.record.summary import summarize

FLUSH_S = 0.7
NAP_S = 0.2
BUSY_BYTES = 60_000
PART_S = 60.0
MOST_PART_BYTES = 4 << 20  # before compression
CLOCK_STEP_S = 0.25

_decode = msgpack.Decoder(Frame).decode


def least_gap_s(cycle_s: float) -> float:
    """Two cycles this far apart have a gap in the recording between them."""
    return 1 + 3 * cycle_s


def entry(layout: Layout, frames: list[Frame]) -> Part:
    first, last = frames[0], frames[-1]
    return Part(
        run=layout.run,
        side=layout.side,
        fingerprint=layout.fingerprint,
        cycle_s=layout.cycle_s,
        role=first.role,
        tenure=first.tenure,
        first_revision=first.revision,
        last_revision=last.revision,
        first_now=first.now,
        last_now=last.now,
        offset_s=first.wall - first.now,
        cycles=len(frames),
    )


class Scribe:
    def __init__(self, store: Store, flush_s: float = FLUSH_S) -> None:
        self.report = Report()
        self._store = store
        self._flush_s = flush_s
        self._file: File | None = None  # which has the open part
        self._frames: list[Frame] = []  # of that part
        self._stored = 0  # how many of them
        self._bytes = 0
        self._last: Frame | None = None
        self._before_part: Frame | None = None

    def open(self, layout: bytes) -> None:
        self._layout = msgpack.decode(layout, type=Layout)
        self._packed_layout = pack(self._layout, tightly=True)

    def send(self, frame: bytes, now: float) -> bool:
        self.take(frame)
        if self._frames and now - self._frames[self._stored].now >= self._flush_s:
            self.flush()
        return True

    def take(self, encoded: bytes) -> None:
        frame = _decode(encoded)
        if self._frames and not self._belongs(frame):
            self._write(final=True)
        last, self._last = self._last, msgspec.structs.replace(frame)
        if last and frame.fields_before == NIL:
            self._last.fields_before = last.fields
        if last and frame.held_before == NIL:
            self._last.held_before = last.held
        if not self._frames:
            self._before_part, frame = last, self._last  # a part stands alone
        self._frames.append(frame)
        self._bytes += len(encoded)

    def _belongs(self, frame: Frame) -> bool:
        first, last = self._frames[0], self._frames[-1]
        clock_step_s = abs((frame.wall - frame.now) - (first.wall - first.now))
        return (
            (frame.role, frame.tenure) == (first.role, first.tenure)
            and frame.revision >= last.revision
            and frame.now - first.now < PART_S
            and frame.now - last.now < least_gap_s(self._layout.cycle_s)
            and clock_step_s < CLOCK_STEP_S
            and self._bytes < MOST_PART_BYTES
        )

    @property
    def has_unstored(self) -> bool:
        return len(self._frames) > self._stored

    def flush(self) -> None:
        if self.has_unstored:
            self._write(final=False)

    def _write(self, final: bool) -> None:
        """At its end a part is packed again as one block, which is several times smaller."""
        frames, report, fresh = self._frames, self.report, len(self._frames) - self._stored
        block = pack(frames if final else frames[self._stored :], tightly=final)
        summary = self._summary() if final else None
        try:
            self._file = self._file or self._store.begin_part()
            self._store.make_room(len(block) + len(summary or b""))
            self._file.write(entry(self._layout, frames), self._packed_layout, block, summary)
            report.problem, self._stored = "", len(frames)
        except (OSError, sqlite3.Error) as error:
            report.dropped += fresh
            report.problem = f"nothing is recorded: {getattr(error, 'strerror', None) or error}"
            with contextlib.suppress(OSError, sqlite3.Error):
                self._store.close()
            final = True
        report.handled += fresh
        with contextlib.suppress(OSError):
            report.stored_bytes = self._store.size_bytes
        if final:
            self._file, self._frames, self._stored, self._bytes = None, [], 0, 0

    def _summary(self) -> bytes:
        return pack(summarize(self._layout, self._frames, self._before_part), tightly=True)

    def end_part(self) -> None:
        self.flush()
        if self._frames:
            self._write(final=True)

    def close(self) -> None:
        self.end_part()
        self._store.close()


def _serve(scribe: Scribe, store: Store) -> bool:
    """Messages come with their length: the layout, frames, and at a clean stop an empty one.

    Returns whether that came.
    """
    buffer, opened, flush_at, pipe = bytearray(), False, 0.0, select.poll()
    pipe.register(0, select.POLLIN)
    data = b""
    os.set_blocking(1, False)
    while True:
        is_busy = len(data) >= BUSY_BYTES
        if not is_busy:  # to wake a reader that waits on the pipe would cost the cycle more
            time.sleep(NAP_S)
        data = b""
        for _, events in pipe.poll(1000 * NAP_S if is_busy else 0):
            store.is_sealed = bool(events & select.POLLHUP)
            if not (data := os.read(0, PIPE_BYTES)):
                return False
            buffer += data
        while len(buffer) >= 4 and len(buffer) >= (end := 4 + int.from_bytes(buffer[:4])):
            if end == 4:
                return True
            (scribe.take if opened else scribe.open)(bytes(buffer[4:end]))
            del buffer[:end]
            opened = True
        if scribe.has_unstored and time.monotonic() >= flush_at:
            flush_at = time.monotonic() + FLUSH_S
            scribe.flush()
            with contextlib.suppress(OSError):
                os.write(1, msgspec.json.encode(scribe.report) + b"\n")


def main(folder: Path, max_mb: int, keep_free_mb: int) -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGABRT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # the controller's last cycles are still to come
    with contextlib.suppress(OSError):  # the first write will name what is wrong
        fcntl.flock(os.open(folder, os.O_DIRECTORY), fcntl.LOCK_EX)  # the last scribe may linger
    store = Store(folder, max_mb, keep_free_mb)
    scribe = Scribe(store)
    if _serve(scribe, store):
        store.is_sealed = False
        scribe.close()
    else:
        # Whoever killed the controller may be copying or removing its folder. So no file comes or
        # goes from here on, which closing the database would make happen.
        scribe.end_part()
        os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
