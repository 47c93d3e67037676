"""What a control program is written against."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, cast, get_args, overload

from hotpair.errors import suggest

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., None])
Role = Literal["operator", "engineer"]
FORMER_NAMES = "__formerly__"


@dataclass(slots=True)
class Cycle:
    """Passed to `step`."""

    dt_s: float  # since the last step: one cycle time, or several after an overrun or failover
    time_s: float = 0.0  # the sum of all dt_s; it carries over failovers and restarts
    down_s: float = 0.0  # above zero for one step, after a time in which the program did not run
    collisions: int = 0  # add to it to count against this side
    holding: bool = False
    notes: list[str] = field(default_factory=list)
    failed: tuple[str, ...] = ()  # the units whose steps have failed earlier in this cycle

    def hold_master(self) -> None:
        """Forbid a switchover during this cycle. Losing the master still causes one."""
        self.holding = True

    def log(self, text: str) -> None:
        """Put a line in the event journal."""
        self.notes.append(text)


class Unit:
    """A part of a plant. Annotated fields are devices, state, alarms or other units.

    `formerly` maps present names to those that an earlier program used, so that values carry
    over: `class Tubes(Program, formerly={"left.*": "left_*", "lots": "batches"})`.
    """

    def __init_subclass__(cls, *, formerly: Mapping[str, str] | None = None, **rest: Any) -> None:
        super().__init_subclass__(**rest)
        if formerly is not None:
            setattr(cls, FORMER_NAMES, formerly)

    def step(self, cycle: Cycle) -> None:
        """Runs once a cycle, after the steps of the units inside this one."""


class Program(Unit):
    """The outermost unit: the class that `plant.toml` names."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Describes a structure's member or a command's parameter: `Annotated[float, Limits(…)]`."""

    low: float | None = None
    high: float | None = None
    unit: str = ""
    help: str = ""


@dataclass(frozen=True)
class Declared(Limits):
    default: Any
    is_setting: bool
    role: Role = "operator"


def setting(
    default: T,
    *,
    low: float | None = None,
    high: float | None = None,
    unit: str = "",
    help: str = "",
    role: Role = "operator",
) -> T:
    """A state field that people of this `role` may change: a value, a structure or a list."""
    return cast(T, Declared(default, True, _known(role), low=low, high=high, unit=unit, help=help))


def shown(default: T, *, unit: str = "", help: str = "") -> T:
    """A state field that appears on the operator page and in the metrics."""
    return cast(T, Declared(default, False, unit=unit, help=help))


@overload
def command(method: F) -> F: ...
@overload
def command(*, role: Role = "operator") -> Callable[[F], F]: ...
def command(method: Any = None, *, role: Role = "operator") -> Any:
    """Let people of this `role` call the method, between two steps. Raise `Refused` to say no."""

    def mark(method: Any) -> Any:
        method.is_command, method.role = True, _known(role)
        return method

    return mark if method is None else mark(method)


def _known(role: Role) -> Role:
    if role not in get_args(Role):
        raise ValueError(f"{role!r} is not a role; {suggest(str(role), get_args(Role))}")
    return role
