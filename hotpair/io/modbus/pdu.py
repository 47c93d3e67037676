"""Requests and replies, as the Modbus Application Protocol V1.1b3 lays them out."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
READ_BITS, READS = (1, 2), (1, 2, 3, 4)
WRITE_BIT, WRITE_WORD, WRITE_BITS, WRITE_WORDS = 5, 6, 15, 16
SINGLE_WRITES, GROUP_WRITES = (WRITE_BIT, WRITE_WORD), (WRITE_BITS, WRITE_WORDS)
MOST_WORDS_READ, MOST_BITS_READ = 125, 2000
EXCEPTION = 0x80
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, DEVICE_FAILURE = 1, 2, 4
BUSY, UNREACHED = (5, 6), (10, 11)
EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working on it",
    6: "busy",
    8: "memory parity error",
    10: "the gateway has no path to it",
    11: "its gateway gets no reply",
}
_COIL_ON = 0xFF00
_HEAD = struct.Struct("!BHH")


class Span(NamedTuple):
    """What a request is about."""

    function: int
    start: int
    size: int

    @classmethod
    def of(cls, pdu: bytes) -> "Span":
        function, start, size = _HEAD.unpack_from(pdu.ljust(5, b"\0"))
        return cls(function, start, 1 if function in SINGLE_WRITES else size)

    @property
    def of_bits(self) -> bool:
        return self.function in (*READ_BITS, WRITE_BIT, WRITE_BITS)

    @property
    def cells(self) -> range:
        return range(self.start, self.start + self.size)

    @property
    def data_bytes(self) -> int:
        return (self.size + 7) // 8 if self.of_bits else 2 * self.size

    @property
    def head(self) -> bytes:
        """The whole of a read request, and the start of a group write."""
        return _HEAD.pack(*self)

    def unpack(self, data: bytes) -> Sequence[int]:
        if self.of_bits:
            bits = int.from_bytes(data, "little")
            return [bits >> n & 1 for n in range(self.size)]
        return struct.unpack(f"!{self.size}H", data)

    def __str__(self) -> str:
        return f"function {self.function} at address {self.start}"


def write_request(span: Span, cells: Sequence[int]) -> bytes:
    if span.function == WRITE_BIT:
        return _HEAD.pack(WRITE_BIT, span.start, _COIL_ON if cells[0] else 0)
    if span.function == WRITE_WORD:
        return _HEAD.pack(WRITE_WORD, span.start, cells[0])
    if span.of_bits:
        data = sum(cell << n for n, cell in enumerate(cells)).to_bytes(span.data_bytes, "little")
    else:
        data = struct.pack(f"!{span.size}H", *cells)
    return span.head + bytes([len(data)]) + data


def written_cells(request: bytes) -> Sequence[int] | None:
    """What a write request carries; None if it is no sound write."""
    span = Span.of(request)
    if span.function in SINGLE_WRITES and len(request) == 5:
        value = int.from_bytes(request[3:])
        return [int(value == _COIL_ON) if span.of_bits else value]
    if span.function in GROUP_WRITES and len(request) == 6 + span.data_bytes:
        return span.unpack(request[6:])
    return None


def exception_in(request: bytes, reply: bytes) -> int | None:
    return reply[1] if len(reply) == 2 and reply[0] == request[0] | EXCEPTION else None


def misfit(request: bytes, reply: bytes) -> str:
    """Why this is no proper reply to the request; empty if it is one."""
    span = Span.of(request)
    if exception_in(request, reply) is not None:
        return ""
    if reply[0] != span.function:
        return f"{span} was answered with function {reply[0]}"
    if span.function not in READS:
        return "" if reply == request[:5] else f"{span} was acknowledged as {reply[:9].hex(' ')}"
    if len(reply) - 2 != span.data_bytes:
        return f"{span} was answered with {max(0, len(reply) - 2)} bytes, not {span.data_bytes}"
    return "" if reply[1] == span.data_bytes else f"{span} was answered with a wrong byte count"
