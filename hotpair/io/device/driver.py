"""The base of every driver. A driver makes and reads bytes; it never touches a port."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct

from hotpair.errors import suggest
from hotpair.io.device.image import Image
from hotpair.io.device.points import Point
from hotpair.io.device.scan import Scan

DEFAULT_STALE_S = 5.0


class Outcome(StrEnum):
    """How a one-shot command stands."""

    NONE = "none"  # none was given
    PENDING = "pending"  # the device has not taken it up yet
    RUNNING = "running"
    DONE = "done"
    REFUSED = "refused"  # the device said no, or its state forbids the command
    IGNORED = "ignored"  # acknowledged, but nothing happened
    INTERRUPTED = "interrupted"  # it began, and was stopped short


class DeviceSettings(Struct, kw_only=True, frozen=True):
    """A `[device.NAME]` table. A driver subclasses it; `__post_init__` may raise `BadKey`."""

    type: str
    bus: str
    address: Annotated[int, Meta(ge=0, le=255)]
    weight: Annotated[int, Meta(ge=0, le=32)] = 16  # collisions while it does not answer
    stale_s: Annotated[float, Meta(ge=0.5, le=3600)] | None = None
    fallback: Literal["safe", "hold"] = "safe"  # "hold" skips `fall_back`


class NoMemory(Struct):
    pass


class Device(ABC):
    protocols: ClassVar[tuple[str, ...]]
    Settings: ClassVar[type[DeviceSettings]] = DeviceSettings
    # Replicated and retained beside the outputs: pending commands and their timers.
    Memory: ClassVar[type[Struct]] = NoMemory
    longest_request: int  # bytes; it has to fit into the lease

    def __init__(self, name: str, settings: DeviceSettings) -> None:
        self.name = name
        self.settings = settings
        self.address = settings.address
        self.memory: Any = self.Memory()
        self.image = Image(name, self.points(), settings.stale_s or DEFAULT_STALE_S)
        self.problem = ""  # in words, for the operator: a wrong unit, a refused setting

    def __setattr__(self, name: str, value: object) -> None:
        # A mistyped output would otherwise be a new attribute, and silently do nothing.
        known = name[0] == "_" or name in vars(self) or hasattr(type(self), name)
        if not known and "problem" in vars(self):
            outputs = self.image.outputs
            raise AttributeError(f"{self.name} has no output {name!r}; {suggest(name, outputs)}")
        super().__setattr__(name, value)

    @property
    def ok(self) -> bool:
        """Whether the device answers."""
        return not self.image.failed

    @property
    def devices(self) -> Sequence["Device"]:
        return (self,)

    def points(self) -> Iterable[Point]:
        declared = (v for cls in inspect.getmro(type(self))[::-1] for v in vars(cls).values())
        return [point for point in declared if isinstance(point, Point)]

    @abstractmethod
    def scan(self) -> Scan:
        """Yield one round of requests. Write only `image.published`, and only once it is set."""

    @abstractmethod
    def hear(self, request: bytes, reply: bytes) -> None:
        """Take in an exchange, on either side. Check the whole reply before using any of it."""

    def resume(self) -> None:  # noqa: B027
        """This side begins a turn as master: what it last read may be out of date."""

    def tick(self, dt_s: float) -> None:  # noqa: B027
        """Advance timers in `memory`. Called once a cycle, before the program's step."""

    def fall_back(self) -> None:  # noqa: B027
        """The program has failed on both sides: make safe. By default outputs are held."""
