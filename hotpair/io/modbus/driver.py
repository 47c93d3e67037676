"""A Modbus device, whose points are declared in a class or in `plant.toml`."""

from collections.abc import Generator, Iterator, Mapping
from typing import Any, ClassVar

from hotpair.errors import BadKey, suggest
from hotpair.io.device.driver import Device
from hotpair.io.device.points import Input, Point
from hotpair.io.device.scan import BadReply, NoAnswer, Scan, Write
from hotpair.io.modbus import pdu
from hotpair.io.modbus.blocks import Block
from hotpair.io.modbus.declared import EncodedOutput, ModbusInput, ModbusOutput
from hotpair.io.modbus.frames import ModbusDialect, ModbusTcp, Transactions
from hotpair.io.modbus.inputs import Inputs, reason
from hotpair.io.modbus.pdu import Span
from hotpair.io.modbus.reads import Result, plan_reads
from hotpair.io.modbus.settings import ModbusDeviceSettings, ModbusSettings
from hotpair.io.modbus.writes import Writer

MOST_BLOCKS_KEPT = 8000  # a listener cannot know which reads another master will make
_RESERVED = ("name", "settings", "address", "memory", "image", "problem", "longest_request")
# No point in plant.toml may have these names. The list must not grow: see `for_programs`.
_TAKEN = {"Memory", "Settings", "protocols", "ok", "devices", "points", "speak", *_RESERVED}
_TAKEN |= {"scan", "hear", "resume", "tick", "fall_back"}


def _exception_in(request: bytes, reply: bytes) -> int | None:
    """The code with which the device refuses, if it does. Raises for what is no answer at all."""
    if why := pdu.misfit(request, reply):
        raise BadReply(why)
    code = pdu.exception_in(request, reply)
    if code in pdu.BUSY or code in pdu.UNREACHED:
        raise NoAnswer(pdu.EXCEPTIONS[code])
    return code


class ModbusDevice(Device):
    """Subclass it with `ModbusInput` and `ModbusOutput` attributes to declare a type of device.

    Class keywords are the type's defaults for the keys of its `[device]` table.
    """

    protocols = ("modbus-tcp", "modbus-rtu")
    Settings: ClassVar[type[ModbusDeviceSettings]] = ModbusDeviceSettings
    settings: ModbusDeviceSettings

    def __init_subclass__(cls, **defaults: Any) -> None:
        super().__init_subclass__()
        members = {n: v for base in reversed(cls.__mro__) for n, v in vars(base).items()}
        typed = {n: v for n, v in members.items() if isinstance(v, ModbusInput | ModbusOutput)}
        if typed or defaults:
            layouts = {name: point.layout for name, point in typed.items()}
            cls.Settings = cls.Settings.for_class(layouts, defaults)

    def __init__(self, name: str, settings: ModbusDeviceSettings) -> None:
        self._points = settings.all_points
        for point in self._points:
            unusable = not point.isidentifier() or point[0] == "_"
            replaces_member = point in settings.class_points and hasattr(ModbusDevice, point)
            if unusable or point in _TAKEN or replaces_member:
                raise BadKey(f"points.{point}", "a program could not use this name; choose another")
        self._dialect: type[ModbusDialect] = ModbusTcp
        self._groups = plan_reads(settings)
        self._blocks: dict[bytes, Block] = {}
        self._writer = Writer(settings)
        self._transactions = Transactions(self._points.values())
        self.drops_outputs_after_s = settings.watchdog_s
        self._lags_until: dict[str, float] = {}
        self.confirm_s = 2 * max(point.read_lag_s for point in self._points.values())
        self.longest_request = self._writer.longest_request
        super().__init__(name, settings)
        self._inputs = Inputs(settings, self.image)

    def points(self) -> Iterator[Point]:
        for name, point in self._points.items():
            if point.output:
                yield EncodedOutput(name, point)
            else:
                yield Input(point.kind, point.unit, name=name)

    def speak(self, dialect: type[ModbusDialect]) -> None:
        self._dialect = dialect

    def fall_back(self) -> None:
        for name, point in self.image.outputs.items():
            if point.safe is not None:
                self.image.set_output(name, point.safe)

    def as_stored(self, name: str, value: Any) -> Any:
        return self._points[name].as_stored(value)

    def scan_sizes(self) -> list[tuple[int, int]]:
        return [(8, 5 + group.span.data_bytes) for group in self._groups]

    def subject_of(self, request: bytes) -> str:
        asked = self._dialect.pdu(request)
        if asked[0] not in pdu.READS:
            span = Span.of(asked)
            return f"writing {'coil' if span.of_bits else 'register'} {span.start}"
        block = self._block(asked)
        return "" if block.is_group else block.subject  # a group that is ignored gets halved

    # Asking

    def scan(self) -> Scan:
        if (yield from self._read_all(until_return=True)):
            for group in self._groups:  # they were halved for a silence that was not theirs
                group.try_whole()
            yield from self._read_all(until_return=False)

    def _read_all(self, until_return: bool) -> Generator[bytes, bool, bool]:
        """Returns whether it was cut short by the return of a device that had failed."""
        image = self.image
        for group in self._groups:
            reads = group.reads(image.now)
            span = next(reads, None)
            while span:
                had_failed = image.failed
                answered = yield self._frame(span.head)
                try:
                    span = reads.send(self._result(answered))
                except StopIteration:
                    span = None
                if answered and had_failed and until_return and self._is_halved:
                    return True
        return False

    @property
    def _is_halved(self) -> bool:
        return any(group.is_halved for group in self._groups)

    def _result(self, answered: bool) -> Result:
        if not answered:
            return Result.SILENT
        return Result.REFUSED if self._inputs.was_refused else Result.ANSWERED

    def deliver_due(self) -> Scan:
        ledger, writer = self.image.ledger, self._writer
        done: set[str] = set()
        while due := ledger.due():
            if not (due := {n: v for n, v in due.items() if n not in done and writer.can_write(n)}):
                return
            request, values = writer.plan(due, ledger.alone, self._held)
            answered = yield Write(self._frame(request), values)
            if not answered:
                writer.unanswered(Span.of(request), self.image.contact.heard_at)
            now_apart = len(values) > 1 and all(ledger.alone(name) for name in values)
            if not (answered and now_apart):  # a refused group goes again, point by point
                done.update(values)

    def _held(self, name: str) -> Any:
        """A bit that shares a register with one being written: a read-back may lag behind it."""
        ledger, value = self.image.ledger, (self.image.published or {}).get(name)
        safe = bool(self._points[name].fallback)
        if value == safe or (ledger.may_command and not ledger.alone(name)):
            return value
        may_be_lost = self._points[name].write_only and ledger.unseen
        return safe if may_be_lost else None

    def _frame(self, request: bytes) -> bytes:
        return self._dialect.wrap(self.address, request, self._transactions.next(request))

    # Hearing

    def hear(self, request: bytes, reply: bytes) -> None:
        asked, answer = self._dialect.pdu(request), self._dialect.pdu(reply)
        block = self._blocks.get(asked)
        code = None if block and block.fits(answer) else _exception_in(asked, answer)
        if asked[0] not in pdu.READS:
            self._hear_write(asked, code, request.outputs if isinstance(request, Write) else {})
            return
        if code is None:
            self._hear_read(block or self._block(asked), answer[2:])
        else:
            self._inputs.take_refusal(block or self._block(asked), code)
        if (problem := self._inputs.problem) != self.problem:
            self.problem = problem

    def _block(self, request: bytes) -> Block:
        if (block := self._blocks.get(request)) is None:
            if len(self._blocks) >= MOST_BLOCKS_KEPT:
                self._blocks.clear()
            block = self._blocks[request] = Block(Span.of(request), self._points)
        return block

    def _hear_read(self, block: Block, data: bytes) -> None:
        block.take(data)
        self._inputs.take(block)
        for address, at in block.bit_outputs:
            self._writer.words[address] = block.word(at)
        if block.output_names and not self.image.link_lost:  # or it is only the gateway's copy
            self.image.found(self._evidence(block) if block.inexact else block.outputs)
            if block.void:
                self.image.ledger.found(block.void)

    def _evidence(self, block: Block) -> dict[str, Any]:
        """The read-backs, allowing for `tolerance` and `read_lag_s`."""
        found, wanted = dict(block.outputs), self.image.published or {}
        for name in found.keys() & wanted.keys() & block.inexact:
            point, stored = self._points[name], self.as_stored(name, wanted[name])
            makes_safe = wanted[name] == (point.fallback or 0)  # nearly off is not off
            tolerance = 0 if makes_safe or stored is None else point.tolerance * (1 + 1e-9)
            if found[name] == stored or (tolerance and abs(found[name] - stored) <= tolerance):
                found[name] = stored
            elif self.image.now < self._lags_until.get(name, 0):
                del found[name]
        return found

    def _hear_write(self, request: bytes, code: int | None, sent: Mapping[str, Any]) -> None:
        if (values := self._writer.carried(request)) is None:
            raise BadReply("not a request that hotpair makes")
        if code is not None:
            span = Span.of(request)
            why, ledger = f"{span}: {reason(span, code)}", self.image.ledger
            if code == pdu.ILLEGAL_FUNCTION and self._writer.try_other_function(
                span, is_illegal=True
            ):
                ledger.unanswered(sent, why)  # no verdict on the values
            else:
                ledger.refused(values, why)
            return
        self._writer.taken(request)
        values = {name: value for name, value in values.items() if value is not None}
        self.image.acknowledged(values)
        for name in values.keys() & self.image.ledger.errands.keys():  # not for a mere repeat
            self._lags_until[name] = self.image.now + self._points[name].read_lag_s
        unreadable = self._inputs.unreadable
        blind = {n: v for n, v in values.items() if self._points[n].write_only or n in unreadable}
        # To a listener, a prompt retry of function 5 or 6 looks just like its acknowledgement.
        is_sure = self.image.ledger.leading or request[0] in pdu.GROUP_WRITES
        if blind and is_sure and not self.image.link_lost:
            self.image.found(blind)


class Modbus(ModbusDevice):
    """`type = "modbus"`: the points are in `plant.toml`, so a type checker cannot know them."""

    Settings: ClassVar[type[ModbusSettings]] = ModbusSettings
    settings: ModbusSettings

    def __getattr__(self, name: str) -> Any:
        """A point: a `Reading` for an input, a plain value for an output."""
        if name[0] == "_" or name in _RESERVED:
            raise AttributeError(name)
        if name not in (points := self.image.points):
            raise AttributeError(f"{self.name} has no point {name!r}; {suggest(name, points)}")
        return self.image.output(name) if name in self.image.outputs else self.image.read(name)

    def __setattr__(self, name: str, value: object) -> None:
        if "problem" not in vars(self) or name not in self.image.points:
            super().__setattr__(name, value)
        elif name in self.image.outputs:
            self.image.set_output(name, value)
        else:
            raise AttributeError(f"{self.name}.{name} is an input; declare it with output = true")
