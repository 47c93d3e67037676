"""Decoding the reply to one read. What can be worked out beforehand is, since a plant of 2,000
points decodes 20,000 values a second."""

import struct
from collections.abc import Mapping
from typing import Any

from hotpair.io.modbus.pdu import READ_FUNCTIONS, Span
from hotpair.io.modbus.points import FORMATS, PointTable


def _is_plain(point: PointTable) -> bool:
    """Whether `struct` alone reads its raw value."""
    in_order = point.byte_order == "big" and (point.word_order == "big" or point.size == 1)
    return in_order and not (point.is_bit or point.is_text or point.sentinels)


class Block:
    """The points that a read of `span` brings, and their values in the latest reply."""

    def __init__(self, span: Span, points: Mapping[str, PointTable]) -> None:
        self.span = span
        members = sorted(
            (place.cells.start - span.start, name, point)
            for name, point in points.items()
            if (place := point.read_place)
            and READ_FUNCTIONS[place.table] == span.function
            and span.start <= place.cells.start
            and place.cells.stop <= span.start + span.size
        )
        self.is_group = len({(at, point.size) for at, _, point in members}) > 1
        names = ", ".join(name for _, name, _ in members[:4])
        self.subject = f"{span} ({names})" if names else str(span)
        self.inputs: dict[str, Any] = {n: None for _, n, point in members if not point.output}
        self.outputs: dict[str, Any] = {}  # those that hold a value
        self.void: dict[str, Any] = {}  # and those that do not
        self.inexact = {name for _, name, p in members if p.tolerance or p.read_lag_s}
        self.output_names = [name for _, name, point in members if point.output]
        self.bit_outputs = [
            (point.address, at)
            for at, _, point in members
            if point.output and point.bit is not None
        ]
        self._data = b""
        self._head = bytes([span.function, span.data_bytes & 0xFF])
        self._reply_bytes = 2 + span.data_bytes
        self._bits = [(name, at) for at, name, _ in members if span.of_bits]
        self._plain: list[str] = []
        self._scaled: list[tuple[str, float, float]] = []
        self._others: list[tuple[str, PointTable, slice]] = []
        layout, end = "!", 0
        for at, name, point in () if span.of_bits else members:
            if at < end or not _is_plain(point):
                self._others.append((name, point, slice(at, at + point.size)))
                continue
            layout, end = f"{layout}{2 * (at - end)}x{FORMATS[point.type]}", at + point.size
            self._plain.append(name)
            if not point.is_whole:
                self._scaled.append((name, point.scale, point.offset))
        self._layout = struct.Struct(layout)

    def fits(self, reply: bytes) -> bool:
        return len(reply) == self._reply_bytes and reply.startswith(self._head)

    def take(self, data: bytes) -> None:
        if data == self._data:
            return
        self._data, values = data, self._decode(data)
        found = {name: values.pop(name) for name in self.output_names}
        self.void = {name: found.pop(name) for name in self.output_names if found[name] is None}
        self.inputs, self.outputs = values, found

    def word(self, at: int) -> int:
        return int.from_bytes(self._data[2 * at : 2 * at + 2])

    def _decode(self, data: bytes) -> dict[str, Any]:
        if self.span.of_bits:
            bits = int.from_bytes(data, "little")
            return {name: bits >> at & 1 == 1 for name, at in self._bits}
        values = dict(zip(self._plain, self._layout.unpack_from(data), strict=True))
        for name, scale, offset in self._scaled:
            value = values[name] * scale + offset
            values[name] = value if value - value == 0 else None  # not NaN, and not infinite
        if self._others:
            cells = self.span.unpack(data)
            for name, point, own in self._others:
                values[name] = point.decode(cells[own])
        return values
