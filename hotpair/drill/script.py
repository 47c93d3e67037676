"""The form of a scenario: acts, each with what must follow from it."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple


class Gap(NamedTuple):
    """How long a bus may go uncommanded, beyond its usual silence."""

    cycles: int
    seconds: float

    def limit_s(self, cycle_s: float) -> float:
        return self.cycles * cycle_s + self.seconds


BRIEF = Gap(3, 0.1)  # a lease may lapse while the arbiter waits for a lost standby
TAKEOVER = Gap(5, 0.2)  # two cycles to miss the master, two to outwait it, an exchange in flight
HAND_OVER = Gap(0, 0.4)  # a crashed master's companion speaks for it, whatever the cycle time
OUTVOTED = Gap(14, 0.2)  # five cycles to miss the arbiter, then its three rounds, then a takeover
DETECTION = Gap(10, 2.0)  # as long as an input stays fresh by default
POWER_UP = Gap(20, 10.0)  # a process has to start, and the arbiter is silent for 3 s

Deed = Callable[[Any], Awaitable[None]]


class Act(NamedTuple):
    text: str
    deeds: tuple[Deed, ...]
    writer: str  # "master" or "standby" as they were at the start; a letter; "either"; "nobody"
    gap: Gap = BRIEF
    names: tuple[str, ...] = ()  # a side must report a problem of one of these kinds
    lasts_s: float = 1.5  # at least, and ten cycles more, to show that it stays so
    changes: int = 1  # of master, at most


class Scenario(NamedTuple):
    name: str
    expects: str
    acts: tuple[Act, ...]
    reacts: bool = False  # the program may rightly take another course than it does undisturbed
    sabotaged: bool = False
    at_once: bool = False  # the first act waits for a one-shot command
