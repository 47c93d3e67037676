"""The controller's end of the recording: it encodes each cycle and hands it on."""

import logging
from pathlib import Path
from typing import Any, Protocol, Self

from msgspec import Raw

from hotpair.arbiter.frames import Side
from hotpair.errors import valid_text
from hotpair.host.machine import Host
from hotpair.plant.plant import Plant
from hotpair.program.codec import encode
from hotpair.program.declarations import Cycle
from hotpair.program.runner import Runner
from hotpair.record import capture
from hotpair.record.format import FOLDER, NIL, Frame, Ordered, Role
from hotpair.record.pipe import Pipe, Report

log = logging.getLogger(__name__)


class Outlet(Protocol):
    @property
    def report(self) -> Report: ...

    def open(self, layout: bytes) -> None: ...

    def send(self, frame: bytes, now: float) -> bool:
        """False if it was dropped, so that the next frame must not build on it."""

    def close(self) -> None: ...


class Recorder:
    """Call `attach` once, then `begin`, any `order`s and `end` in each cycle. None waits."""

    def __init__(self, plant: Plant, side: Side, outlet: Outlet) -> None:
        self._plant = plant
        self._side = side
        self._outlet = outlet
        self._orders: list[Ordered] = []
        self._opening: tuple[float, bytes, bytes, bytes] | None = None
        self._fields = self._held = b""  # as the last frame left them
        self._names: dict[str, tuple[list[str], Raw]] = {}
        self._failures = 0
        self._failure = ""

    @classmethod
    def for_side(cls, plant: Plant, side: Side) -> Self | None:
        """With a process of its own for the disk. None if the recording is switched off."""
        table = plant.table.recording
        if not table.enabled:
            return None
        folder = plant.state_path(side) / FOLDER
        return cls(plant, side, Pipe(folder, table.max_mb, table.keep_free_mb))

    @classmethod
    def inline(cls, plant: Plant, side: Side, folder: Path) -> Self:
        """For a simulation: the cycle itself writes to the disk."""
        from hotpair.record.scribe import Scribe
        from hotpair.record.store import Store

        table = plant.table.recording
        store = Store(folder, table.max_mb, table.keep_free_mb, durable=False)
        return cls(plant, side, Scribe(store, flush_s=60.0))

    @property
    def problem(self) -> str:
        return self._failure or self._outlet.report.problem

    @property
    def dropped(self) -> int:
        """Cycles that were not recorded."""
        return self._failures + self._outlet.report.dropped

    @property
    def stored_bytes(self) -> int:
        return self._outlet.report.stored_bytes

    def attach(self, host: Host, runner: Runner) -> None:
        self._host, self._runner = host, runner
        self._outlet.open(encode(capture.layout(self._plant, self._side, runner)))

    def begin(self, now: float) -> None:
        """Take the state and the devices as the orders and the step will find them."""
        self._orders, self._opening, runner = [], None, self._runner
        try:
            sensed, held = encode(capture.sensed(runner, self._names)), encode(capture.held(runner))
            self._opening = now, sensed, runner.saved_fields(), held
        except Exception as error:  # a driver's odd value must not stop the plant
            self._fail(error)

    def order(self, action: str, name: str, value: Any, by: str, accepted: bool, text: str) -> None:
        self._orders.append(
            Ordered(action, name, value, by, accepted, valid_text(text), self._runner.time_s)
        )

    def end(
        self,
        cycle: Cycle | None,
        *,
        stepped: bool,
        role: Role,
        revision: int,
        tenure: int,
        fallback: bool,
    ) -> None:
        """Call straight after the step, before anything else changes the state."""
        if self._opening is None:
            return
        runner, (now, sensed, fields_before, held_before) = self._runner, self._opening
        try:
            fields, held = runner.saved_fields(), encode(capture.held(runner))
            holding, collisions, notes = capture.said(cycle)
            frame = Frame(
                role=role,
                tenure=tenure,
                revision=revision,
                now=now,
                wall_ms=round(1000 * (self._host.wall_time() - (self._host.now() - now))),
                given=runner.moment if stepped else None,
                sensed=Raw(sensed),
                fields_before=NIL if fields_before == self._fields else Raw(fields_before),
                held_before=NIL if held_before == self._held else Raw(held_before),
                fields=Raw(fields),
                held=Raw(held),
                orders=self._orders,
                notes=notes,
                failures={unit: valid_text(f.text) for unit, f in runner.failures.items()},
                fallback=fallback,
                holding=holding,
                collisions=collisions,
            )
            sent = self._outlet.send(encode(frame), now)
        except Exception as error:
            self._fail(error)
            return
        self._failure = ""
        self._fields = fields if sent else b""
        self._held = held if sent else b""

    def _fail(self, error: Exception) -> None:
        if not self._failure:
            log.exception("a cycle cannot be recorded")
        self._failures += 1
        self._failure = valid_text(f"a cycle cannot be recorded: {error!r}", 200)
        self._fields = self._held = b""

    def close(self) -> None:
        """Store what is left. It waits 2 s at most."""
        self._outlet.close()
