"""Turns cycles into columns of named values. It needs no program and no driver."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise, zip_longest
from typing import Any, NamedTuple

from msgspec import Raw, msgpack

from hotpair.record.format import NIL, Frame, Held, Layout, Sensed

Column = Sequence[Any]

QUALITY, DELIVERY = ":quality", ":delivery"
HIDDEN = "#"  # in the name of a field that the runtime keeps for itself

_raws = msgpack.Decoder(list[Raw]).decode
_sensed_one = msgpack.Decoder(Sensed).decode
_held_one = msgpack.Decoder(Held).decode


def completed(frames: Sequence[Frame]) -> list[Frame]:
    """Fills in, in place, the state that each frame takes from the one before."""
    for before, frame in pairwise(frames):
        if frame.fields_before == NIL:
            frame.fields_before = before.fields
        if frame.held_before == NIL:
            frame.held_before = before.held
    return list(frames)


def _shown_fields(frame: Frame) -> Raw:
    """A standby shows what the master sent it, and not what its own step made of that."""
    return frame.fields_before if frame.role == "standby" else frame.fields


def flatten(name: str, column: Column, most: int | None = None) -> Iterator[tuple[str, Column]]:
    """Lists count from 1. Where a cycle lacks a member, its column has None."""
    kinds = set(map(type, column))
    if list in kinds:
        lists = (value if type(value) is list else () for value in column)
        for place, members in enumerate(islice(zip_longest(*lists), most), 1):
            yield from flatten(f"{name}.{place}", members, most)
    elif dict in kinds:
        dicts = [value if type(value) is dict else {} for value in column]
        for key in islice(_keys(dicts), most):
            yield from flatten(f"{name}.{key}", [each.get(key) for each in dicts], most)
    else:
        yield name, column


def _keys(dicts: Sequence[dict[Any, Any]]) -> dict[Any, Any]:
    keys: dict[Any, Any] = {}
    for each in dicts:
        keys.update(each)
    return keys


class Root(NamedTuple):
    """A field or a point, whose value may have members."""

    name: str
    kind: str


def roots(layout: Layout) -> list[Root]:
    return [
        *(Root(name, "field") for name in layout.fields if HIDDEN not in name),
        *(Root(f"{d}.{p}", "input") for d, points in layout.inputs.items() for p in points),
        *(Root(f"{d}.{p}", "output") for d, points in layout.outputs.items() for p in points),
    ]


def columns(
    layout: Layout,
    frames: Sequence[Frame],
    wanted: Collection[str] | None = None,
    with_delivery: bool = False,
    most_members: int | None = None,
) -> dict[str, Column]:
    """Of the `wanted` roots, or of all. An input is None while it is not live."""
    found: dict[str, Column] = {}
    for name, column in _fields(layout, frames, wanted):
        if name in layout.alarms:
            found.update(_alarm(name, column, latches=layout.alarms[name][2]))
        elif HIDDEN not in name:
            found.update(flatten(name, column, most_members))
    for place, device in enumerate(layout.inputs):
        if wanted is None or any(name.startswith(f"{device}.") for name in wanted):
            for name, column in _points(layout, frames, place, device, wanted, with_delivery):
                found.update(flatten(name, column))
    return found


def _alarm(name: str, states: Column, latches: bool) -> Iterator[tuple[str, Column]]:
    waiting = [state.get("unacknowledged", False) for state in states]
    present = [state.get("present", False) for state in states]
    yield f"{name}.active", [p or (latches and w) for p, w in zip(present, waiting, strict=True)]
    yield f"{name}.acknowledged", [not each for each in waiting]
    yield f"{name}.shelved", [state.get("shelved_until_s") is not None for state in states]


def _fields(
    layout: Layout, frames: Sequence[Frame], wanted: Collection[str] | None
) -> Iterator[tuple[str, Column]]:
    if wanted is None:
        rows = [msgpack.decode(_shown_fields(frame)) for frame in frames]
        yield from zip(layout.fields, zip(*rows, strict=True), strict=True)
    elif places := {name: n for n, name in enumerate(layout.fields) if name in wanted}:
        states = (_raws(_shown_fields(frame)) for frame in frames)
        rows = [[msgpack.decode(state[n]) for n in places.values()] for state in states]
        yield from zip(places, zip(*rows, strict=True), strict=True)


def _points(
    layout: Layout,
    frames: Sequence[Frame],
    place: int,
    device: str,
    wanted: Collection[str] | None,
    with_delivery: bool,
) -> Iterator[tuple[str, Column]]:
    sensed = [_sensed_one(_raws(frame.sensed)[place]) for frame in frames]
    held = [_held_one(_raws(_shown_held(frame))[place]) for frame in frames]
    places: list[dict[str, int]] = []
    for n, each in enumerate(sensed):
        unchanged = n and each.names == sensed[n - 1].names
        places.append(places[-1] if unchanged else {p: i for i, p in enumerate(each.names)})
    rows = list(zip(sensed, held, places, (frame.now for frame in frames), strict=True))
    stale_s = layout.stale_s[device]
    for point in layout.inputs[device]:
        name = f"{device}.{point}"
        if wanted is None or name in wanted:
            limits = stale_s, layout.seldom_s.get(name, stale_s)
            values, qualities = zip(*[_reading(point, limits, *row) for row in rows], strict=True)
            yield name, values
            yield name + QUALITY, qualities
    before: list[Held] = []
    for point in layout.outputs[device]:
        name = f"{device}.{point}"
        if wanted is None or name in wanted:
            yield name, (values := tuple(_output(each, point) for each in held))
            if with_delivery:
                before = before or [_held_one(_raws(f.held_before)[place]) for f in frames]
                cycles = zip(values, before, sensed, strict=True)
                yield name + DELIVERY, [_delivery(point, *each) for each in cycles]


def _shown_held(frame: Frame) -> Raw:
    return frame.held_before if frame.role == "standby" else frame.held


def _reading(
    point: str,
    stale_s: tuple[float, float],
    sensed: Sensed,
    held: Held,
    places: dict[str, int],
    now: float,
) -> tuple[Any, str]:
    if point in held.forces:
        return held.forces[point], "forced"
    if (place := places.get(point)) is None:
        return None, "unknown"
    if now - sensed.read_at[place] > (stale_s[0] if "unheard" in sensed.rest else stale_s[1]):
        return None, "stale"
    return (sensed.values[place], "good") if sensed.good[place] else (None, "bad")


def _output(held: Held, point: str) -> Any:
    for source in (held.forces, held.commanded, held.recalled):
        if point in source:
            return source[point]
    return None


def _delivery(point: str, value: Any, before: Held, sensed: Sensed) -> str:
    """As `Device.delivery_of` would say after the step."""
    if point in sensed.delivery:
        state, _, text = sensed.delivery[point]
        return f"{state}: {text}" if text else state
    is_set = point in before.commanded or point in before.forces
    is_unpublished = point in sensed.rest.get("ledger", {}).get("wanted", ())
    if value != _output(before, point) or (is_set and is_unpublished):
        return "pending"
    is_out_of_touch = "failed" in sensed.rest or ("unheard" in sensed.rest and sensed.names)
    return "confirmed" if is_set and not is_out_of_touch else "unknown"
