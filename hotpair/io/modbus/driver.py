"""A Modbus device whose points are declared in `plant.toml`."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from msgspec import Meta
from pymodbus.pdu import DecodePDU

from hotpair.errors import BadKey, suggest
from hotpair.io.device.driver import Device, DeviceSettings
from hotpair.io.device.points import Input, Output, Point
from hotpair.io.device.scan import BadReply, Scan
from hotpair.io.modbus.frames import (
    EXCEPTION,
    READ_BITS,
    WRITE_BITS,
    WRITE_WORDS,
    ModbusDialect,
    ModbusTcp,
    Span,
)
from hotpair.io.modbus.points import READ_FUNCTIONS, PointTable, batches, read_batches

MOST_POINTS = 2000
MOST_CELLS_WRITTEN = 16  # a write has to fit into the lease
EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_DEVICE_FAILURE = 4
_NO_ANSWER = (5, 6, 10, 11)  # the device is busy, or a gateway does not reach it
_WRITTEN = {WRITE_BITS: "coil", WRITE_WORDS: "holding"}
_TABLES = {function: table for table, function in READ_FUNCTIONS.items()} | _WRITTEN
_requests, _replies = DecodePDU(is_server=True), DecodePDU(is_server=False)


class ModbusSettings(DeviceSettings, kw_only=True, frozen=True):
    points: dict[str, PointTable]
    read_gap: Annotated[int, Meta(ge=0, le=100)] = 0  # undeclared addresses that a read may span

    def __post_init__(self) -> None:
        if not 0 < len(self.points) <= MOST_POINTS:
            raise BadKey("points", f"declare from 1 to {MOST_POINTS} points")
        written: dict[tuple[str, int], str] = {}
        for name, point in self.points.items():
            if (
                not name.isidentifier()
                or name[0] == "_"
                or name in _RESERVED
                or hasattr(Modbus, name)
            ):
                raise BadKey(f"points.{name}", "a program could not use this name; choose another")
            for cell in point.cells if point.output else ():
                if (other := written.setdefault((point.table, cell), name)) != name:
                    raise BadKey(f"points.{name}.address", f"it overlaps the output {other}")
            if point.fallback is not None:
                try:
                    Point(point.kind, "", "it").checked(_fallback(point))
                except ValueError as error:
                    raise BadKey(f"points.{name}.fallback", str(error)) from None


_RESERVED = ("name", "settings", "address", "memory", "image", "problem", "longest_request")


def _fallback(point: PointTable) -> Any:
    value = point.fallback
    return int(value) if isinstance(value, float) and value.is_integer() else value


class Modbus(Device):
    protocols = ("modbus-tcp", "modbus-rtu")
    Settings = ModbusSettings
    settings: ModbusSettings

    def __init__(self, name: str, settings: ModbusSettings) -> None:
        self._dialect: type[ModbusDialect] = ModbusTcp
        self._reads = read_batches(settings.points.values(), settings.read_gap)
        self._read_back: dict[str, Sequence[int]] = {}
        self._transaction = 0
        self._refused: Span | None = None
        self._unanswered = 0  # the read with which the next scan begins
        written = sum(len(point.cells) for point in settings.points.values() if point.output)
        self.longest_request = 9 + 2 * min(written, MOST_CELLS_WRITTEN)
        super().__init__(name, settings)

    def points(self) -> Iterator[Point]:
        for name, point in self.settings.points.items():
            if point.output:
                unknown = point.decode([0] * len(point.cells))
                yield Output(unknown, point.unit, kind=point.kind, name=name)
            else:
                yield Input(point.kind, point.unit, name=name)

    def __getattr__(self, name: str) -> Any:
        """A point: a `Reading` for an input, a plain value for an output."""
        if name[0] == "_" or name in _RESERVED:
            raise AttributeError(name)
        if name not in (points := self.image.points):
            raise AttributeError(f"{self.name} has no point {name!r}; {suggest(name, points)}")
        return self.image.output(name) if name in self.image.outputs else self.image.read(name)

    def __setattr__(self, name: str, value: object) -> None:
        if "image" not in vars(self) or name not in self.image.points:
            super().__setattr__(name, value)
        elif name in self.image.outputs:
            self.image.set_output(name, value)
        else:
            raise AttributeError(f"{self.name}.{name} is an input; declare it with output = true")

    def speak(self, dialect: type[ModbusDialect]) -> None:
        self._dialect = dialect

    def fall_back(self) -> None:
        for name, point in self.settings.points.items():
            if point.fallback is not None:
                self.image.set_output(name, _fallback(point))

    def scan(self) -> Scan:
        # RTU replies do not say what they answer, so a late one must meet the same request.
        for index in range(self._unanswered, len(self._reads)):
            span, self._unanswered = self._reads[index], index
            pdu = bytes([span.function]) + span.start.to_bytes(2) + span.size.to_bytes(2)
            if not (yield self._frame(pdu)):
                self._unanswered = index * (self._dialect is not ModbusTcp and self.ok)
                return
        self._unanswered = 0
        for function in _WRITTEN:
            for span in batches(function, self._changes(function).values(), MOST_CELLS_WRITTEN):
                if not (yield self._frame(self._write(span))):
                    return

    def _frame(self, pdu: bytes) -> bytes:
        self._transaction += 1
        return self._dialect.wrap(self.address, pdu, self._transaction)

    def _changes(self, function: int) -> dict[str, range]:
        published, points = self.image.published or {}, self.settings.points
        return {
            name: points[name].cells
            for name, cells in self._read_back.items()
            if points[name].table == _WRITTEN[function]
            and name in published
            and points[name].encode(published[name]) != cells
        }

    def _write(self, span: Span) -> bytes:
        cells, published = [0] * span.size, self.image.published or {}
        for name, point in self._within(span):
            if point.output:
                at = point.address - span.start
                cells[at : at + len(point.cells)] = point.encode(published[name])
        if span.function == WRITE_BITS:
            data = sum(cell << n for n, cell in enumerate(cells)).to_bytes(
                span.data_bytes, "little"
            )
        else:
            data = b"".join(cell.to_bytes(2) for cell in cells)
        head = bytes([span.function]) + span.start.to_bytes(2) + span.size.to_bytes(2)
        return head + bytes([len(data)]) + data

    def _within(self, span: Span) -> Iterator[tuple[str, PointTable]]:
        table, end = _TABLES[span.function], span.start + span.size
        for name, point in self.settings.points.items():
            if point.table == table and span.start <= point.address and point.cells.stop <= end:
                yield name, point

    def hear(self, request: bytes, reply: bytes) -> None:
        asked, answer = self._dialect.pdu(request), self._dialect.pdu(reply)
        span = Span.of(asked)
        if span.function not in _TABLES:
            raise BadReply("not a request that hotpair makes")
        if len(answer) == 2 and answer[0] == span.function | EXCEPTION:
            self._take_exception(span, answer[1])
            return
        if span.function in _WRITTEN:
            sound = answer == asked[:5] and len(asked) == 6 + span.data_bytes
            message = _requests.decode(asked) if sound else None
        else:
            sound = len(answer) == span.reply_bytes and answer[0] == span.function
            message = _replies.decode(answer) if sound and answer[1] == span.data_bytes else None
        if message is None:
            raise BadReply("the reply does not fit the request")
        cells = message.bits if span.function in (*READ_BITS, WRITE_BITS) else message.registers
        if len(cells) < span.size:
            raise BadReply("the reply is short")
        self._take(span, [int(cell) for cell in cells])

    def _take_exception(self, span: Span, code: int) -> None:
        if code in _NO_ANSWER:
            raise BadReply("the device is busy or out of the gateway's reach")
        why, self._refused = EXCEPTIONS.get(code, f"exception {code}"), span
        self.problem = f"function {span.function} at address {span.start}: {why}"
        if span.function in _WRITTEN:
            return
        inputs = [name for name, point in self._within(span) if not point.output]
        if code != _DEVICE_FAILURE:  # one refused request must not stop a batch
            inputs = [name for name in inputs if self.image.measured(name) is None]
        self.image.update(dict.fromkeys(inputs))

    def _take(self, span: Span, cells: list[int]) -> None:
        if span == self._refused:
            self._refused, self.problem = None, ""
        inputs: dict[str, Any] = {}
        outputs: dict[str, Any] = {}
        for name, point in self._within(span):
            own = cells[point.address - span.start :][: len(point.cells)]
            value = point.decode(own)
            if point.output:
                self._read_back[name] = own
                outputs |= {} if value is None else {name: value}
            elif span.function not in _WRITTEN:
                inputs[name] = value
        self.image.update(inputs)
        self.image.found(outputs)
