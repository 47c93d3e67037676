"""Cuts a Modbus RTU line into frames by length and CRC, since batching hides the gaps.

Nothing in a frame says which way it goes, and the bytes alone often fit both. A frame with a good
CRC keeps it when a zero follows, so a 7-byte reply and a NUL make a request, as do the first eight
bytes of one 9-byte reply in 256. The reply to function 5 or 6 is its request. So readings are
tried in order of likelihood, and a likelier one that needs more bytes is waited for:

1. the echo of our own request;
2. the reply that is due;
3. a request that has been heard before;
4. a late or doubled reply to a recent request;
5. any other request;
6. any other reply from the unit that was asked.
"""

from collections import deque
from collections.abc import Iterator

from hotpair.io.bus.dialect import IDLE_LINE, Frame, Kind
from hotpair.io.modbus.pdu import (
    EXCEPTION,
    GROUP_WRITES,
    MOST_BITS_READ,
    MOST_WORDS_READ,
    READS,
    SINGLE_WRITES,
    Span,
)

LONGEST_FRAME = 260
_RECENT_REQUESTS = 16
_KNOWN_REQUESTS = 256


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value = value >> 8 ^ _CRC_TABLE[(value ^ byte) & 0xFF]
    return value.to_bytes(2, "little")


def _begins_alike(one: bytes, other: bytes) -> bool:
    return one.startswith(other) or other.startswith(one)


def _reply_size(request: bytes, buffer: bytes) -> int | None:
    """The size of the reply to `request`, if the buffer begins like one."""
    if buffer[:2] == bytes([request[0], request[1] | EXCEPTION]):
        return 5
    span = Span.of(request[1:])
    if span.function not in READS:
        return 8 if _begins_alike(buffer, request[:6]) else None
    head = request[:2] + bytes([span.data_bytes & 0xFF])
    return 5 + span.data_bytes if _begins_alike(buffer, head) else None


def _any_request_size(buffer: bytes) -> int | None:
    span = Span.of(buffer[1:])
    if span.function in READS:
        most = MOST_BITS_READ if span.of_bits else MOST_WORDS_READ
        return 8 if len(buffer) < 6 or 1 <= span.size <= most else None
    if span.function in GROUP_WRITES:
        if len(buffer) < 7:
            return 9
        return 9 + buffer[6] if buffer[6] == span.data_bytes else None
    return 8 if span.function in SINGLE_WRITES else None


def _any_reply_size(buffer: bytes) -> int | None:
    if buffer[1] in READS:
        return 5 + buffer[2] if len(buffer) > 2 else 5
    if buffer[1] ^ EXCEPTION in READS + SINGLE_WRITES + GROUP_WRITES:
        return 5
    return 8 if buffer[1] in SINGLE_WRITES + GROUP_WRITES else None


class _Misfit(Frame):
    """A sound reply from the unit that was asked, which fits nothing that was asked of it."""


def answers(request: bytes, reply: Frame) -> bool:
    """Whether the reply has this request's unit, function and length, or nobody's."""
    if isinstance(reply, _Misfit):
        return reply.address == request[0]
    return _reply_size(request, reply.data) == len(reply.data)


class RtuFramer:
    def __init__(self) -> None:
        self._buffer = b""
        self._due = b""  # the request whose reply is awaited
        self._echo = b""  # our own request, until it or anything else has come back
        self._echoes: bool | None = None  # whether the adapter gives us our own bytes back
        self._ours: deque[bytes] = deque(maxlen=_RECENT_REQUESTS)
        self._overheard: deque[bytes] = deque(maxlen=_RECENT_REQUESTS)  # and left unanswered
        self._theirs: deque[bytes] = deque(maxlen=_KNOWN_REQUESTS)

    @property
    def mid_frame(self) -> bool:
        return bool(self._buffer)

    def sent(self, request: bytes) -> None:
        self._due = self._echo = request
        self._ours.append(request)
        self._theirs.clear()

    def reset(self) -> None:
        if self._echo and self._echoes is None:
            self._echoes = False
        self._give_up()
        self._buffer = self._echo = b""

    def feed(self, data: bytes) -> list[Frame]:
        frames: list[Frame] = []
        self._buffer = (self._buffer + data).lstrip(IDLE_LINE)
        while len(self._buffer) >= 2 and (frame := self._next_frame()):
            self._buffer = self._buffer[len(frame.data) :].lstrip(IDLE_LINE)
            self._follow(frame)
            more_noise = frames and frame.kind is Kind.NOISE and frames[-1].kind is Kind.NOISE
            if not more_noise:
                frames.append(frame)
        return frames

    def _next_frame(self) -> Frame | None:
        buffer = self._buffer
        for kind, size in self._readings(buffer):
            if size is None:
                continue
            if size > len(buffer):
                return None
            if crc(buffer[:size]) == b"\0\0":
                return (Frame if kind else _Misfit)(kind or Kind.REPLY, buffer[:size], buffer[0])
        return Frame(Kind.NOISE, buffer[:1])

    def _readings(self, buffer: bytes) -> Iterator[tuple[Kind | None, int | None]]:
        """What the next frame may be, and its size if so. A misfit has no kind."""
        echo, due = self._echo, self._due
        if echo and self._echoes is not False and _begins_alike(buffer, echo):
            yield Kind.REQUEST, len(echo)
        if due:
            yield Kind.REPLY, _reply_size(due, buffer)
        if buffer[:8] in self._theirs:
            yield Kind.REQUEST, 8
        for request in self._ours:
            yield Kind.REPLY, _reply_size(request, buffer)
        for request in self._overheard:
            yield Kind.REPLY, _reply_size(request, buffer)
        wrong_acknowledgement = self._ours and buffer[1] in SINGLE_WRITES and buffer[:2] == due[:2]
        if not wrong_acknowledgement:
            yield Kind.REQUEST, _any_request_size(buffer)
        if due[:1] == buffer[:1]:
            yield None, _any_reply_size(buffer)

    def _follow(self, frame: Frame) -> None:
        echo, self._echo = self._echo, b""
        if frame.kind is Kind.REQUEST and frame.data == echo:
            if echo[1] not in SINGLE_WRITES:
                self._echoes = True
        elif frame.kind is Kind.REQUEST:
            self._ours.clear()
            self._give_up()
            self._due = frame.data
            if frame.data[1] in READS and frame.data not in self._theirs:
                self._theirs.append(frame.data)
        elif frame.kind is Kind.REPLY and self._due and _reply_size(self._due, frame.data):
            self._due = b""
            if echo:
                self._echoes = False
        elif frame.kind is Kind.REPLY:
            self._echo = echo  # a late reply may come ahead of the echo

    def _give_up(self) -> None:
        # A second copy of the other side's function 5 or 6 is more likely its retry.
        if self._due and not self._ours and self._due[1] not in SINGLE_WRITES:
            self._overheard.append(self._due)
        self._due = b""
