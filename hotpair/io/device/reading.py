"""An input's value, together with how far it can be trusted."""

from enum import StrEnum
from typing import Generic, NamedTuple, NoReturn, TypeVar

T = TypeVar("T")
D = TypeVar("D")


class Quality(StrEnum):
    GOOD = "good"
    FORCED = "forced"  # an operator's value stands in for the device's
    STALE = "stale"  # too old
    BAD = "bad"  # the device says that the sensor has failed
    UNKNOWN = "unknown"  # never read


_GOOD, _FORCED = Quality.GOOD, Quality.FORCED  # looking a member up is slow


class NotLive(Exception):
    """A program asked for the value of an input that has none now."""


class Reading(NamedTuple, Generic[T]):
    name: str
    last: T | None  # the latest value, however old
    age_s: float
    quality: Quality

    @property
    def ok(self) -> bool:
        return self.quality is _GOOD or self.quality is _FORCED

    @property
    def value(self) -> T:
        """The live value. Raises `NotLive` if there is none: check `ok`, or use `get`."""
        if self.last is None or not self.ok:
            raise NotLive(f"{self.name} is {self.quality}; check .ok or use .get(default)")
        return self.last

    def get(self, default: D) -> T | D:
        last, quality = self.last, self.quality
        is_live = quality is _GOOD or quality is _FORCED
        return last if is_live and last is not None else default

    def __bool__(self) -> NoReturn:
        raise TypeError(f"{self.name} is a Reading; test its .value, .ok or .get(default)")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Reading):
            raise TypeError(f"{self.name} is a Reading; compare its .value or .get(default)")
        return tuple.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other
