"""What the wires show. Nothing here asks a controller for its opinion."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from hotpair.arbiter.frames import Side
from hotpair.sim.wiring import Change, Transmission, Wiring


class Takeover(NamedTuple):
    side: Side
    time: float  # of its first command
    silence_s: float  # since the other side's last


class Step(NamedTuple):
    device: str
    output: str
    size: float  # 1 for a switch that changed
    allowed: float


def commands(wiring: Wiring, since: float = float("-inf")) -> list[Transmission]:
    return [sent for sent in wiring.sent if sent.commands and sent.time >= since]


def takeovers(sent: Iterable[Transmission]) -> list[Takeover]:
    return [
        Takeover(b.side, b.time, b.time - a.time) for a, b in pairwise(sent) if a.side != b.side
    ]


def overlaps(
    sent: list[Transmission], lease_s: float, named: Sequence[tuple[float, Side]] = ()
) -> list[float]:
    """Times at which both sides wrote: on top of each other, or by turns within half a lease.

    A short turn is in order if, by `named`, the arbiter took it back in that time.
    """
    alternations = [
        b.time
        for a, b in pairwise(takeovers(sent))
        if b.time - a.time < lease_s / 2
        and not any(side == b.side and a.time < at <= b.time for at, side in named)
    ]
    return sorted(alternations + [each.time for each in sent if each.collided])


def first_changes(wiring: Wiring, takeover: Takeover, within_s: float = 0.5) -> list[Change]:
    """For each device, the first thing that a new master changed."""
    first: dict[str, Change] = {}
    for change in wiring.changes:
        if change.side is takeover.side and 0 <= change.time - takeover.time <= within_s:
            first.setdefault(change.device, change)
    return list(first.values())


def steps(wiring: Wiring, takeover: Takeover) -> list[Step]:
    """How far the analog outputs moved as a new master began."""
    return [
        Step(change.device, name, abs(value - change.before[name]), limit)
        for change in first_changes(wiring, takeover)
        for limit in [wiring.devices[change.device].LARGEST_STEP]
        for name, value in change.after.items()
        if not isinstance(value, bool)
    ]


def blips(wiring: Wiring, takeover: Takeover, within_s: float = 1.0) -> list[str]:
    """Switches that a new master flipped, and that were flipped twice around the takeover."""
    flips: dict[str, list[Side]] = {}
    for change in wiring.changes:
        if abs(change.time - takeover.time) <= within_s:
            for name, value in change.after.items():
                if isinstance(value, bool) and value != change.before[name]:
                    flips.setdefault(f"{change.device}.{name}", []).append(change.side)
    return [name for name, sides in flips.items() if len(sides) > 1 and takeover.side in sides]


def usurpations(
    sent: Iterable[Transmission], named: list[tuple[float, Side]], lease_s: float
) -> list[float]:
    """Times at which a side wrote although the arbiter had named the other for a whole lease."""
    times = [time for time, _ in named]
    return [
        each.time
        for each in sent
        for first in [bisect_right(times, each.time - lease_s) - 1]
        if first >= 0
        and all(side != each.side for _, side in named[first : bisect_right(times, each.time)])
    ]
