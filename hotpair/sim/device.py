"""The base of every simulated device: physics that take `dt`, and a wire interface."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from importlib import import_module
from typing import Any, ClassVar, Protocol, Self

from hotpair.errors import Refused, suggest
from hotpair.io.catalog import DEVICE_TYPES
from hotpair.io.device.driver import Device

_BY_DRIVER: dict[type[Device], type["Simulator"]] = {}


class Responder(Protocol):
    """What answers at one address."""

    @property
    def reply_delay_s(self) -> float: ...

    def respond(self, request: bytes) -> bytes | None:
        """Sees every request on its bus. None is silence."""


class Simulator(ABC):
    """Declare one with `class Mine(Simulator, driver=MyDevice)`."""

    FAULTS: ClassVar[tuple[str, ...]] = ()  # beside "dead", which every device has
    # Bounds what one failover may do to an analog output, in that output's own unit.
    LARGEST_STEP: ClassVar[float] = 5.0
    reply_delay_s = 0.020

    def __init_subclass__(cls, driver: type[Device] | None = None) -> None:
        if driver:
            _BY_DRIVER[driver] = cls

    def __init__(self, settings: Any, bus: Any) -> None:
        self.settings = settings  # the [device] table
        self.bus = bus  # the [bus] table
        self.address: int = settings.address
        self.faults: set[str] = set()
        self.commands: deque[str] = deque(maxlen=10_000)  # every one-shot command received

    @classmethod
    def station(cls, simulators: Sequence[Self]) -> Responder:
        """Override where several devices sit behind one address."""
        return simulators[0]

    def inject(self, fault: str) -> None:
        if fault not in (known := ("dead", *self.FAULTS)):
            raise Refused(f"{type(self).__name__} has no fault {fault!r}; {suggest(fault, known)}")
        self.faults.add(fault)

    def clear(self, fault: str) -> None:
        self.faults.discard(fault)

    def respond(self, request: bytes) -> bytes | None:
        return None if "dead" in self.faults else self.answer(request)

    @abstractmethod
    def answer(self, request: bytes) -> bytes | None:
        """The reply to a whole request frame, or None if it is for another address."""

    @abstractmethod
    def advance(self, dt_s: float) -> None: ...

    @abstractmethod
    def outputs(self) -> dict[str, float | bool]:
        """What the device has been told to do. Drills watch these for bumps."""

    def process(self) -> dict[str, float]:
        """A few true values for the demo and for plots, with the unit in the name."""
        return {}


def simulator_for(driver: type[Device]) -> type[Simulator]:
    for cls in driver.__mro__:
        if cls.__module__.startswith("hotpair.io.") and cls.__name__.lower() in DEVICE_TYPES:
            import_module(f"hotpair.sim.{cls.__name__.lower()}")
        if cls in _BY_DRIVER:
            return _BY_DRIVER[cls]
    raise Refused(
        f"{driver.__name__} has no simulator; declare `class Sim(Simulator, "
        f"driver={driver.__name__})` in the file that [simulation] model names"
    )
