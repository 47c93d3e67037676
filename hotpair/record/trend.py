"""Values over minutes to days, thinned to each bucket's least and greatest."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

from msgspec import Raw, msgpack

from hotpair.errors import Refused
from hotpair.record import names as naming
from hotpair.record import span
from hotpair.record.archive import Archive
from hotpair.record.columns import QUALITY, Column, columns, roots
from hotpair.record.format import Layout, Mark, Summary
from hotpair.record.packing import Damaged, unpack
from hotpair.record.scribe import CLOCK_STEP_S, least_gap_s
from hotpair.record.span import Piece
from hotpair.record.summary import MOST_MEMBERS, SLICE_S, changes, extremes, marks, summarize

EVERY_CYCLE_UP_TO_S = 660.0
MOST_MARKS = 1000
MOST_TEXTS = 1000
MOST_NAMES = 20_000
RECENT_PARTS = 64
_KEPT_FIRST = ("failover", "alarm", "failure", "start", "clock", "cleared", "order")

_Cycles = tuple[list[float], dict[str, Column], list[Mark]]
_recent: dict[object, _Cycles] = {}
_by_name = msgpack.Decoder(dict[str, Raw]).decode


def _unit(layout: Layout, name: str) -> str:
    while name and name not in layout.units:
        name = name.rpartition(".")[0]
    return layout.units.get(name, "")


def _latest(pieces: Sequence[Piece]) -> tuple[Layout, dict[str, Any]]:
    """The last values that can be read."""
    for piece in reversed(pieces):
        if content := piece.read():
            found = columns(content[0], content[1][-1:], most_members=MOST_MEMBERS)
            values = {n: c[0] for n, c in found.items() if not n.endswith(QUALITY)}
            return content[0], values
    raise Refused("nothing is recorded yet")


def catalog(archive: Archive) -> dict[str, Any]:
    layout, values = _latest(span.of_side(archive))
    kinds = dict(roots(layout))

    def kind(name: str) -> str:
        return kinds.get(name) or kind(name.rpartition(".")[0])

    return {
        "names": [
            {"name": n, "unit": _unit(layout, n), "kind": kind(n), "number": type(v) is not str}
            for n, v in list(values.items())[:MOST_NAMES]
        ]
    }


def _resolve(name: str, known: list[tuple[Layout, dict[str, Any]]]) -> tuple[str, str]:
    """Its column and unit."""
    for layout, values in known:
        for column in (
            name,
            f"{name}.step",
            f"{name}.active",
            *(c for c in values if naming.is_alias(name, c)),
        ):
            if column in values:
                return column, _unit(layout, column)
    for layout, values in known:
        if members := [column for column in values if naming.covers(name, column)]:
            raise Refused(f"{name} has several values; name one, such as {members[0]}")
        if any(name.startswith(f"{root.name}.") for root in roots(layout)):
            if any(key.isdecimal() and int(key[:9]) > MOST_MEMBERS for key in name.split(".")):
                raise Refused(f"only a list's first {MOST_MEMBERS} members have trends")
            return name, _unit(layout, name)  # a member that its list or dict lacks at present
    raise naming.unknown(name, known[0][0])


class _Series:
    def __init__(self, column: str, unit: str, buckets: int) -> None:
        self.column = column
        self.unit = unit
        self.low: list[float | None] = [None] * buckets
        self.high: list[float | None] = [None] * buckets
        self.texts: list[tuple[float, str]] = []

    def add(self, bucket: int, low: float | None, high: float | None) -> None:
        if low is None or high is None or not 0 <= bucket < len(self.low):
            return
        least, most = self.low[bucket], self.high[bucket]
        if least is None or low < least:
            self.low[bucket] = low
        if most is None or high > most:
            self.high[bucket] = high

    def add_texts(self, found: Sequence[tuple[float, str]], offset_s: float) -> None:
        for now, text in found:
            if not self.texts or self.texts[-1][1] != text:
                self.texts.append((round(now + offset_s, 3), text))

    def document(self, since: float, until: float) -> dict[str, Any]:
        standing = [each for each in self.texts if each[0] <= since][-1:]
        texts = standing + [each for each in self.texts if since < each[0] <= until]
        thinned = texts[::-1][:: math.ceil(len(texts) / MOST_TEXTS) or 1][::-1]
        return {"unit": self.unit, "low": self.low, "high": self.high, "texts": thinned}


def _cycles(piece: Piece, names: tuple[str, ...]) -> _Cycles:
    """Kept for a while, since a live trend asks for the same minutes again and again."""
    key = piece.part.run, piece.part.first_now, piece.part.cycles, names
    if (cycles := _recent.pop(key, None)) is None:
        if (content := piece.read()) is None:
            return [], {}, []
        layout, frames = content
        found = columns(layout, frames, {r for n in names for r in naming.roots_for(n, layout)})
        chosen = {name: found[name] for name in names if name in found}
        cycles = [frame.now for frame in frames], chosen, list(marks(layout, frames, None))
    if len(cycles[0]) >= piece.part.cycles:
        _recent[key] = cycles
    if len(_recent) > RECENT_PARTS:
        del _recent[next(iter(_recent))]
    return cycles


class _Plot:
    def __init__(self, since: float, until: float, points: int, cycle_s: float) -> None:
        self.is_fine = until - since <= EVERY_CYCLE_UP_TO_S
        grain_s = cycle_s if self.is_fine else SLICE_S
        least_s = max((until - since) / points, 2 * cycle_s)  # so that jitter empties no bucket
        self.step_s = round(math.ceil(least_s / grain_s - 1e-6) * grain_s, 3)
        self.first = math.floor(since / self.step_s)
        self.buckets = self.bucket(until) + 1
        self.series: dict[str, _Series] = {}

    def bucket(self, time: float) -> int:
        return math.floor((time + 0.001) / self.step_s) - self.first

    def draw_cycles(self, piece: Piece) -> list[Mark]:
        times, found, marked = _cycles(piece, tuple(each.column for each in self.series.values()))
        stretches, start = [], 0
        for bucket, members in groupby(self.bucket(now + piece.offset_s) for now in times):
            stretches.append((bucket, start, start := start + len(list(members))))
        for series in self.series.values():
            if column := found.get(series.column):
                for bucket, start, end in stretches:
                    series.add(bucket, *extremes(column[start:end]))
                series.add_texts(changes(times, column), piece.offset_s)
        return marked

    def draw_summary(self, summary: Summary, offset_s: float) -> None:
        buckets = [self.bucket(now + offset_s) for now in summary.starts]
        ranges, texts = _by_name(summary.ranges), _by_name(summary.texts)
        for series in self.series.values():
            if (raw := ranges.get(series.column)) is not None:
                kept = msgpack.decode(raw)
                lows, highs = kept if isinstance(kept, list) else ([kept] * len(buckets),) * 2
                for bucket, low, high in zip(buckets, lows, highs, strict=True):
                    series.add(bucket, low, high)
            if (raw := texts.get(series.column)) is not None:
                series.add_texts(msgpack.decode(raw), offset_s)


def _stored_summary(archive: Archive, piece: Piece) -> Summary | None:
    try:
        blob = archive.summary(piece.part.key)
        return unpack(blob, Summary) if blob else None
    except Damaged:
        return None


def trend(
    archive: Archive, names: Sequence[str], since: float, until: float, points: int
) -> dict[str, Any]:
    everything = span.of_side(archive)
    running = [piece for piece in everything if piece.part.role != "starting"]
    pieces = [p for p in running if _first(p) <= until and _last(p) >= since]
    known = [_latest(everything)]
    if pieces and pieces[0].part.fingerprint != known[0][0].fingerprint:
        known.append(_latest([everything[-1], pieces[0]]))
    plot = _Plot(since, until, points, known[0][0].cycle_s)
    plot.series = {name: _Series(*_resolve(name, known), plot.buckets) for name in names}
    found, drawn = list(_seams(everything, running)), []
    for piece in pieces:
        summary = _stored_summary(archive, piece)
        if summary is None and not plot.is_fine and (content := piece.read()):
            summary = summarize(*content, None)
        damage_before = len(archive.damage)
        own = plot.draw_cycles(piece) if plot.is_fine else []
        if summary and not plot.is_fine:
            plot.draw_summary(summary, piece.offset_s)
        if len(archive.damage) == damage_before and (summary or plot.is_fine):
            drawn.append(piece)
        found += [(mark.now + piece.offset_s, mark) for mark in (summary.marks if summary else own)]
    found = [each for each in found if since <= each[0] <= until]
    kept = sorted(found, key=lambda each: (_KEPT_FIRST.index(each[1].kind), -each[0]))[:MOST_MARKS]
    return {
        "from": since,
        "to": until,
        "step_s": plot.step_s,
        "first": _first(everything[0]),
        "times": [round((plot.first + n) * plot.step_s, 3) for n in range(plot.buckets)],
        "series": {name: each.document(since, until) for name, each in plot.series.items()},
        "gaps": list(_gaps(drawn, since, until))[-MOST_MARKS:],
        "marks": [
            {"time": round(time, 3), "kind": mark.kind, "text": mark.text, "name": mark.name}
            for time, mark in sorted(kept, key=lambda each: each[0])
        ],
        "marks_left_out": len(found) - len(kept),
        "damage": list(dict.fromkeys(archive.damage))[:20],
    }


def _first(piece: Piece) -> float:
    return piece.part.first_now + piece.offset_s


def _last(piece: Piece) -> float:
    return piece.part.last_now + piece.offset_s


def _gaps(pieces: Sequence[Piece], since: float, until: float) -> Iterator[tuple[float, float]]:
    reached, allowed_s = since, 0.0
    for piece in pieces:
        allowed_s = least_gap_s(piece.part.cycle_s)
        if _first(piece) - reached > allowed_s:
            yield reached, _first(piece)
        reached = _last(piece)
    if until - reached > 2 * allowed_s:  # the last cycles are still on their way to the disk
        yield reached, until


def _seams(everything: Sequence[Piece], running: Sequence[Piece]) -> Iterator[tuple[float, Mark]]:
    for old, new in pairwise(everything):
        step_s = new.part.offset_s - old.part.offset_s
        if new.part.run != old.part.run:
            yield _first(new), Mark(0, "start", f"side {new.part.side} started")
        elif abs(step_s) >= CLOCK_STEP_S:
            yield _first(new), Mark(0, "clock", f"the clock stepped by {step_s:+.1f} s")
    for old, new in pairwise(running):
        if _master(new) != _master(old):
            yield _first(new), Mark(0, "failover", f"side {_master(new)} became master")


def _master(piece: Piece) -> str:
    side = piece.part.side
    return side if piece.part.role == "master" else "B" if side == "A" else "A"
