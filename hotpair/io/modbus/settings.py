"""The `[device.NAME]` table of a Modbus device, and the checks that span its points."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import msgspec
from msgspec import Meta

from hotpair.errors import BadKey, suggest
from hotpair.io.device.driver import DeviceSettings
from hotpair.io.modbus.declared import EncodedOutput
from hotpair.io.modbus.pdu import MOST_BITS_READ, MOST_WORDS_READ
from hotpair.io.modbus.points import BIT_TABLES, PointTable

MOST_POINTS = 2000


class Condition(NamedTuple):
    """`"NAME"` or `"not NAME"`: an input with which a device vouches for others."""

    name: str
    wanted: bool

    @classmethod
    def of(cls, text: str) -> "Condition":
        text = text.strip()
        return cls(text.removeprefix("not ").strip(), not text.startswith("not "))


class ModbusDeviceSettings(DeviceSettings, kw_only=True, frozen=True):
    class_points: ClassVar[Mapping[str, PointTable]] = {}

    read_gap: Annotated[int, Meta(ge=0, le=100)] = 0  # undeclared addresses that a read may span
    most_registers: Annotated[int, Meta(ge=1, le=MOST_WORDS_READ)] = MOST_WORDS_READ
    most_bits: Annotated[int, Meta(ge=1, le=MOST_BITS_READ)] = MOST_BITS_READ
    single_writes: bool = False  # functions 5 and 6, in place of 15 and 16
    ok_if: str = ""
    watchdog_s: Annotated[float, Meta(ge=0.1, le=3600)] | None = None

    @property
    def all_points(self) -> Mapping[str, PointTable]:
        return self.class_points

    @classmethod
    def for_class(cls, points: Mapping[str, PointTable], defaults: Mapping[str, Any]) -> Any:
        """The settings of a declared type: its points, and its own defaults for any key."""
        types = {field.name: field.type for field in msgspec.structs.fields(cls)}
        fields = []
        for key, value in defaults.items():
            if key not in types:
                raise BadKey(key, f"no such key; {suggest(key, types)}")
            try:
                fields.append((key, types[key], msgspec.convert(value, types[key])))
            except msgspec.ValidationError as error:
                raise BadKey(key, f"{value!r:.60} will not do: {error}") from None
        namespace = {"class_points": points}
        return msgspec.defstruct(
            cls.__name__, fields, bases=(cls,), namespace=namespace, kw_only=True, frozen=True
        )

    def most_cells(self, table: str) -> int:
        return self.most_bits if table in BIT_TABLES else self.most_registers

    def __post_init__(self) -> None:
        points = self.all_points
        if not 0 < len(points) <= MOST_POINTS:
            raise BadKey("points", f"declare from 1 to {MOST_POINTS} points")
        self._check_condition("ok_if", self.ok_if, points)
        self._check_overlaps(points)
        for name, point in points.items():
            self._check_condition(f"points.{name}.good_if", point.good_if, points)
            if point.size > self.most_registers:
                why = f"{name} takes {point.size} registers, which must travel together"
                raise BadKey("most_registers", why)
            if point.fallback is not None:
                try:
                    EncodedOutput("it", point)
                except ValueError as error:
                    raise BadKey(f"points.{name}.fallback", str(error)) from None

    @staticmethod
    def _check_condition(key: str, text: str, points: Mapping[str, PointTable]) -> None:
        if not text:
            return
        name = Condition.of(text).name
        flags = [n for n, p in points.items() if not p.output and p.python_type in (bool, int)]
        if name not in flags:
            raise BadKey(key, f"{name!r} is no bit or integer input; {suggest(name, flags)}")
        if points[name].good_if:
            raise BadKey(key, f"{name} has a good_if of its own; name an input that has none")

    @staticmethod
    def _check_overlaps(points: Mapping[str, PointTable]) -> None:
        taken: dict[tuple[str, int], list[tuple[str, int]]] = {}
        for name, point in points.items():
            mask = 0xFFFF if point.bit is None else point.encode(True)[0]
            for cell in point.cells if point.output else ():
                for other, its_mask in taken.setdefault((point.table, cell), []):
                    if mask & its_mask:
                        raise BadKey(f"points.{name}.address", f"it overlaps the output {other}")
                taken[point.table, cell].append((name, mask))


class ModbusSettings(ModbusDeviceSettings, kw_only=True, frozen=True):
    points: dict[str, PointTable]

    @property
    def all_points(self) -> Mapping[str, PointTable]:
        return {**self.class_points, **self.points} if self.class_points else self.points
