"""The base of every simulated device: physics that take `dt`, and a wire interface."""

import copy
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, ClassVar, Protocol, Self

import trio

from hotpair.errors import Refused, suggest
from hotpair.io import catalog
from hotpair.io.device.driver import Device

# What any simulated device can do wrong, until the fault is cleared.
LASTING_FAULTS = (
    *("dead", "deaf"),  # it neither acts nor answers
    "mute",  # it acts, and is not heard
    "slow",  # it answers at the last moment that the bus allows
    "late",  # it answers after that
    "lagging",  # it acts at once, and answers as it stood `lag_s` ago
    "frozen",  # it answers as it stood, and acts on nothing
)
PASSING_FAULTS = ("restarted", "ignore_one", "refuse_one")  # these are over by themselves
LATE_BY_S = 0.35
OLDEST_S = 2.0  # beyond its lag
SNAPSHOT_S = 0.1

Match = Callable[[bytes], object]

_BY_DRIVER: dict[type[Device], type["Simulator"]] = {}


class Responder(Protocol):
    """What answers at one address."""

    @property
    def reply_delay_s(self) -> float: ...

    def respond(self, request: bytes) -> bytes | None:
        """Sees every request on its bus. None is silence."""


class _Quirks:
    def __init__(self) -> None:
        self.ignores: Match = lambda _: False
        self.refuses: Match = lambda _: False
        self.silent_until: float | None = None
        self.usual_delay_s: float | None = None
        self.past: deque[tuple[float, Simulator]] = deque()  # no older than `lag_s`


_OUTLIVES_POWER = ("address", "faults", "commands", "reply_delay_s", "lag_s", "_quirks")


class Simulator(ABC):
    """Declare one with `class Mine(Simulator, driver=MyDevice)`."""

    FAULTS: ClassVar[tuple[str, ...]] = ()  # beside those that every device has
    BOOT_S: ClassVar[float] = 1.0  # how long it is silent after a restart
    # Bounds what one failover may do to an analog output, in that output's own unit.
    LARGEST_STEP: ClassVar[float] = 5.0
    reply_delay_s = 0.020
    lag_s = 1.0
    clock = staticmethod(trio.current_time)

    def __init_subclass__(cls, driver: type[Device] | None = None) -> None:
        if driver:
            _BY_DRIVER[driver] = cls

    def __init__(self, settings: Any, bus: Any) -> None:
        self.settings = settings  # the [device] table
        self.bus = bus  # the [bus] table
        self.address: int = settings.address
        self.faults: set[str] = set()
        self.commands: deque[str] = deque(maxlen=10_000)  # every one-shot command received
        self._quirks = _Quirks()

    @classmethod
    def station(cls, simulators: Sequence[Self]) -> Responder:
        """Override where several devices sit behind one address."""
        return simulators[0]

    # Faults

    def inject(self, fault: str) -> None:
        if fault not in (known := (*LASTING_FAULTS, *PASSING_FAULTS, *self.FAULTS)):
            raise Refused(f"{type(self).__name__} has no fault {fault!r}; {suggest(fault, known)}")
        if fault == "restarted":
            self.restart()
        elif fault not in self.faults:
            if fault in ("lagging", "frozen"):
                self._quirks.past.append((self.clock(), self._twin()))
            self.faults.add(fault)
            self._set_delay()

    def clear(self, fault: str) -> None:
        self.faults.discard(fault)
        self._set_delay()
        if not self.faults & {"lagging", "frozen"}:
            self._quirks.past.clear()

    def ignore(self, match: Match) -> None:
        """Neither act on nor answer the requests that `match`, until `clear("ignoring")`."""
        self._quirks.ignores = match
        self.faults.add("ignoring")

    def refuse(self, match: Match) -> None:
        """Refuse the requests that `match`, until `clear("refusing")`."""
        self._quirks.refuses = match
        self.faults.add("refusing")

    def restart(self) -> None:
        self.power_on()
        self._quirks.silent_until = self.clock() + self.BOOT_S

    def power_on(self) -> None:
        """Lose what a power cut takes. By default that is everything, the physics too."""
        kept = {n: v for n, v in vars(self).items() if n in _OUTLIVES_POWER or callable(v)}
        fresh = type(self)(self.settings, self.bus)
        vars(self).clear()
        vars(self).update(vars(fresh) | kept)

    def refusal(self, request: bytes) -> bytes | None:
        """The reply with which it refuses a request, if its protocol has one."""
        return None

    def is_addressed(self, request: bytes) -> bool:
        dialect = catalog.load(catalog.PROTOCOLS[self.bus.protocol])(self.bus)
        return bool(dialect.address_of(request) == self.address)

    def respond(self, request: bytes) -> bytes | None:
        faults, quirks = self.faults, self._quirks
        if quirks.silent_until is not None:
            if self.clock() < quirks.silent_until:
                return None
            quirks.silent_until = None
        if not faults:
            return self.answer(request)
        if faults & {"dead", "deaf"} or not self.is_addressed(request):
            return None
        reply = self._answer_badly(request)
        return None if "mute" in faults else reply

    def _answer_badly(self, request: bytes) -> bytes | None:
        faults, quirks = self.faults, self._quirks
        if "ignore_one" in faults or ("ignoring" in faults and quirks.ignores(request)):
            faults.discard("ignore_one")
            return None
        if "refuse_one" in faults or ("refusing" in faults and quirks.refuses(request)):
            faults.discard("refuse_one")
            return self.refusal(request)
        if "frozen" in faults:
            return quirks.past[-1][1]._twin().answer(request)
        if "lagging" not in faults:
            return self.answer(request)
        now, past = self.clock(), quirks.past
        if now - past[-1][0] >= SNAPSHOT_S:
            past.append((now, self._twin()))
        # It is copied only when asked, so after a silence there is no copy of the right age.
        wanted_at = now - self.lag_s
        while len(past) > 1 and (past[1][0] <= wanted_at or past[0][0] < wanted_at - OLDEST_S):
            past.popleft()
        self.answer(request)
        return past[0][1]._twin().answer(request)

    def _twin(self) -> Self:
        shared = (self.settings, self.bus, self._quirks)
        return copy.deepcopy(self, {id(each): each for each in shared})

    def _set_delay(self) -> None:
        quirks = self._quirks
        if self.faults & {"slow", "late"}:
            if quirks.usual_delay_s is None:
                quirks.usual_delay_s = self.reply_delay_s
            beyond_s = LATE_BY_S if "late" in self.faults else 0.0
            self.reply_delay_s = self.bus.reply_ms / 1000 + beyond_s
        elif quirks.usual_delay_s is not None:
            self.reply_delay_s, quirks.usual_delay_s = quirks.usual_delay_s, None

    # For simulators to supply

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
        kind = cls.__module__.removeprefix("hotpair.io.").partition(".")[0]
        if cls.__module__.startswith("hotpair.io.") and kind in catalog.DEVICE_TYPES:
            import_module(f"hotpair.sim.{kind}")
        if cls in _BY_DRIVER:
            return _BY_DRIVER[cls]
    raise Refused(
        f"{driver.__name__} has no simulator; declare `class Sim(Simulator, "
        f"driver={driver.__name__})` in the file that [simulation] model names"
    )
