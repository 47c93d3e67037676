"""An alarm, after ISA-18.2. Its state is replicated; its text and priority are constants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from msgspec import Struct
from msgspec.structs import replace

from hotpair.errors import suggest, valid_text

Priority = Literal["critical", "high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)  # the most urgent first


class AlarmSpec(NamedTuple):
    text: str
    priority: Priority
    delay_s: float
    latch: bool
    action: str


class AlarmState(Struct, frozen=True, omit_defaults=True, gc=False):
    """Stored and sent by member name: add members with defaults only."""

    present: bool = False  # the condition has held for the delay, and still does
    unacknowledged: bool = False
    held_s: float = 0.0  # how much of the delay has passed
    first: bool = False  # no other alarm of its unit awaited acknowledgement when it came
    count: int = 0  # how often it has come
    raised_at_s: float = 0.0  # on the clock of `Cycle.time_s`
    rank: int = 0  # among the alarms that came in the same cycle
    shelved_until_s: float | None = None


@dataclass(slots=True)
class AlarmClock:
    """What all alarms of a program share, so that they can say which came first."""

    time_s: float = 0.0
    raised: int = 0  # in this cycle


class Alarm:
    """Declare it as a field of a unit, and call `update` once a cycle.

    It comes once its condition has held for `delay_s`. With `latch`, it stays active until the
    condition has gone and somebody has acknowledged it. `action` tells the operator what to do.
    """

    __slots__ = ("_clock", "_neighbours", "_spec", "_state")

    def __init__(
        self,
        text: str,
        *,
        priority: Priority = "medium",
        delay_s: float = 0.0,
        latch: bool = False,
        action: str = "",
    ) -> None:
        if not (isinstance(text, str) and text.strip() and isinstance(action, str)):
            raise ValueError("an alarm needs a text that says what is wrong")
        if priority not in PRIORITIES:
            raise ValueError(f"{priority!r} is no priority; {suggest(str(priority), PRIORITIES)}")
        if not 0 <= delay_s < math.inf:
            raise ValueError(f"an alarm's delay_s cannot be {delay_s}")
        text, action = valid_text(text, 200), valid_text(action, 1000)
        self._spec = AlarmSpec(text, priority, float(delay_s), bool(latch), action)
        self._state = AlarmState()
        self._clock = AlarmClock()
        self._neighbours: Sequence[Alarm] = ()

    @property
    def text(self) -> str:
        return self._spec.text

    @property
    def priority(self) -> Priority:
        return self._spec.priority

    @property
    def latch(self) -> bool:
        return self._spec.latch

    @property
    def active(self) -> bool:
        """Whether the condition holds, or is latched. Shelving makes no difference to this."""
        return self._state.present or (self._spec.latch and self._state.unacknowledged)

    @property
    def acknowledged(self) -> bool:
        return not self._state.unacknowledged

    def __bool__(self) -> bool:
        return self.active

    def __repr__(self) -> str:
        return f"<Alarm {self.text!r}, {'active' if self.active else 'not active'}>"

    def update(self, condition: bool, dt_s: float) -> bool:
        """Returns `active`."""
        state = self._state
        if not condition:
            if state.present or state.held_s:
                self._state = replace(state, present=False, held_s=0.0)
        elif not state.present:
            held_s = round(state.held_s + dt_s, 6)
            is_due = held_s >= self._spec.delay_s
            self._state = self._raised() if is_due else replace(state, held_s=held_s)
        return self.active

    def acknowledge(self) -> None:
        """As an operator would: for a reset button that is wired to an input, say."""
        self._state = replace(self._state, unacknowledged=False, first=False)

    def _raised(self) -> AlarmState:
        state = replace(self._state, present=True, held_s=0.0, count=self._state.count + 1)
        if state.unacknowledged:  # it keeps its place in the order of events
            return state
        self._clock.raised += 1
        return replace(
            state,
            unacknowledged=True,
            first=not any(other._calls_for_attention() for other in self._neighbours),
            raised_at_s=self._clock.time_s,
            rank=self._clock.raised,
        )

    def _calls_for_attention(self) -> bool:
        return self._state.unacknowledged and self._state.shelved_until_s is None


def copies(declared: Sequence[Alarm], clock: AlarmClock) -> list[Alarm]:
    """One unit's own alarms, made from those that its class declares."""
    alarms = [Alarm(**alarm._spec._asdict()) for alarm in declared]
    for alarm in alarms:
        alarm._clock, alarm._neighbours = clock, alarms
    return alarms
