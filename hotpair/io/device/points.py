"""Declaring a device's inputs and outputs."""

import math
from typing import Any, Generic, NoReturn, Protocol, Self, TypeVar, overload

import msgspec

from hotpair.io.device.reading import Reading

T = TypeVar("T")


class Owner(Protocol):
    """The device on which a point is declared."""

    name: str
    image: Any


class Point:
    def __init__(self, kind: Any, unit: str, name: str = "") -> None:
        self.kind = kind
        self.unit = unit
        self.name = name

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def checked(self, value: object) -> Any:
        """`value` as this point's type, or a ValueError that says what is wrong with it."""
        try:
            result = msgspec.convert(value, self.kind)
        except msgspec.ValidationError as error:
            raise ValueError(f"{self.name} cannot be {value!r:.80}: {error}") from None
        if isinstance(result, float) and not math.isfinite(result):
            raise ValueError(f"{self.name} cannot be {value!r}")
        return result


class Input(Point, Generic[T]):
    """Reads as a `Reading`. The program starts without waiting for a `slow` input."""

    def __init__(self, kind: type[T], unit: str = "", *, slow: bool = False, name: str = ""):
        super().__init__(kind, unit, name)
        self.slow = slow

    @overload
    def __get__(self, device: None, owner: type) -> Self: ...
    @overload
    def __get__(self, device: Owner, owner: type) -> Reading[T]: ...
    def __get__(self, device: Owner | None, owner: type) -> Self | Reading[T]:
        return self if device is None else device.image.read(self.name)

    def __set__(self, device: Owner, value: NoReturn) -> None:
        raise AttributeError(f"{device.name}.{self.name} is an input and cannot be set")


class Output(Point, Generic[T]):
    """Reads and sets as a plain value. `unknown` is what it reads as until set or found."""

    def __init__(self, unknown: T, unit: str = "", *, kind: Any = None, name: str = ""):
        super().__init__(kind or type(unknown), unit, name)
        self.unknown = unknown

    @overload
    def __get__(self, device: None, owner: type) -> Self: ...
    @overload
    def __get__(self, device: Owner, owner: type) -> T: ...
    def __get__(self, device: Owner | None, owner: type) -> Self | T:
        return self if device is None else device.image.output(self.name)

    def __set__(self, device: Owner, value: T) -> None:
        device.image.set_output(self.name, value)
