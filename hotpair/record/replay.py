"""Runs a program over a recording. It opens no port, and inputs do not answer its outputs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Raw, msgpack

from hotpair.errors import Refused
from hotpair.host.linux import LinuxHost
from hotpair.plant.plant import Plant
from hotpair.program.actions import carry_out
from hotpair.program.adoption import DeviceState
from hotpair.program.codec import encode
from hotpair.program.declarations import Cycle
from hotpair.program.replaying import replaying
from hotpair.program.runner import Moment, Runner
from hotpair.record import capture, differences, span
from hotpair.record.columns import columns
from hotpair.record.differences import Difference
from hotpair.record.format import NIL, Frame, Held, Layout, Sensed
from hotpair.record.interrupts import heeding_ctrl_c
from hotpair.record.places import read_path

_raws = msgpack.Decoder(list[Raw]).decode
_held = msgpack.Decoder(list[Held]).decode
_sensed = msgpack.Decoder(list[Sensed]).decode
_ABSENT = object()

Through = Callable[[Callable[[], Cycle | None]], Cycle | None]


@dataclass
class Step:
    """One replayed step. Look at it before taking the next, which changes `program`."""

    program: Any  # as this step left it, with its devices
    differences: list[Difference]  # from the recording; outputs first
    failure: str  # why a unit's step was dropped, if one was
    skipped: tuple[str, ...]  # units that were too slow or hung when recorded, and are not run
    _layout: Layout
    _frame: Frame

    @property
    def time(self) -> float:
        """Unix time."""
        return self._frame.wall

    @property
    def cycle(self) -> int:
        return self._frame.revision

    @cached_property
    def recorded(self) -> dict[str, Any]:
        """By the names of `hotpair history`."""
        found = columns(self._layout, [self._frame], with_delivery=True)
        return {name: column[0] for name, column in found.items()}


class _Host(LinuxHost):
    def __init__(self) -> None:
        super().__init__()
        self.time = 0.0
        self.is_timed = False

    def now(self) -> float:
        return self.time

    def time_limit(self, seconds: float) -> AbstractContextManager[None]:
        return super().time_limit(10 * seconds) if self.is_timed else nullcontext()


class Player:
    """The program keeps its own state from step to step.

    Only what changed between two recorded steps is taken over: a state from the other side or from
    disk, a fallback, or what a driver did. So a changed program goes on from its own results.
    """

    def __init__(self, plant: Plant, timed: bool = False) -> None:
        self._host = _Host()
        self._host.is_timed = timed
        self._runner = Runner(plant.schema, plant.make_devices(), self._host, plant.cycle_s)
        self._layout: Layout | None = None
        self._fields: Raw = NIL  # as the last recorded step left them
        self._held: dict[str, Held] = {}

    def play(self, layout: Layout, frame: Frame, through: Through | None = None) -> Step | None:
        """None if this cycle had neither a step nor an order."""
        runner, recorded_layout = self._runner, layout
        layout = self._renamed(layout)
        moment = None if frame.given is None else msgspec.convert(frame.given, Moment)
        self._host.time = frame.now
        self._take_over(layout, frame)
        for name, sensed in zip(layout.inputs, _sensed(frame.sensed), strict=True):
            if device := runner.devices.get(name):
                capture.restore(device, sensed, frame.now)

        found: list[Difference] = []

        def run() -> Cycle | None:
            found.extend(self._carry_out_orders(frame))
            return runner.replay(moment) if moment else None

        with heeding_ctrl_c(), replaying():
            cycle = through(run) if through else run()
        self._layout, self._fields = layout, frame.fields
        self._held = dict(zip(layout.inputs, _held(frame.held), strict=True))
        if frame.given is None and not frame.orders:
            return None
        found += self._compare(layout, frame, cycle)
        failure = "; ".join(map(str, runner.failures.values()))
        skipped = moment.skipped if moment else ()
        return Step(runner.program, found, failure, skipped, recorded_layout, frame)

    def _renamed(self, layout: Layout) -> Layout:
        """With the names that the program gives today to what it declares `formerly`."""
        if not (present := self._runner.schema.former_names):
            return layout
        fields = [present.get(name, name) for name in layout.fields]
        inputs = {present.get(name, name): points for name, points in layout.inputs.items()}
        return msgspec.structs.replace(layout, fields=fields, inputs=inputs)

    def _take_over(self, layout: Layout, frame: Frame) -> None:
        runner, own = self._runner, self._own_held()
        states = {}
        for name, held in zip(layout.inputs, _held(frame.held_before), strict=True):
            last = self._held.get(name)
            if name in own and held != last:
                states[name] = _state(held if last is None else _rebased(own[name], last, held))
        same_names = self._layout is not None and self._layout.fields == layout.fields
        if same_names and frame.fields_before == self._fields:
            if states:
                runner.adopt(runner.fields, None, states, False)
            return
        last_fields = {}
        if self._layout:
            last_fields = dict(zip(self._layout.fields, _raws(self._fields), strict=True))
        fields = self._own_fields()
        for name, raw in zip(layout.fields, _raws(frame.fields_before), strict=True):
            if name in fields and raw != last_fields.get(name):
                fields[name] = raw
        runner.adopt(msgpack.encode(list(fields.values())), None, states, False)

    def _own_fields(self) -> dict[str, Raw]:
        return dict(zip(self._runner.names, _raws(self._runner.fields), strict=True))

    def _own_held(self) -> dict[str, Held]:
        encoded = encode(capture.held(self._runner))
        return dict(zip(self._runner.devices, _held(encoded), strict=True))

    def _carry_out_orders(self, frame: Frame) -> Iterator[Difference]:
        for order in frame.orders:
            if order.accepted and order.action != "switchover":
                self._runner.time_s = order.time_s
                try:
                    carry_out(self._runner, order.action, order.name, order.value)
                except Refused as refusal:
                    yield Difference(f"{order.action} {order.name}", "done", f"refused: {refusal}")

    def _compare(self, layout: Layout, frame: Frame, cycle: Cycle | None) -> Iterator[Difference]:
        runner = self._runner
        for unit in () if frame.given is None else sorted({*frame.failures} ^ {*runner.failures}):
            now = runner.failures[unit].text if unit in runner.failures else None
            yield Difference(f"the failure of {unit or 'the step'}", frame.failures.get(unit), now)
        yield from differences.in_devices(self._held, self._own_held())
        is_identical = frame.fields == Raw(runner.fields) and layout.fields == list(runner.names)
        if not is_identical:
            recorded = dict(zip(layout.fields, _raws(frame.fields), strict=True))
            yield from differences.in_fields(runner.schema, recorded, self._own_fields())
        if cycle and frame.failures.keys() == runner.failures.keys():
            old = frame.holding, frame.collisions, frame.notes
            names = "cycle.hold_master", "cycle.collisions", "cycle.log"
            for name, recorded_value, value in zip(names, old, capture.said(cycle), strict=True):
                yield from differences.in_values(name, recorded_value, value)


def _state(held: Held) -> DeviceState:
    return DeviceState(held.commanded, held.recalled, held.forces, Raw(msgpack.encode(held.memory)))


def _rebased(own: Held, last: Held, new: Held) -> Held:
    return Held(
        _changed(own.commanded, last.commanded, new.commanded),
        _changed(own.recalled, last.recalled, new.recalled),
        _changed(own.forces, last.forces, new.forces),
        _changed(own.memory, last.memory, new.memory),
    )


def _changed(own: Any, last: Any, new: Any) -> Any:
    """`own`, with the changes that lead from `last` to `new`."""
    if not all(isinstance(each, dict) for each in (own, last, new)):
        return own if new == last else new
    kept = {key: value for key, value in own.items() if key in new or key not in last}
    return kept | {key: value for key, value in new.items() if value != last.get(key, _ABSENT)}


def frames_of(pieces: Sequence[span.Piece]) -> Iterator[tuple[Layout, Frame]]:
    for piece in pieces:
        if content := piece.read():
            yield from ((content[0], frame) for frame in content[1])


def replay(config: Path | str | Plant, recording: Path | str) -> Iterator[Step]:
    """For a test: each step of the program over a file from `hotpair replay --cut`.

    Raises `Refused` if the file is damaged or has no step, so that no test passes on nothing.
    """
    player = Player(config if isinstance(config, Plant) else Plant(config))
    pieces, steps = read_path(Path(recording)), 0
    for layout, frame in frames_of(pieces):
        if step := player.play(layout, frame):
            steps += 1
            yield step
    if damage := span.damage(pieces):
        raise Refused("; ".join(damage))
    if not steps:
        raise Refused(f"{recording} holds no step")
