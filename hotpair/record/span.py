"""Chooses cycles: from one side or from both by who was master, and between two times."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from hotpair.record import timeline
from hotpair.record.archive import Source
from hotpair.record.columns import completed
from hotpair.record.format import Frame, Layout, Part
from hotpair.record.packing import Damaged, unpack

ROUNDING_S = 0.002


class Piece(NamedTuple):
    """A part, or some of it."""

    source: Source
    part: Part
    offset_s: float  # of the timeline
    revisions: tuple[int, int] | None = None  # for a standby's copy: those that the master lacks
    since: float = -math.inf  # by the recorded clock
    until: float = math.inf

    @property
    def first(self) -> float:
        return max(self.part.first_now + self.part.offset_s, self.since)

    @property
    def last(self) -> float:
        return min(self.part.last_now + self.part.offset_s, self.until)

    @property
    def correction_s(self) -> float:
        return self.offset_s - self.part.offset_s

    def read(self) -> tuple[Layout, list[Frame]] | None:
        """None if nothing is left of it. Damage is noted at its source."""
        frames: list[Frame] = []
        try:
            stored = self.source.load(self.part.key)
            layout = unpack(stored.layout, Layout)
            for block in stored.blocks:
                frames += unpack(block, list[Frame])
        except Damaged as error:
            since = timeline.spelled(frames[-1].wall if frames else self.first)
            lost = f"from {since} to {timeline.spelled(self.last)} cannot be read ({error})"
            self.source.damage.append(f"side {self.part.side} {lost}")
        frames = [f for f in completed(frames) if self.since <= f.wall <= self.until]
        if self.revisions:
            low, high = self.revisions
            each_once = {f.revision: f for f in reversed(frames) if low <= f.revision <= high}
            frames = list(each_once.values())[::-1]
        return (layout, frames) if frames else None


def of_side(source: Source) -> list[Piece]:
    parts = source.index()
    return [Piece(source, *each) for each in zip(parts, timeline.offsets(parts), strict=True)]


def merged(sides: Sequence[Sequence[Piece]]) -> list[Piece]:
    """Each master's own cycles and, where those are missing, its standby's copy of them."""
    turns: list[dict[int, list[Piece]]] = []
    for pieces in sides:
        turns.append({})
        for piece in pieces:
            if piece.part.role != "starting" and piece.part.last_revision:
                turns[-1].setdefault(piece.part.tenure, []).append(piece)
    first, second = (*turns, {}, {})[:2]
    return [
        piece
        for tenure in _in_order(first, second)
        for piece in _one_turn([*first.get(tenure, ()), *second.get(tenure, ())])
    ]


def _in_order(a: dict[int, list[Piece]], b: dict[int, list[Piece]]) -> Iterator[int]:
    """Each side knows the order of the turns that it saw. The clocks decide only what is left."""
    a, b = dict(a), dict(b)
    while a and b:
        x, y = next(iter(a)), next(iter(b))
        x_is_first = y in a or (x not in b and _precedes(a[x], b[y]))
        chosen = x if x_is_first else y
        a.pop(chosen, None)
        b.pop(chosen, None)
        yield chosen
    yield from a or b


def _precedes(x: list[Piece], y: list[Piece]) -> bool:
    if x[-1].part.last_revision + 1 == y[0].part.first_revision:  # one went on from the other
        return True
    if y[-1].part.last_revision + 1 == x[0].part.first_revision:
        return False
    return x[0].first + x[0].correction_s <= y[0].first + y[0].correction_s


def _one_turn(pieces: list[Piece]) -> list[Piece]:
    own = [piece for piece in pieces if piece.part.role == "master"]
    copies = sorted((p for p in pieces if p.part.role != "master"), key=_first_revision)
    chosen: list[Piece] = []
    reached, place = 0, 0
    for piece in (*own, None):
        lacking_to = piece.part.first_revision - 1 if piece else 1 << 62
        while reached < lacking_to and place < len(copies):
            part = copies[place].part
            low, high = max(reached + 1, part.first_revision), min(lacking_to, part.last_revision)
            if low <= high:
                chosen.append(copies[place]._replace(revisions=(low, high)))
                reached = high
            if part.last_revision > lacking_to:
                break
            place += 1
        if piece:
            chosen.append(piece)
            reached = max(reached, piece.part.last_revision)
    return chosen


def _first_revision(piece: Piece) -> int:
    return piece.part.first_revision


def end_of(pieces: Sequence[Piece]) -> float:
    return pieces[-1].last + pieces[-1].correction_s


def between(
    pieces: Sequence[Piece], since: float, until: float, as_dated: bool = True
) -> list[Piece]:
    """From the first cycle in the span to the last, and so all between them, however dated.

    A cycle is in the span by its time on the timeline or, `as_dated`, by the clock of the moment.
    """
    hits = [
        (place, since - shift_s - ROUNDING_S, until - shift_s + ROUNDING_S)
        for place, piece in enumerate(pieces)
        for shift_s in (piece.correction_s, 0.0 if as_dated else piece.correction_s)
        if piece.first + shift_s <= until + ROUNDING_S
        and piece.last + shift_s >= since - ROUNDING_S
    ]
    if not hits:
        return []
    first, last = hits[0][0], hits[-1][0]
    chosen = list(pieces[first : last + 1])
    chosen[0] = chosen[0]._replace(since=min(low for n, low, _ in hits if n == first))
    chosen[-1] = chosen[-1]._replace(until=max(high for n, _, high in hits if n == last))
    return chosen


def damage(pieces: Iterable[Piece]) -> list[str]:
    sources = {id(piece.source): piece.source for piece in pieces}
    return [text for source in sources.values() for text in source.damage]
