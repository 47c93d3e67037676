"""The base of every driver. A driver makes and reads bytes; it never touches a port."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct

from hotpair.errors import suggest
from hotpair.io.device.contact import MISSES_TO_FAIL
from hotpair.io.device.delivery import Delivery, DeliveryState, Failure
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


class Capture(NamedTuple):
    """What a step can read of a device, beside its outputs, forces and memory."""

    inputs: Mapping[str, tuple[Any, float, bool]]  # value, when it was read, and whether good
    delivery: Mapping[str, tuple[str, str | None, str]]  # of the outputs that are not as usual
    rest: Mapping[str, Any]


class Device(ABC):
    protocols: ClassVar[tuple[str, ...]]
    Settings: ClassVar[type[DeviceSettings]] = DeviceSettings
    # Replicated and retained beside the outputs: pending commands and their timers.
    Memory: ClassVar[type[Struct]] = NoMemory
    longest_request: int  # bytes; it has to fit into the lease
    cyclic: ClassVar[bool] = False  # every request carries the outputs, so `scan` writes them
    allowed_bauds: ClassVar[tuple[int, ...]] = ()  # those that its manual allows; empty for any
    drops_outputs_after_s: float | None = None  # its watchdog: so long with no request
    confirm_s: float = 0.0  # the longest from a change to its evidence; at least `stale_s`

    def __init__(self, name: str, settings: DeviceSettings) -> None:
        self.name = name
        self.settings = settings
        self.address = settings.address
        self.memory: Any = self.Memory()
        self.image = Image(name, self.points(), settings.stale_s or DEFAULT_STALE_S, self)
        self.confirm_s = max(self.confirm_s, self.image.stale_s)
        self.problem = ""  # in words, for the operator: a wrong unit, a refused setting

    if not TYPE_CHECKING:  # or type checkers would accept any name

        def __setattr__(self, name: str, value: object) -> None:
            # A mistyped output would otherwise be a new attribute, and silently do nothing.
            known = name[0] == "_" or name in vars(self) or hasattr(type(self), name)
            if not known and "problem" in vars(self):
                hint = suggest(name, self.image.outputs)
                raise AttributeError(f"{self.name} has no output {name!r}; {hint}")
            super().__setattr__(name, value)

    # For programs

    @property
    def ok(self) -> bool:
        """Whether the device answers."""
        return not (self.image.failed or self.image.link_lost or self.image.silenced)

    def delivery_of(self, output: str) -> Delivery:
        """Whether the value that this output has now has arrived at the device."""
        if output not in (outputs := self.image.outputs):
            raise ValueError(f"{self.name} has no output {output!r}; {suggest(output, outputs)}")
        return self.image.delivery(output)

    # For drivers to supply

    @property
    def devices(self) -> Sequence["Device"]:
        return (self,)

    def points(self) -> Iterable[Point]:
        declared = (v for cls in inspect.getmro(type(self))[::-1] for v in vars(cls).values())
        return [point for point in declared if isinstance(point, Point)]

    @abstractmethod
    def scan(self) -> Scan:
        """Yield one round of requests. Write only `image.published`, and only once it is set."""

    def deliver_due(self) -> Scan:
        """Yield a `Write` for what `image.ledger.due()` gives, and any one-shot command.

        The bus calls it after each scan, at once for an urgent change, and when the device is not
        heard. A driver that has it only reads in `scan`.
        """
        yield from ()

    def as_stored(self, name: str, value: Any) -> Any:
        """What an output reads back as once `value` is written, after rounding."""
        return value

    def subject_of(self, request: bytes) -> str:
        """Words that name a request and its repeats, so that its silence can be named."""
        return ""

    def scan_sizes(self) -> Sequence[tuple[int, int]]:
        """The bytes in each request of an ordinary scan and in its reply, for `hotpair check`."""
        return [(self.longest_request, self.longest_request)]

    @abstractmethod
    def hear(self, request: bytes, reply: bytes) -> None:
        """Take in an exchange, on either side. Check the whole reply before using any of it."""

    def resume(self) -> None:  # noqa: B027
        """This side begins a turn as master: what it last read may be out of date."""

    def tick(self, dt_s: float) -> None:  # noqa: B027
        """Advance timers in `memory`. Called once a cycle, before the program's step."""

    def fall_back(self) -> None:  # noqa: B027
        """The program has failed on both sides: make safe. By default outputs are held."""

    def restored(self) -> None:
        """`memory` is a copy from disk. No one-shot command may be sent on its word."""
        for name in self.memory.__struct_fields__:
            if getattr(self.memory, name) is Outcome.PENDING:
                self.memory = msgspec.structs.replace(self.memory, **{name: Outcome.INTERRUPTED})

    def capture_own(self) -> Any:
        """As plain data, what a step can read that is in neither `image` nor `memory`."""
        return None

    def replay_own(self, own: Any) -> None:  # noqa: B027
        """Take back what `capture_own` gave."""

    # For the runtime

    @property
    def reports_writes(self) -> bool:
        """Whether the driver asks the ledger what to write. If not, `scan` writes as it likes."""
        return self.cyclic or type(self).deliver_due is not Device.deliver_due

    def capture_for_replay(self) -> Capture:
        """Taken before a step. It shares the image's samples, so encode it at once."""
        image, rest = self.image, dict[str, Any]()
        answers = image.now - image.contact.heard_at <= image.stale_s
        facts = (
            ("failed", image.failed),
            ("unheard", not answers),
            ("link_lost", image.link_lost),
            ("silenced", image.silenced),
            ("problem", self.problem),
            ("own", self.capture_own()),
            ("ledger", image.ledger.capture(image.commanded | image.forces)),
        )
        rest.update(fact for fact in facts if fact[1])
        return Capture(image.samples, image.ledger.unusual(), rest)

    def replay_capture(self, capture: Sequence[Any]) -> None:
        """Make a device with no bus read as `capture` says. Set its outputs and `now` first."""
        (inputs, deliveries, rest), image = capture, self.image
        image.samples = {
            name: (msgspec.convert(value, image.inputs[name].kind | None), at, good)
            for name, (value, at, good) in inputs.items()
            if name in image.inputs
        }
        image.misses = MISSES_TO_FAIL if rest.get("failed") else 0
        image.contact.heard_at = -math.inf if rest.get("unheard") else image.now
        image.link_lost, self.problem = rest.get("link_lost", ""), rest.get("problem", "")
        image.silenced = rest.get("silenced", False)
        unusual = {
            name: Delivery(DeliveryState(state), Failure(reason) if reason else None, text)
            for name, (state, reason, text) in deliveries.items()
        }
        image.replay(unusual, rest.get("ledger"))
        self.replay_own(rest.get("own"))


def _hides(kind: type[Device], point: str) -> bool:
    """Whether a member that every device has stands where this point should be."""
    return hasattr(Device, point) and not isinstance(getattr(kind, point), Point)


def for_programs(device: Device) -> Device:
    """The device as a program gets it: a point wins over a member of the same name.

    Points may be named in `plant.toml`, and such a name must outlive any member that is added here.
    """
    kind, points = type(device), device.image.points
    hidden = {n: p for n, p in points.items() if _hides(kind, n)}
    if not hidden:
        return device
    view: Device = object.__new__(type(kind.__name__, (kind,), hidden))
    view.__dict__ = vars(device)
    return view
