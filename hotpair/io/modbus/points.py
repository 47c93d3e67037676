"""A Modbus point as `plant.toml` declares it, and how points are batched into requests."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotpair.errors import BadKey
from hotpair.io.modbus.frames import READ_BITS, Span

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
MOST_WORDS_READ, MOST_BITS_READ = 125, 2000
_FORMATS = {"uint16": "!H", "int16": "!h", "uint32": "!I", "int32": "!i", "float32": "!f"}
_LARGEST_FLOAT32 = 3.4e38


class PointTable(Struct, kw_only=True, frozen=True):
    table: Literal["coil", "discrete", "holding", "input"]
    address: Annotated[int, Meta(ge=0, le=0xFFFF)]  # as on the wire, from 0
    type: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    output: bool = False
    fallback: bool | float | None = None  # None holds it

    def __post_init__(self) -> None:
        if self.output and self.table not in ("coil", "holding"):
            raise BadKey("output", "only a coil or a holding register can be written")
        if self.fallback is not None and not self.output:
            raise BadKey("fallback", "only an output has one; add output = true")
        if not self.scale or not math.isfinite(self.scale + self.offset):
            raise BadKey("scale", "give a finite scale other than 0, and a finite offset")
        if self.cells.stop > 0x10000:
            raise BadKey("address", "the value would run past the last register")

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def cells(self) -> range:
        return range(
            self.address, self.address + (2 if "32" in self.type and not self.is_bit else 1)
        )

    @property
    def _is_whole(self) -> bool:
        return self.type != "float32" and (self.scale, self.offset) == (1, 0)

    @property
    def kind(self) -> Any:
        """The value's type, with the range that its registers can hold."""
        if self.is_bit:
            return bool
        half = 1 << 16 * len(self.cells) - 1
        ends: tuple[float, float] = (0, 2 * half - 1) if self.type[0] == "u" else (-half, half - 1)
        if self.type == "float32":
            ends = -_LARGEST_FLOAT32, _LARGEST_FLOAT32
        low, high = ends if self._is_whole else sorted(n * self.scale + self.offset for n in ends)
        return Annotated[int if self._is_whole else float, Meta(ge=low, le=high)]

    def decode(self, cells: Sequence[int]) -> Any:
        """None if the registers hold no number."""
        if self.is_bit:
            return bool(cells[0])
        words = cells if self.word_order == "big" else cells[::-1]
        (raw,) = struct.unpack(_FORMATS[self.type], b"".join(word.to_bytes(2) for word in words))
        if not math.isfinite(raw):
            return None
        return raw if self._is_whole else raw * self.scale + self.offset

    def encode(self, value: float) -> list[int]:
        if self.is_bit:
            return [int(value)]
        raw = (value - self.offset) / self.scale
        data = struct.pack(_FORMATS[self.type], raw if self.type == "float32" else round(raw))
        words = list(struct.unpack(f"!{len(self.cells)}H", data))
        return words if self.word_order == "big" else words[::-1]


def batches(function: int, cells: Iterable[range], most: int, gap: int = 0) -> list[Span]:
    """As few spans as cover `cells`, never splitting one, nor bridging more than `gap`."""
    spans: list[Span] = []
    for each in sorted(cells, key=lambda each: each.start):
        last = spans[-1] if spans else None
        if last and each.start <= last.start + last.size + gap and each.stop - last.start <= most:
            spans[-1] = last._replace(size=max(last.size, each.stop - last.start))
        else:
            spans.append(Span(function, each.start, len(each)))
    return spans


def read_batches(points: Iterable[PointTable], gap: int) -> list[Span]:
    points, spans = list(points), []
    for table, function in READ_FUNCTIONS.items():
        most = MOST_BITS_READ if function in READ_BITS else MOST_WORDS_READ
        spans += batches(function, (p.cells for p in points if p.table == table), most, gap)
    return spans
