"""A simulated Modbus device that has the declared points. A plant's model gives them meaning.

It reads and makes its frames by itself, so that it cannot agree with the driver on a mistake.
"""

import math
import struct
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from hotpair.errors import suggest
from hotpair.io.modbus.driver import ModbusDevice
from hotpair.io.modbus.points import Place, PointTable
from hotpair.sim.device import Simulator

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
WATCHDOG_REPEATS = 3  # an output with `repeat_s` drops after missing this many

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITES = {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
_EXCEPTION_FAULTS = {"exception": DEVICE_FAILURE, "busy": 6, "unreachable": 11}

Cell = tuple[str, int]


class _Refusal(Exception):
    """Carries an exception code."""


def _checksum(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return struct.pack("<H", value)


def _cells_of(place: Place | None) -> list[Cell]:
    return [(place.table, address) for address in place.cells] if place else []


class ModbusSimulator(Simulator, driver=ModbusDevice):
    """`simulator["pressure"]` reads or sets a point, in its own unit; None is a failed sensor."""

    FAULTS = (*_EXCEPTION_FAULTS, "single_writes", "short_reads", "rounds", "wrong_length", "twice")
    reply_delay_s = 0.004

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self._points: dict[str, PointTable] = dict(settings.all_points)
        self._outputs = {name: point for name, point in self._points.items() if point.output}
        self._readable = self._with_gaps(
            {cell for point in self._points.values() for cell in _cells_of(point.read_place)}
        )
        self._writer: dict[Cell, list[str]] = {}
        for name, point in self._outputs.items():
            for cell in _cells_of(point.place):
                self._writer.setdefault(cell, []).append(name)
        self._cells = dict.fromkeys(self._readable | self._writer.keys(), 0)
        self._unfed_s = {name: 0.0 for name, point in self._outputs.items() if point.repeat_s}
        self._silent_s = 0.0
        self._told: dict[str, Any] | None = None
        conditions = {settings.ok_if, *(point.good_if for point in self._points.values())}
        for flag in self._points.keys() & {condition.strip() for condition in conditions}:
            self[flag] = 1  # a sound device vouches for its inputs

    def _with_gaps(self, cells: set[Cell]) -> set[Cell]:
        for (table, low), (next_table, high) in pairwise(sorted(cells)):
            if table == next_table and high - low - 1 <= self.settings.read_gap:
                cells |= {(table, address) for address in range(low, high)}
        return cells

    # The model's side

    def _point(self, name: str) -> PointTable:
        if name not in self._points:
            raise KeyError(f"there is no point {name!r}; {suggest(name, self._points)}")
        return self._points[name]

    def __getitem__(self, name: str) -> Any:
        point = self._point(name)
        return point.decode([self._cells[cell] for cell in _cells_of(point.place)])

    def __setitem__(self, name: str, value: Any) -> None:
        point = self._point(name)
        for place in filter(None, (point.place, point.read_place)):
            cells = _cells_of(place)
            if value is not None:
                words = point.encode(value, over=self._cells[cells[0]])
            elif point.sentinels or point.type.startswith("float"):
                words = point.words(point.sentinel_bytes([*point.sentinels, float("nan")][0]))
            else:
                raise ValueError(f"{name} has no sentinel with which to show a failed sensor")
            self._cells.update(zip(cells, words, strict=True))
        if point.output:
            self._told = None

    def advance(self, dt_s: float) -> None:
        """Registers have no physics but their watchdogs. A subclass adds to this."""
        self._silent_s += dt_s
        if self._silent_s > (self.settings.watchdog_s or math.inf):
            for name in self._outputs:
                self._clear(name)
        for name in self._unfed_s:
            self._unfed_s[name] += dt_s
            if self._unfed_s[name] > WATCHDOG_REPEATS * (self._points[name].repeat_s or 0):
                self._clear(name)

    def _clear(self, name: str) -> None:
        point = self._points[name]
        self[name] = point.decode([0] * point.size) if point.fallback is None else point.fallback

    def outputs(self) -> dict[str, float | bool]:
        if self._told is None:
            self._told = {n: self[n] or p.python_type() for n, p in self._outputs.items()}
        return {name: value for name, value in self._told.items() if not isinstance(value, str)}

    def process(self) -> dict[str, float]:
        numbers = (n for n, p in self._points.items() if not (p.output or p.is_bit or p.is_text))
        return {name: self[name] or 0.0 for name in numbers}

    # The wire's side

    def answer(self, request: bytes) -> bytes | None:
        return self._reply(request, self._execute)

    def refusal(self, request: bytes) -> bytes | None:
        def refuse(function: int, data: bytes) -> bytes:
            raise _Refusal(ILLEGAL_ADDRESS if function in _READS else ILLEGAL_VALUE)

        return self._reply(request, refuse)

    def _reply(self, request: bytes, execute: Callable[[int, bytes], bytes]) -> bytes | None:
        over_tcp = self.bus.protocol == "modbus-tcp"
        addressed = request[6:] if over_tcp else request[:-2]
        if len(addressed) < 2 or addressed[0] != self.address:
            return None
        if not over_tcp and request[-2:] != _checksum(addressed):
            return None
        function, self._silent_s = addressed[1], 0.0
        try:
            body = bytes([self.address, function]) + execute(function, addressed[2:])
        except _Refusal as refusal:
            body = bytes([self.address, function | 0x80, refusal.args[0]])
        frame = request[:4] + len(body).to_bytes(2) + body if over_tcp else body + _checksum(body)
        return frame + frame if "twice" in self.faults else frame

    def _execute(self, function: int, data: bytes) -> bytes:
        for fault, code in _EXCEPTION_FAULTS.items():
            if fault in self.faults:
                raise _Refusal(code)
        if function not in _READS and function not in self._write_functions():
            raise _Refusal(ILLEGAL_FUNCTION)
        if len(data) < 4:
            raise _Refusal(ILLEGAL_VALUE)
        start, number = struct.unpack_from("!HH", data)
        if function in _READS:
            return self._read(_READS[function], start, number)
        self._write(_WRITES[function], start, self._written(function, number, data[4:]))
        return data[:4]

    def _write_functions(self) -> tuple[int, ...]:
        if "single_writes" in self.faults:
            return 5, 6
        if not self.settings.single_writes:
            return 5, 6, 15, 16
        has_long_values = any(point.size > 1 for point in self._outputs.values())
        return (5, 6, 16) if has_long_values else (5, 6)

    def _cells_at(self, table: str, start: int, count: int, known: Any) -> list[Cell]:
        if not 1 <= count <= self.settings.most_cells(table):
            raise _Refusal(ILLEGAL_VALUE)
        cells = [(table, address) for address in range(start, start + count)]
        if not all(cell in known for cell in cells):
            raise _Refusal(ILLEGAL_ADDRESS)
        return cells

    def _read(self, table: str, start: int, count: int) -> bytes:
        if "short_reads" in self.faults and count > 4:
            raise _Refusal(ILLEGAL_VALUE)
        values = [self._cells[cell] for cell in self._cells_at(table, start, count, self._readable)]
        if table in ("holding", "input"):
            data = struct.pack(f"!{count}H", *values)
        else:
            eights = (values[at : at + 8] for at in range(0, count, 8))
            data = bytes(sum(bit << n for n, bit in enumerate(eight)) for eight in eights)
        if "wrong_length" in self.faults:
            data = data + b"\0\0" if len(data) <= 248 else data[:248]
        return bytes([len(data)]) + data

    @staticmethod
    def _written(function: int, number: int, rest: bytes) -> list[int]:
        if function == 5 and not rest and number in (0, 0xFF00):
            return [int(number != 0)]
        if function == 6 and not rest:
            return [number]
        if function == 15 and rest and len(rest) - 1 == rest[0] == (number + 7) // 8:
            return [rest[1 + n // 8] >> n % 8 & 1 for n in range(number)]
        if function == 16 and rest and len(rest) - 1 == rest[0] == 2 * number:
            return list(struct.unpack(f"!{number}H", rest[1:]))
        raise _Refusal(ILLEGAL_VALUE)

    def _write(self, table: str, start: int, values: list[int]) -> None:
        cells = self._cells_at(table, start, len(values), self._writer)
        names = dict.fromkeys(name for cell in cells for name in self._writer[cell])
        if not all(set(_cells_of(self._points[name].place)) <= set(cells) for name in names):
            raise _Refusal(ILLEGAL_ADDRESS)  # half of a long value
        if "rounds" in self.faults and table == "holding":
            values = [value - value % 10 for value in values]
        self._cells.update(zip(cells, values, strict=True))
        self._told = None
        for name in names:
            point = self._points[name]
            stored = [self._cells[cell] for cell in _cells_of(point.place)]
            self._cells.update(zip(_cells_of(point.read_place), stored, strict=False))
            if name in self._unfed_s:
                self._unfed_s[name] = 0.0
