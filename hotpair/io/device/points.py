"""Declaring a device's inputs and outputs."""

import math
from collections.abc import Sequence
from typing import Any, Generic, NoReturn, Protocol, Self, TypeVar, overload

import msgspec

from hotpair.io.device.reading import Reading

T = TypeVar("T")


class Owner(Protocol):
    """The device on which a point is declared."""

    name: str
    image: Any


def _plain(value: Any) -> Any:
    """numpy's scalars and arrays, and subclasses of float, as Python's own."""
    if type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return float(value) if isinstance(value, float) else value


class Point:
    def __init__(self, kind: Any, unit: str, name: str = "") -> None:
        self.kind = kind
        self.unit = unit
        self.name = name

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def checked(self, value: object) -> Any:
        """`value` as this point's type, or a ValueError that says what is wrong with it."""
        if self.kind is bool and type(value) is bool:
            return value
        try:
            result = msgspec.convert(_plain(value), self.kind)
        except msgspec.ValidationError as error:
            raise ValueError(f"{self.name} cannot be {value!r:.80}: {error}") from None
        if isinstance(result, float) and not math.isfinite(result):
            raise ValueError(f"{self.name} cannot be {value!r}")
        return result


class Input(Point, Generic[T]):
    """Reads as a `Reading`. The program starts without waiting for a `slow` input.

    A `seldom` input is slow, and is read only in slow turns, so it may be older than `stale_s`.
    """

    def __init__(
        self,
        kind: type[T],
        unit: str = "",
        *,
        slow: bool = False,
        seldom: bool = False,
        name: str = "",
    ):
        super().__init__(kind, unit, name)
        self.slow = slow or seldom
        self.seldom = seldom

    @overload
    def __get__(self, device: None, owner: type) -> Self: ...
    @overload
    def __get__(self, device: Owner, owner: type) -> Reading[T]: ...
    def __get__(self, device: Owner | None, owner: type) -> Self | Reading[T]:
        return self if device is None else device.image.read(self.name)

    def __set__(self, device: Owner, value: NoReturn) -> None:
        raise AttributeError(f"{device.name}.{self.name} is an input and cannot be set")


class Output(Point, Generic[T]):
    """Reads and sets as a plain value. `unknown` is what it reads as until set or found.

    `safe` is the value that makes safe; undeclared, off and zero count as safe. A steady value is
    written again every `repeat_s`. A change of an `urgent` output, by default of a switch, is next
    on the bus.
    """

    def __init__(
        self,
        unknown: T,
        unit: str = "",
        *,
        kind: Any = None,
        name: str = "",
        safe: T | None = None,
        repeat_s: float | None = None,
        urgent: bool | None = None,
    ):
        super().__init__(kind or type(unknown), unit, name)
        self.unknown = unknown
        self.safe = safe
        self.repeat_s = repeat_s
        self.urgent = isinstance(unknown, bool) if urgent is None else urgent

    @overload
    def __get__(self, device: None, owner: type) -> Self: ...
    @overload
    def __get__(self, device: Owner, owner: type) -> T: ...
    def __get__(self, device: Owner | None, owner: type) -> Self | T:
        return self if device is None else device.image.output(self.name)

    @overload
    def __set__(
        self: "Output[tuple[float, float, float]]", device: Owner, value: Sequence[float]
    ) -> None: ...
    @overload
    def __set__(self, device: Owner, value: T) -> None: ...
    def __set__(self, device: Owner, value: object) -> None:
        device.image.set_output(self.name, value)
