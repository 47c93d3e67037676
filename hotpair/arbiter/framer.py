"""Finds UCR-2 frames in a byte stream that may slip.

A window across two frames can pass the checksum, and a gap proves nothing, so alignment is
trusted on evidence alone. A new alignment takes two good frames in a row. A frame that two
others could have formed between them waits for the next frame to bear it out.
"""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Generic, TypeVar

from hotpair.arbiter.frames import FRAME_BYTES, Report, Status

F = TypeVar("F")


def _straddlers(frames: Collection[bytes], neighbours: Collection[bytes]) -> frozenset[bytes]:
    heads = {frame[:size] for frame in neighbours for size in (1, 2)}
    tails = {frame[-size:] for frame in neighbours for size in (1, 2)}
    return frozenset(f for f in frames for cut in (1, 2) if f[:cut] in tails and f[cut:] in heads)


class Framer(Generic[F]):
    def __init__(self, frames: Mapping[bytes, F], straddlers: frozenset[bytes], wary: bool) -> None:
        self._frames = frames
        self._straddlers = straddlers
        self._wary = wary  # lost bytes can yield a straddler with no damage seen before it
        self._recent = b""
        self._since_boundary = 0
        self._in_doubt = True
        self._trusted = b""
        self._held: bytes | None = None

    def feed(self, data: bytes) -> list[F | None]:
        """The frames that these bytes complete; None stands for a damaged one."""
        found: list[F | None] = []
        for index in range(len(data)):
            self._recent = self._recent[1 - 2 * FRAME_BYTES :] + data[index : index + 1]
            self._since_boundary += 1
            earlier, window = self._recent[:-FRAME_BYTES], self._recent[-FRAME_BYTES:]
            if self._since_boundary == FRAME_BYTES:
                found += self._at_boundary(window)
            elif self._in_doubt and window in self._frames and earlier in self._frames:
                found += self._trust(earlier, window)
        return found

    def _at_boundary(self, window: bytes) -> list[F | None]:
        self._since_boundary = 0
        if window not in self._frames:
            self._in_doubt, self._held = True, None
            return [None]
        if self._held:
            return self._trust(self._held, window)
        suspect = self._in_doubt or (self._wary and window != self._trusted)
        if suspect and window in self._straddlers:
            self._in_doubt, self._held = True, window
            return []
        return self._trust(window)

    def _trust(self, *frames: bytes) -> list[F | None]:
        self._since_boundary, self._in_doubt, self._held = 0, False, None
        self._trusted = frames[-1]
        return [self._frames[frame] for frame in frames]


@cache
def _statuses() -> tuple[dict[bytes, Status], frozenset[bytes]]:
    frames = Status.every()
    return frames, _straddlers(frames, [raw for raw, status in frames.items() if status.master])


@cache
def _reports() -> tuple[dict[bytes, Report], frozenset[bytes]]:
    frames = Report.every()
    return frames, _straddlers(frames, frames)


def status_framer() -> Framer[Status]:
    return Framer(*_statuses(), wary=True)


def report_framer() -> Framer[Report]:
    """Not wary: holding back ordinary counts would break the arbiter's timing."""
    return Framer(*_reports(), wary=False)
