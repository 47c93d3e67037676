"""A Modbus point: where it is, and how its value is laid out in registers."""

import math
import struct
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta, Struct

from hotpair.errors import BadKey

Table = Literal["coil", "discrete", "holding", "input"]
Order = Literal["big", "little"]
Type = Literal[
    "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "text"
]

BIT_TABLES = ("coil", "discrete")
FORMATS = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "uint64": "Q", "int64": "q"}
FORMATS |= {"float32": "f", "float64": "d"}
_LARGEST_FLOAT = {"float32": (2 - 2**-23) * 2**127, "float64": sys.float_info.max}
_TABLE_DIGITS = {1: "discrete", 3: "input", 4: "holding"}


class Place(NamedTuple):
    table: Table
    cells: range


def address_hint(address: int) -> str:
    """What to write instead, if this looks like a number from a manual that counts from 40001."""
    for block in (10_000, 100_000):
        digit, number = divmod(address, block)
        if digit in _TABLE_DIGITS and 1 <= number <= 0x10000:
            table = _TABLE_DIGITS[digit]
            return f'; a manual\'s {address} is table = "{table}", address = {number - 1}'
    return ""


class PointTable(Struct, kw_only=True, frozen=True, dict=True):
    table: Table
    address: Annotated[int, Meta(ge=0)]  # as on the wire, from 0
    type: Type = "uint16"
    word_order: Order = "big"
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    output: bool = False
    fallback: bool | int | float | str | None = None  # None holds it
    byte_order: Order = "big"  # within each register
    bit: Annotated[int, Meta(ge=0, le=15)] | None = None
    registers: Annotated[int, Meta(ge=1, le=120)] | None = None  # of a text
    encoding: str = "ascii"
    sentinels: tuple[int | float, ...] = ()  # raw values that mean "no measurement"
    good_if: str = ""  # "NAME" or "not NAME", of another input
    write_only: bool = False
    read_table: Table | None = None
    read_address: Annotated[int, Meta(ge=0)] | None = None
    tolerance: Annotated[float, Meta(ge=0)] = 0.0
    read_lag_s: Annotated[float, Meta(ge=0, le=3600)] = 0.0
    repeat_s: Annotated[float, Meta(ge=0.05, le=3600)] | None = None

    def __post_init__(self) -> None:
        self._check_layout()
        self._check_direction()
        for key, address in (("address", self.address), ("read_address", self.read_address or 0)):
            if address + self.size > 0x10000:
                raise BadKey(key, f"the last address is 65535{address_hint(address)}")
        try:
            _ = self._sentinel_bytes
        except (struct.error, OverflowError):
            raise BadKey("sentinels", f"give raw values that a {self.type} can hold") from None

    def __deepcopy__(self, memo: object) -> "PointTable":
        return self

    def _refuse(self, why: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) != _DEFAULTS[key]:
                raise BadKey(key, why)

    def _check_layout(self) -> None:
        if not self.scale or not math.isfinite(self.scale + self.offset):
            raise BadKey("scale", "give a finite scale other than 0, and a finite offset")
        numeric = ("scale", "offset", "sentinels", "tolerance")
        if self.table in BIT_TABLES:
            self._refuse(f"a {self.table} is one bit", "bit", "registers", "sentinels", "tolerance")
        elif self.bit is not None:
            self._refuse("a bit of a register has none", "type", *numeric)
        if not self.is_text:
            self._refuse('only a point of type = "text" has it', "registers", "encoding")
            return
        self._refuse("a text has none", "word_order", *numeric)
        if self.registers is None:
            raise BadKey("registers", "say how many registers the text takes, at two bytes each")
        try:
            like_ascii = (
                "Az".encode(self.encoding) == b"Az".decode(self.encoding, "replace").encode()
            )
        except (LookupError, ValueError):
            like_ascii = False
        if not like_ascii:
            raise BadKey("encoding", 'write one such as "ascii", "utf-8" or "cp1251"')

    def _check_direction(self) -> None:
        read_back = ("read_table", "read_address", "read_lag_s", "tolerance")
        if not self.output:
            why = "only an output has one; add output = true"
            self._refuse(why, "fallback", "write_only", "repeat_s", *read_back)
            return
        if self.table not in ("coil", "holding"):
            raise BadKey("output", "only a coil or a holding register can be written")
        self._refuse("only an input has one", "good_if")
        if self.write_only:
            self._refuse("a write-only point is not read back", *read_back)
        if self.read_table and (self.read_table in BIT_TABLES) != (self.table in BIT_TABLES):
            raise BadKey("read_table", "a coil reads back as a bit, and a register as a register")

    @property
    def is_bit(self) -> bool:
        return self.table in BIT_TABLES or self.bit is not None

    @property
    def is_text(self) -> bool:
        return self.type == "text" and not self.is_bit

    @property
    def is_whole(self) -> bool:
        return self.type not in _LARGEST_FLOAT and (self.scale, self.offset) == (1, 0)

    @cached_property
    def size(self) -> int:
        """In cells: bits or registers."""
        return 1 if self.is_bit else self.registers or struct.calcsize(self._format) // 2

    @cached_property
    def cells(self) -> range:
        return range(self.address, self.address + self.size)

    @property
    def place(self) -> Place:
        return Place(self.table, self.cells)

    @property
    def read_place(self) -> Place | None:
        start = self.address if self.read_address is None else self.read_address
        place = Place(self.read_table or self.table, range(start, start + self.size))
        return None if self.write_only else place

    @property
    def python_type(self) -> Any:
        return bool if self.is_bit else str if self.is_text else int if self.is_whole else float

    @property
    def kind(self) -> Any:
        """The value's type, with the range that its registers can hold."""
        if self.is_bit or self.is_text:
            return self.python_type
        ends = self._raw_range
        if self.is_whole:
            # msgspec takes no bound as great as a uint64's; `encode` checks that one.
            return Annotated[int, Meta(ge=ends[0], le=None if self.type == "uint64" else ends[1])]
        low, high = sorted(n * self.scale + self.offset for n in ends)
        largest = _LARGEST_FLOAT["float64"]
        return Annotated[float, Meta(ge=max(low, -largest), le=min(high, largest))]

    def decode(self, cells: Sequence[int]) -> Any:
        """None if the registers hold no value."""
        if self.table in BIT_TABLES:
            return bool(cells[0])
        words = cells if self.word_order == "big" else cells[::-1]
        data = b"".join([word.to_bytes(2, self.byte_order) for word in words])
        if self.bit is not None:
            return bool(int.from_bytes(data) >> self.bit & 1)
        if self.is_text:
            text = data.partition(b"\0")[0].decode(self.encoding, "replace").rstrip(" ")
            return None if self.output and "\ufffd" in text else text  # it could not be kept
        (raw,) = struct.unpack(self._format, data)
        if data in self._sentinel_bytes or not math.isfinite(raw):
            return None
        if self.is_whole:
            return raw
        value = raw * self.scale + self.offset
        return value if math.isfinite(value) else None

    def encode(self, value: Any, over: int = 0) -> list[int]:
        """A bit of a register is set in `over`. Raises ValueError if the value does not fit."""
        if self.table in BIT_TABLES:
            return [int(value)]
        if self.bit is not None:
            mask = int.from_bytes((1 << self.bit).to_bytes(2), self.byte_order)
            return [over | mask if value else over & ~mask]
        data = self._text_bytes(value) if self.is_text else self._number_bytes(value)
        return self.words(data)

    def words(self, data: bytes) -> list[int]:
        """A raw big-endian value, as the device lays it out."""
        words = [int.from_bytes(data[n : n + 2], self.byte_order) for n in range(0, len(data), 2)]
        return words if self.word_order == "big" else words[::-1]

    def as_stored(self, value: Any) -> Any:
        return self.decode(self.encode(value))

    def _text_bytes(self, text: str) -> bytes:
        data = text.encode(self.encoding)
        if len(data) > 2 * self.size or "\0" in text:
            raise ValueError(f"it holds {2 * self.size} bytes at most, and no NUL")
        return data.ljust(2 * self.size, b"\0")

    def _number_bytes(self, value: float) -> bytes:
        raw = value
        if not self.is_whole:  # `kind` has checked the range, but rounding can overstep it
            low, high = self._raw_range
            raw = max(low, min(high, (value - self.offset) / self.scale))
        try:
            return struct.pack(self._format, raw if self.type in _LARGEST_FLOAT else round(raw))
        except (struct.error, OverflowError):
            raise ValueError(f"it does not fit a {self.type}") from None

    @cached_property
    def _raw_range(self) -> tuple[float, float]:
        if self.type in _LARGEST_FLOAT:
            return -_LARGEST_FLOAT[self.type], _LARGEST_FLOAT[self.type]
        half = 1 << 16 * self.size - 1
        return (0, 2 * half - 1) if self.type[0] == "u" else (-half, half - 1)

    @cached_property
    def _format(self) -> str:
        return "!" + FORMATS[self.type]

    @cached_property
    def _sentinel_bytes(self) -> frozenset[bytes]:
        return frozenset(self.sentinel_bytes(raw) for raw in self.sentinels)

    def sentinel_bytes(self, raw: float) -> bytes:
        """Manuals give an integer's sentinel with either sign: -32768 is 0x8000."""
        if self.type in _LARGEST_FLOAT:
            return struct.pack(self._format, raw)
        return struct.pack(self._format.lower() if raw < 0 else self._format.upper(), raw)


_DEFAULTS = dict(
    zip(PointTable.__struct_fields__[::-1], PointTable.__struct_defaults__[::-1], strict=False)
)
