"""Puts parts on one line of time, whatever the wall clock did meanwhile."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

from hotpair.record.format import Part


def offsets(parts: Sequence[Part]) -> list[float]:
    """For each of one side's parts, what to add to `now` to get a time that never runs back.

    A run is dated by its last reading of the clock, which a step has most likely corrected. One
    whose clock was wrong to its end is put just before the next.
    """
    runs = [list(members) for _, members in groupby(parts, lambda part: part.run)]
    ends = [run[-1].last_now + run[-1].offset_s for run in runs]
    latest_before = [float("-inf")]
    for end in ends:
        latest_before.append(max(latest_before[-1], end))
    found: list[float] = []
    limit = float("inf")
    for place in reversed(range(len(runs))):
        run, end = runs[place], ends[place]
        length_s, gap_s = run[-1].last_now - run[0].first_now, run[0].cycle_s
        is_early = end < latest_before[place] <= limit - length_s and place < len(runs) - 1
        offset_s = limit - gap_s - run[-1].last_now if end > limit or is_early else run[-1].offset_s
        found += [offset_s] * len(run)
        limit = run[0].first_now + offset_s
    return found[::-1]


def spelled(time: float) -> str:
    """Local time with its zone, as `--from` and `--to` take it."""
    return datetime.fromtimestamp(round(time, 3)).astimezone().isoformat("T", "milliseconds")
