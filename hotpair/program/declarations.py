"""What a control program is written against."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., None])


@dataclass(slots=True)
class Cycle:
    """Passed to `step`."""

    dt_s: float  # since the last step: one cycle time, or several after an overrun or failover
    time_s: float = 0.0  # the sum of all dt_s; it carries over failovers and restarts
    down_s: float = 0.0  # above zero for one step, after a time in which the program did not run
    collisions: int = 0  # add to it to count against this side
    holding: bool = False
    notes: list[str] = field(default_factory=list)

    def hold_master(self) -> None:
        """Forbid a switchover during this cycle. Losing the master still causes one."""
        self.holding = True

    def log(self, text: str) -> None:
        """Put a line in the event journal."""
        self.notes.append(text)


class Program:
    """Subclass this. Annotated fields are devices or state; `step` runs once a cycle."""

    def step(self, cycle: Cycle) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class Declared:
    default: Any
    is_setting: bool
    unit: str
    help: str
    low: float | None = None
    high: float | None = None


def setting(
    default: T,
    *,
    low: float | None = None,
    high: float | None = None,
    unit: str = "",
    help: str = "",
) -> T:
    """A state field that operators may change: a number, a bool, text or an enum."""
    return cast(T, Declared(default, True, unit, help, low, high))


def shown(default: T, *, unit: str = "", help: str = "") -> T:
    """A state field that appears on the operator page and in the metrics."""
    return cast(T, Declared(default, False, unit, help))


def command(method: F) -> F:
    """Let operators call this method, between two steps. Raise `Refused` to say no."""
    method.is_command = True  # type: ignore[attr-defined]
    return method
