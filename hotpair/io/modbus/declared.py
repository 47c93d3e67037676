"""Typed points, with which a class declares a type of Modbus device."""

from typing import Any, Required, TypedDict, TypeVar, Unpack

import msgspec

from hotpair.errors import BadKey, suggest
from hotpair.io.device.points import Input, Output
from hotpair.io.modbus.points import Order, PointTable, Table, Type

T = TypeVar("T", bound=bool | int | float | str)


class _Layout(TypedDict, total=False):
    table: Required[Table]
    address: Required[int]
    type: Type
    word_order: Order
    byte_order: Order
    bit: int
    registers: int
    encoding: str
    scale: float
    offset: float
    unit: str
    sentinels: tuple[float, ...]


class _InputKeys(_Layout, total=False):
    good_if: str


class _OutputKeys(_Layout, total=False):
    write_only: bool
    read_table: Table
    read_address: int
    read_lag_s: float
    tolerance: float
    repeat_s: float


def _point(python_type: type, keys: dict[str, Any]) -> PointTable:
    for key in keys.keys() - PointTable.__struct_fields__:
        raise BadKey(key, f"no such key; {suggest(key, PointTable.__struct_fields__)}")
    point = msgspec.convert(keys, PointTable)
    if point.python_type is not python_type:
        raise TypeError(
            f"these keys describe a point of type {point.python_type.__name__}, not "
            f"{getattr(python_type, '__name__', python_type)}: a bit is bool, an integer with no "
            "scale or offset is int, a text is str, and the rest are float"
        )
    return point


class ModbusInput(Input[T]):
    """`flow = ModbusInput(float, table="input", address=0, type="float32")`"""

    def __init__(self, python_type: type[T], /, **keys: Unpack[_InputKeys]) -> None:
        self.layout = _point(python_type, {**keys, "output": False})
        super().__init__(python_type, self.layout.unit)


class ModbusOutput(Output[T]):
    """`valve = ModbusOutput(bool, table="coil", address=3, fallback=False)`"""

    def __init__(
        self, python_type: type[T], /, *, fallback: T | None = None, **keys: Unpack[_OutputKeys]
    ) -> None:
        self.layout = _point(python_type, {**keys, "output": True, "fallback": fallback})
        super().__init__(python_type(), self.layout.unit)


class EncodedOutput(Output[Any]):
    """An output that takes only what its registers can hold."""

    def __init__(self, name: str, layout: PointTable) -> None:
        zero = layout.decode([0] * layout.size)
        unknown = layout.python_type() if zero is None else zero
        super().__init__(
            unknown, layout.unit, kind=layout.kind, name=name, repeat_s=layout.repeat_s
        )
        self._layout = layout
        fallback = layout.fallback
        if isinstance(fallback, float) and fallback.is_integer():
            fallback = int(fallback)  # 0.0 will do for an integer
        self.safe = None if fallback is None else self.checked(fallback)

    def checked(self, value: object) -> Any:
        result = super().checked(value)
        if self._layout.size > 2 or self._layout.is_text:  # for the rest, `kind` says it all
            try:
                self._layout.encode(result)
            except ValueError as error:
                raise ValueError(f"{self.name} cannot be {value!r:.80}: {error}") from None
        return result
