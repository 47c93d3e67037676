"""What crosses the peer link and goes to disk.

Members travel by name, and unknown ones are skipped. So add members with defaults, and never
rename or retype one without a new `peer.VERSION` or `retained.VERSION` and a migration.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Raw, Struct

from hotpair.controller.authority import Claim
from hotpair.controller.history import Turn
from hotpair.controller.transfer import Piece
from hotpair.health.brief import Brief
from hotpair.program.adoption import DeviceState

Action = Literal[
    "set",
    "command",
    "force",
    "release",
    "switchover",
    "acknowledge",
    "shelve",
    "unshelve",
    "import",
]

ALARM_ACTIONS = ("acknowledge", "shelve", "unshelve")
FIRST_ACTIONS = ("set", "command", "force", "release", "switchover")  # all that version 1 knows


class Order(Struct, kw_only=True, frozen=True):
    """An operator's change. The master carries out each `id` once."""

    id: Annotated[str, Meta(min_length=1, max_length=64)]
    action: Action
    name: Annotated[str, Meta(max_length=200)] = ""
    value: Any = None  # for a command, its arguments by name
    anyway: bool = False  # accept a change that cannot be replicated, or a switch that loses state
    by: str = ""


class Receipt(Struct, frozen=True):
    id: str
    accepted: bool
    text: str
    change: int  # the count of operator changes once this one was made
    digest: int = 0  # of the order's content; 0 if unknown
    routine: bool = False  # about an alarm, so no sign that anyone has checked the state


class Snapshot(Struct, kw_only=True):
    program: str  # its fingerprint
    revision: int  # cycles run by any master
    changes: int
    tenure: int  # names one master's turn
    forked_at: tuple[int, int]  # the revision and changes from which that turn began
    time_s: float
    wall_time: float
    fields: Raw  # a list of values
    names: tuple[str, ...] = ()  # of those values; left out for a peer with the same program
    devices: dict[str, DeviceState]
    receipts: list[Receipt]
    turn: int = 0  # rises with each new master; 0 from a release that does not count turns
    earlier: tuple[Turn, ...] = ()
    age_s: float | None = 0.0  # by the sender's clocks; None if it cannot tell
    doubt: str = ""  # about where this history came from
    set_aside: str = ""  # on disk only: what this side had that the pair's state lacks


class Parcel(Struct, array_like=True):
    """A state on its way, and what its sender was when it left."""

    leading: bool
    live: bool
    state: Snapshot


class Notes(Struct):
    """The members of a message that can outgrow a datagram."""

    failed: list[str] = []
    answering: list[str] = []
    problems: dict[str, str] = {}
    silenced: list[str] = []
    orders: list[Order] = []


class Grant(Struct, frozen=True):
    turn: int
    line_free_in_s: float


class Message(Struct, kw_only=True, omit_defaults=True):
    brief: Brief
    stamp: float = 0.0  # the sender's clock; only the sender ever interprets it
    echo: tuple[int, float] | None = None  # the latest run and stamp heard from the receiver
    claim: Claim | None = None
    grant: Grant | None = None  # of the claim in the echoed message
    orders: list[Order] = []
    state: Snapshot | None = None  # for a peer that speaks only version 1
    piece: Piece | None = None  # a whole version of the state, if it fits
    have: tuple[int, int] = (0, 0)  # the latest versions of the receiver's state and notes
    notes_apart: bool = False
