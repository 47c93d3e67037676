"""What is stored. Members go by position: add new ones at the end, with defaults.

A recording is a row of parts. A part is up to a minute of cycles with one program, one role and
one setting of the clock, and can be read with nothing else.
"""

from typing import Any, Literal

from msgspec import Raw, Struct

VERSION = 1
FOLDER = "recording"  # in a side's state folder

Role = Literal["master", "standby", "starting"]


class Layout(Struct, array_like=True, frozen=True):
    """What one run of a controller records."""

    run: int  # random; within one run `Frame.now` never steps
    side: str
    program: str
    fingerprint: str
    cycle_s: float
    fields: list[str]
    inputs: dict[str, list[str]]  # by device
    outputs: dict[str, list[str]]
    stale_s: dict[str, float]  # by device
    seldom_s: dict[str, float]  # by point: its own `stale_s`, while its device is heard
    units: dict[str, str]  # of measure, by field or point
    alarms: dict[str, tuple[str, str, bool]]  # by field: text, priority, whether it latches


class Sensed(Struct, array_like=True, gc=False):
    """What a step can read from a device. Like is kept with like, which compresses best."""

    names: list[str]
    values: list[Any]
    read_at: list[float]
    good: list[bool]
    delivery: dict[str, tuple[str, str | None, str]]  # state, reason, text; if not confirmed
    rest: dict[str, Any]  # as `Device.capture_for_replay` gives it


class Held(Struct, array_like=True, gc=False):
    """What a step can change in a device."""

    commanded: dict[str, Any]
    recalled: dict[str, Any]
    forces: dict[str, Any]
    memory: Any


class Ordered(Struct, array_like=True):
    action: str
    name: str
    value: Any
    by: str
    accepted: bool
    text: str
    time_s: float  # the program's clock


class Frame(Struct, array_like=True, gc=False):
    """One cycle. The raw members are msgpack."""

    role: Role
    tenure: int  # names one master's turn
    revision: int  # the count of cycles run by any master
    now: float
    wall_ms: int
    given: Any  # the runner's `Moment`; None if there was no step
    sensed: Raw  # a `Sensed` for each device
    fields_before: Raw  # nil: as the cycle before left them. Never nil first in a part
    held_before: Raw  # a `Held` for each device; nil likewise
    fields: Raw  # after the step
    held: Raw
    orders: list[Ordered]
    notes: list[str]
    failures: dict[str, str]  # by unit
    fallback: bool
    holding: bool
    collisions: int

    @property
    def wall(self) -> float:
        return self.wall_ms / 1000

    @property
    def failure(self) -> str:
        return "; ".join(
            f"{unit}: {text}" if unit else text for unit, text in self.failures.items()
        )


NIL = Raw(b"\xc0")


class Part(Struct, array_like=True):
    """A part's entry in the index."""

    run: int
    side: str
    fingerprint: str
    cycle_s: float
    role: Role
    tenure: int
    first_revision: int
    last_revision: int
    first_now: float
    last_now: float
    offset_s: float  # the wall clock less `now`
    cycles: int
    key: tuple[int, int] = (0, 0)  # its file and row


class Stored(Struct):
    """A part's content. Each member is one zstd frame with a checksum."""

    layout: bytes
    blocks: list[bytes]  # each a list of `Frame`


class Mark(Struct, array_like=True):
    now: float
    kind: str
    text: str
    name: str = ""


class Summary(Struct, array_like=True):
    """A part in slices of a few seconds, from which long trends are drawn."""

    starts: list[float]  # the `now` of each slice
    ranges: Raw  # by name: a number that never changed, or the slices' lows and highs
    texts: Raw  # by name: (now, text) at the start and at each change
    marks: list[Mark]
