"""Condenses a part, so that a day's trend need not read a day's cycles."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from msgspec import Raw, msgpack
from msgspec.structs import replace

from hotpair.record.columns import QUALITY, Column, columns, completed
from hotpair.record.format import Frame, Layout, Mark, Summary

SLICE_S = 5.0
MOST_TEXTS = 24  # changes of one text in a part
MOST_MARKS = 200
MOST_MEMBERS = 256  # of one list or dict

Range = tuple[float | None, float | None]


def extremes(column: Column) -> Range:
    numbers = [v for v in column if isinstance(v, int | float) and math.isfinite(v)]
    return (min(numbers) + 0, max(numbers) + 0) if numbers else (None, None)  # bools as 0 and 1


def changes(times: Sequence[float], column: Column) -> list[tuple[float, str]]:
    found: list[tuple[float, str]] = []
    for time, value in zip(times, column, strict=True):
        if isinstance(value, str) and not (found and found[-1][1] == value[:200]):
            found.append((time, value[:200]))
    return found


def summarize(layout: Layout, frames: Sequence[Frame], before: Frame | None) -> Summary:
    """`before` is the cycle before the first, if this run had one."""
    frames = completed([replace(frame) for frame in frames])
    slices = [list(g) for _, g in groupby(frames, lambda frame: frame.wall // SLICE_S)]
    spans: dict[str, list[Range]] = {}
    texts: dict[str, list[tuple[float, str]]] = {}
    for place, members in enumerate(slices):
        times = [frame.now for frame in members]
        for name, column in columns(layout, members, most_members=MOST_MEMBERS).items():
            if name.endswith(QUALITY):
                continue
            is_steady = column.count(column[0]) == len(column)
            column = column[:1] if is_steady else column
            if (span := extremes(column))[0] is not None:
                spans.setdefault(name, [(None, None)] * len(slices))[place] = span
            elif found := changes(times[: len(column)], column):
                known = texts.setdefault(name, [])
                known += found[1:] if known and known[-1][1] == found[0][1] else found
    ranges = {name: _shortest(each) for name, each in spans.items()}
    texts = {
        name: each[: MOST_TEXTS - 1] + each[MOST_TEXTS - 1 :][-1:] for name, each in texts.items()
    }
    return Summary(
        starts=[members[0].now for members in slices],
        ranges=Raw(msgpack.encode(ranges)),
        texts=Raw(msgpack.encode(texts)),
        marks=list(marks(layout, frames, before))[:MOST_MARKS],
    )


def _shortest(spans: list[Range]) -> Any:
    lows, highs = zip(*spans, strict=True)
    return lows[0] if len({*lows, *highs}) == 1 else (lows, highs)


def marks(layout: Layout, frames: Sequence[Frame], before: Frame | None) -> Iterator[Mark]:
    rows = [before, *frames] if before else list(frames)
    found = columns(layout, rows, layout.alarms) if layout.alarms else {}
    for name, (text, _, _) in layout.alarms.items():
        active = found.get(f"{name}.active", ())
        for frame, was, is_now in zip(rows[1:], active, active[1:], strict=False):
            if was != is_now:
                yield Mark(frame.now, "alarm" if is_now else "cleared", text, name)
    failure = before.failure if before else ""
    for frame in frames:
        for order in frame.orders:
            if order.accepted:
                yield Mark(frame.now, "order", order.text[:200])
        if frame.failure and not failure:
            yield Mark(frame.now, "failure", frame.failure[:200])
        failure = frame.failure
