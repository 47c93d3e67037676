"""Moves the simulated devices, and the model that joins them, through time."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping

from hotpair.sim.device import Simulator

STEP_S = 0.05
REST_S = 120.0  # unchanged for this long, with everything switched off, a plant is at rest
REST_TOLERANCE = 1e-3  # relative
NEGLIGIBLE = 1e-9
DEEPEST = 6

Model = Callable[[dict[str, Simulator], float], None]


class Physics:
    def __init__(self, devices: dict[str, Simulator], model: Model | None, now: float) -> None:
        self.on_step: Callable[[float], None] = lambda _: None
        self._devices = devices
        self._model = model
        self._at = now

    def advance(self, now: float) -> None:
        while self._at + STEP_S <= now:
            self._at += STEP_S
            for device in self._devices.values():
                device.advance(STEP_S)
            if self._model:
                self._model(self._devices, STEP_S)
            self.on_step(self._at)

    def coast(self, now: float) -> None:
        """Advance through an outage, and leap over what is left of it once all is at rest."""
        while now - self._at > 2 * REST_S:
            before = list(_contents(self._devices))
            self.advance(self._at + REST_S + STEP_S / 2)
            after = list(_contents(self._devices))
            if len(before) == len(after) and all(map(_rests, before, after)):
                self._at = now - REST_S
        self.advance(now)


def _contents(thing: object, depth: int = 0) -> Iterator[object]:
    """Every plain value that the simulators hold."""
    if isinstance(thing, int | float | str | bytes | None):
        yield thing
        return
    if isinstance(thing, Mapping):
        parts = list(thing.values())
    elif isinstance(thing, list | tuple | deque | set):
        parts = list(thing)
    else:
        parts = list(getattr(thing, "__dict__", {}).values())
    for part in parts if depth < DEEPEST else ():
        yield from _contents(part, depth + 1)


def _rests(before: object, after: object) -> bool:
    if not (isinstance(before, float) and isinstance(after, float)):
        return before == after
    counts_time = math.isclose(after - before, REST_S)
    return counts_time or math.isclose(before, after, rel_tol=REST_TOLERANCE, abs_tol=NEGLIGIBLE)
