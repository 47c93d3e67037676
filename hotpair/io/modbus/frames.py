"""Modbus on the wire. The PDU codecs are pymodbus's; its framers cannot overhear a bus."""

import struct
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

from msgspec import Meta
from pymodbus.framer import FramerRTU

from hotpair.errors import BadKey
from hotpair.host.address import Parity
from hotpair.io.bus.dialect import BusSettings, Dialect, Frame, Kind, Station

READ_BITS, READ_WORDS, WRITE_BITS, WRITE_WORDS = (1, 2), (3, 4), 15, 16
EXCEPTION = 0x80
LONGEST_FRAME = 260
_IDLE_LINE = b"\x00\xff"
_MBAP = struct.Struct("!HHHB")  # transaction, protocol, length, unit


class Span(NamedTuple):
    """What a request is about."""

    function: int
    start: int
    size: int

    @classmethod
    def of(cls, pdu: bytes) -> "Span":
        return cls(*struct.unpack("!BHH", pdu[:5].ljust(5, b"\0")))

    @property
    def data_bytes(self) -> int:
        return (self.size + 7) // 8 if self.function in (*READ_BITS, WRITE_BITS) else 2 * self.size

    @property
    def reply_bytes(self) -> int:
        return 2 + self.data_bytes if self.function in READ_BITS + READ_WORDS else 5


def _crc(data: bytes) -> bytes:
    return FramerRTU.compute_CRC(data).to_bytes(2)


class RtuFramer:
    """Finds frames by length and CRC, since batching hides the gaps between them."""

    def __init__(self) -> None:
        self._buffer = b""
        self._asked = b""

    @property
    def mid_frame(self) -> bool:
        return bool(self._buffer)

    def sent(self, request: bytes) -> None:
        self._asked = request

    def reset(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[Frame]:
        frames: list[Frame] = []
        self._buffer += data
        while len(buffer := self._buffer.lstrip(_IDLE_LINE)) >= 2:
            shapes = self._shapes(buffer)
            for kind, size in shapes:
                if len(buffer) >= size and _crc(buffer[: size - 2]) == buffer[size - 2 : size]:
                    frames.append(Frame(kind, buffer[:size], buffer[0]))
                    self._asked = buffer[:size] if kind is Kind.REQUEST else b""
                    self._buffer = buffer[size:]
                    break
            else:
                if any(size > len(buffer) for _, size in shapes):
                    break
                if not frames or frames[-1].kind is not Kind.NOISE:
                    frames.append(Frame(Kind.NOISE, buffer[:1]))
                self._buffer = buffer[1:]
        self._buffer = self._buffer.lstrip(_IDLE_LINE)
        return frames

    def _shapes(self, buffer: bytes) -> list[tuple[Kind, int]]:
        shapes, asked, span = [], self._asked, Span.of(buffer[1:])
        writes = span.function in (WRITE_BITS, WRITE_WORDS)
        if span.function in (*READ_BITS, *READ_WORDS, 5, 6):
            shapes.append((Kind.REQUEST, 8))
        elif writes and (len(buffer) < 7 or buffer[6] == span.data_bytes):
            shapes.append((Kind.REQUEST, 9 + span.data_bytes * (len(buffer) >= 7)))
        if asked and buffer[0] == asked[0] and span.function & ~EXCEPTION == asked[1]:
            size = 2 if span.function & EXCEPTION else Span.of(asked[1:]).reply_bytes
            shapes.append((Kind.REPLY, min(3 + size, LONGEST_FRAME)))
        return shapes


class TcpFramer:
    """An end that sends requests gets only replies, and the other way round."""

    def __init__(self) -> None:
        self._buffer = b""
        self._kind = Kind.REQUEST

    @property
    def mid_frame(self) -> bool:
        return bool(self._buffer)

    def sent(self, request: bytes) -> None:
        self._kind = Kind.REPLY

    def reset(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[Frame]:
        frames = []
        self._buffer += data
        while len(self._buffer) >= _MBAP.size:
            _, protocol, length, unit = _MBAP.unpack_from(self._buffer)
            if protocol or not 2 <= length <= LONGEST_FRAME - 6:
                frames.append(Frame(Kind.NOISE, self._buffer[:LONGEST_FRAME]))
                self.reset()
            elif len(self._buffer) >= 6 + length:
                frames.append(Frame(self._kind, self._buffer[: 6 + length], unit))
                self._buffer = self._buffer[6 + length :]
            else:
                break
        return frames


class ModbusDialect(Dialect):
    longest_frame = LONGEST_FRAME

    def stations(self, devices: Sequence[Any]) -> dict[int, Station]:
        for device in devices:
            if self.shared and not 1 <= device.address <= 247:  # 0 would be a broadcast
                raise BadKey(f"device.{device.name}.address", "on Modbus RTU it is from 1 to 247")
            device.speak(type(self))
        return super().stations(devices)

    @staticmethod
    @abstractmethod
    def wrap(unit: int, pdu: bytes, transaction: int) -> bytes: ...

    @staticmethod
    @abstractmethod
    def pdu(frame: bytes) -> bytes: ...


class RtuSettings(BusSettings, kw_only=True, frozen=True):
    parity: Parity = "even"


class ModbusRtu(ModbusDialect):
    Settings = RtuSettings
    late_replies = True

    @staticmethod
    def wrap(unit: int, pdu: bytes, transaction: int) -> bytes:
        return bytes([unit]) + pdu + _crc(bytes([unit]) + pdu)

    @staticmethod
    def pdu(frame: bytes) -> bytes:
        return frame[1:-2]

    def framer(self) -> RtuFramer:
        return RtuFramer()

    def address_of(self, request: bytes) -> int:
        return request[0]

    def answers(self, request: bytes, reply: Frame) -> bool:
        return reply.address == request[0]

    def gap_s(self) -> float:
        return max(self.wire_s(3.5), 0.00175)


class TcpSettings(BusSettings, kw_only=True, frozen=True):
    reply_ms: Annotated[int, Meta(ge=1, le=2000)] = 250


class ModbusTcp(ModbusDialect):
    Settings = TcpSettings
    shared = False

    @staticmethod
    def wrap(unit: int, pdu: bytes, transaction: int) -> bytes:
        return _MBAP.pack(transaction & 0xFFFF, 0, 1 + len(pdu), unit) + pdu

    @staticmethod
    def pdu(frame: bytes) -> bytes:
        return frame[_MBAP.size :]

    def framer(self) -> TcpFramer:
        return TcpFramer()

    def address_of(self, request: bytes) -> int:
        return request[6]

    def answers(self, request: bytes, reply: Frame) -> bool:
        return reply.data[:2] == request[:2] and reply.address == request[6]

    def wire_s(self, byte_count: float) -> float:
        return 0.0

    def only_reads(self, request: bytes) -> bool:
        return Span.of(self.pdu(request)).function in READ_BITS + READ_WORDS
