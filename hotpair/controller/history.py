"""Which of two copies of the state is the newer, and what the other would lose. Pure.

A *turn* is one side's unbroken time as master. Copies are ordered by turn, and by cycles within it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from hotpair.health.brief import Brief

TURNS_KEPT = 32
EARLIEST_WALL_TIME = 1.6e9  # a clock that reads before 2020 has not been set
CLOCK_SLACK_S = 2.0


class Turn(NamedTuple):
    """Where an earlier turn ended, as far as this history goes."""

    tenure: int
    revision: int
    changes: int


@dataclass
class Lineage:
    turn: int = 0
    tenure: int = 0  # names the turn, since two sides that cannot talk may choose one number
    revision: int = 0
    changes: int = 0
    forked_at: tuple[int, int] = (0, 0)
    earlier: tuple[Turn, ...] = ()

    def begin_turn(self, tenure: int, highest_heard: int, wall_time: float) -> None:
        """The wall clock only orders turns that knew nothing of each other."""
        self.earlier = (*self.earlier, Turn(self.tenure, self.revision, self.changes))[-TURNS_KEPT:]
        self.turn = max(self.turn + 1, highest_heard + 1, int(wall_time))
        self.tenure, self.forked_at = tenure, (self.revision, self.changes)

    def beyond(self, winner: "Lineage") -> tuple[int, int]:
        """The cycles and operator changes that this history has, and the `winner` has not."""
        revision, changes = self._shared_with(winner)
        return max(0, self.revision - revision), max(0, self.changes - changes)

    def missed(self, winner: "Lineage", is_running: bool = True) -> tuple[int, int]:
        """What a turn that the `winner` never heard of began without, in cycles and changes."""
        theirs = {turn.tenure for turn in winner._turns()}
        if self.tenure in theirs or not winner.earlier:
            return 0, 0
        # A turn that still runs may have begun after ours. One that has ended may have come
        # before it, and won only by a wrong clock.
        ended = winner._turns()[-2 if is_running else -1]
        for ours in reversed(self.earlier):
            if ours.tenure in theirs:
                return max(0, ended.revision - ours.revision), max(0, ended.changes - ours.changes)
        return 0, 0

    def _shared_with(self, other: "Lineage") -> tuple[int, int]:
        if self.tenure == other.tenure:
            return other.revision, other.changes
        theirs = {turn.tenure: turn for turn in other._turns()}
        for ours in reversed(self._turns()):
            if shared := theirs.get(ours.tenure):
                return min(ours.revision, shared.revision), min(ours.changes, shared.changes)
        oldest = other.earlier[0] if other.earlier else Turn(0, *other.forked_at)
        return oldest.revision, oldest.changes

    def _turns(self) -> tuple[Turn, ...]:
        return *self.earlier, Turn(self.tenure, self.revision, self.changes)


def should_send(sender: Brief, receiver: Brief) -> bool:
    """Whether the receiver ought to take the sender's state."""
    if sender.leading or receiver.leading:
        return sender.leading
    if sender.live != receiver.live:
        return sender.live
    both_count_turns = sender.turn and receiver.turn
    if both_count_turns and sender.turn != receiver.turn:
        return sender.turn > receiver.turn
    return sender.revision > receiver.revision


def age_s(stored_at: float, wall_time: float) -> float | None:
    """How old a copy on disk is; None if the wall clock cannot be believed."""
    plausible = min(stored_at, wall_time) > EARLIEST_WALL_TIME
    if not plausible or wall_time < stored_at - CLOCK_SLACK_S:
        return None
    return max(0.0, wall_time - stored_at)


def in_words(seconds: float) -> str:
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.0f} {unit}"
    return f"{seconds:.0f} s"
