"""The parts of `/api/description` and `/api/live` that the server uses."""

from typing import Any

from msgspec import Struct

from hotpair.plant.users import Role


class Shape(Struct, kw_only=True, frozen=True):
    """A value, setting, point or parameter."""

    name: str = ""
    owner: str = ""
    type: str = "any"
    choices: list[Any] | None = None
    item: "Shape | None" = None
    low: float | None = None
    high: float | None = None
    unit: str | None = None
    help: str | None = None
    optional: bool = False  # may be null
    required: bool = True  # of a parameter: it has no default
    output: bool = False
    role: Role = "operator"


class Part(Struct, kw_only=True, frozen=True):
    """A unit or a device."""

    name: str
    owner: str = ""
    type: str = ""
    help: str | None = None
    points: list[Shape] = []


class Command(Struct, kw_only=True, frozen=True):
    name: str
    owner: str = ""
    help: str | None = None
    role: Role = "operator"
    parameters: list[Shape] = []


class Alarm(Struct, kw_only=True, frozen=True):
    name: str
    owner: str = ""
    text: str = ""
    priority: str = ""
    action: str | None = None
    state: str = "normal"
    active: bool = False
    acknowledged: bool = True
    first_out: bool = False


class Description(Struct, kw_only=True, frozen=True):
    layout: str | int
    units: list[Part] = []
    devices: list[Part] = []
    values: list[Shape] = []
    settings: list[Shape] = []
    commands: list[Command] = []
    alarms: list[Alarm] = []


class Live(Struct, kw_only=True, frozen=True):
    layout: str | int
    time: float
    side: str
    master: str | None
    failover_ready: bool
    synchronized: bool
    current: bool
    heartbeat: int
    fallback: bool = False
    values: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    inputs: dict[str, tuple[Any, str, float | None]] = {}  # value, quality, age
    outputs: dict[str, tuple[Any, str, str, str | None]] = {}  # value, quality, delivery, reason
    failed_units: dict[str, str] = {}
    alarms: list[Alarm] = []  # those that are not normal


class Answer(Struct, frozen=True):
    outcome: str
    text: str
    warnings: list[str] = []
