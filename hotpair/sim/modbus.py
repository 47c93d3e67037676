"""A simulated Modbus device that has the declared points. A plant's model gives them meaning."""

from typing import Any, Literal

from hotpair.io import catalog
from hotpair.io.modbus.driver import Modbus
from hotpair.io.modbus.frames import EXCEPTION, READ_BITS, WRITE_BITS, WRITE_WORDS, Span
from hotpair.io.modbus.points import READ_FUNCTIONS, read_batches
from hotpair.sim.device import Simulator

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
_READ_BACK_BY = {WRITE_BITS: 1, WRITE_WORDS: 3}


class ModbusSimulator(Simulator, driver=Modbus):
    """`simulator["pressure"]` reads or sets a point, in its own unit."""

    FAULTS = ("exception",)
    reply_delay_s = 0.004

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self._dialect = catalog.load(catalog.PROTOCOLS[bus.protocol])(bus)
        self._cells = {
            (span.function, span.start + n): 0
            for span in read_batches(settings.points.values(), settings.read_gap)
            for n in range(span.size)
        }

    def _keys(self, name: str) -> list[tuple[int, int]]:
        point = self.settings.points[name]
        return [(READ_FUNCTIONS[point.table], cell) for cell in point.cells]

    def __getitem__(self, name: str) -> Any:
        return self.settings.points[name].decode([self._cells[key] for key in self._keys(name)])

    def __setitem__(self, name: str, value: float) -> None:
        cells = self.settings.points[name].encode(value)
        self._cells.update(zip(self._keys(name), cells, strict=True))

    def advance(self, dt_s: float) -> None:
        """Registers have no physics of their own."""

    def answer(self, request: bytes) -> bytes | None:
        if self._dialect.address_of(request) != self.address:
            return None
        pdu = self._dialect.pdu(request)
        result = self._execute(Span.of(pdu), pdu)
        reply = bytes([pdu[0] | EXCEPTION, result]) if isinstance(result, int) else result
        return bytes(self._dialect.wrap(self.address, reply, int.from_bytes(request[:2])))

    def _execute(self, span: Span, pdu: bytes) -> bytes | int:
        table = _READ_BACK_BY.get(span.function, span.function)
        keys = [(table, span.start + n) for n in range(span.size)]
        if "exception" in self.faults:
            return DEVICE_FAILURE
        if table not in READ_FUNCTIONS.values():
            return ILLEGAL_FUNCTION
        if not keys or not all(key in self._cells for key in keys):
            return ILLEGAL_ADDRESS
        width = 1 if table in READ_BITS else 16
        # Bits fill bytes from the low end, and registers from the high end.
        order: Literal["little", "big"] = "little" if width == 1 else "big"
        keys = keys if width == 1 else keys[::-1]
        if span.function == table:
            if span.data_bytes > 250:
                return ILLEGAL_VALUE
            number = sum(self._cells[key] << width * n for n, key in enumerate(keys))
            return bytes([table, span.data_bytes]) + number.to_bytes(span.data_bytes, order)
        if len(pdu) != 6 + span.data_bytes:
            return ILLEGAL_VALUE
        number = int.from_bytes(pdu[6:], order)
        self._cells.update(
            {key: number >> width * n & (1 << width) - 1 for n, key in enumerate(keys)}
        )
        return pdu[:5]

    def outputs(self) -> dict[str, float | bool]:
        return {name: self[name] for name, p in self.settings.points.items() if p.output}

    def process(self) -> dict[str, float]:
        points = self.settings.points.items()
        return {name: self[name] or 0.0 for name, p in points if not p.output and not p.is_bit}
