"""Modbus RTU and Modbus TCP as dialects of a bus: what is wrapped around a request."""

import struct
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from msgspec import Meta

from hotpair.errors import BadKey
from hotpair.host.address import Parity
from hotpair.io.bus.dialect import BusSettings, Dialect, Frame, Kind, Station
from hotpair.io.modbus import rtu
from hotpair.io.modbus.pdu import READ_FUNCTIONS, READS, Span
from hotpair.io.modbus.points import PointTable
from hotpair.io.modbus.rtu import LONGEST_FRAME, RtuFramer, crc

_MBAP = struct.Struct("!HHHB")  # transaction, protocol, length, unit
_WRITE_IDS = 0x8000  # reads have the transaction identifiers below it


class Transactions:
    """Numbers a device's requests.

    Some gateways send every reply to all their clients, and a reply does not repeat the address
    that was read. So each address has numbers of its own, the same on both sides: the reply to
    the other side can then pass only for one to the very same read.
    """

    def __init__(self, points: Iterable[PointTable]) -> None:
        places = (point.read_place for point in points)
        starts = sorted({(READ_FUNCTIONS[p.table], p.cells.start) for p in places if p})
        self._rank = {Span(*start, 0).head[:3]: n for n, start in enumerate(starts)}
        self._ranks = len(starts) or 1
        self._counts: dict[int | None, int] = {}

    def next(self, request: bytes) -> int:
        rank = self._rank.get(request[:3])
        count = self._counts[rank] = self._counts.get(rank, 0) + 1
        if rank is None:
            return _WRITE_IDS + count % _WRITE_IDS
        return count % (_WRITE_IDS // self._ranks) * self._ranks + rank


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
        return bytes([unit]) + pdu + crc(bytes([unit]) + pdu)

    @staticmethod
    def pdu(frame: bytes) -> bytes:
        return frame[1:-2]

    def framer(self) -> RtuFramer:
        return RtuFramer()

    def address_of(self, request: bytes) -> int:
        return request[0]

    def answers(self, request: bytes, reply: Frame) -> bool:
        return rtu.answers(request, reply)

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
        return len(request) > _MBAP.size and request[_MBAP.size] in READS
