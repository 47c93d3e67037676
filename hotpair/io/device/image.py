"""One device's part of the process image: what the program and the bus scan share."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from hotpair.io.device.points import Input, Output, Point
from hotpair.io.device.reading import Quality, Reading

MISSES_TO_FAIL = 3


class Image:
    def __init__(self, device_name: str, points: Iterable[Point], stale_s: float) -> None:
        self.points = {point.name: point for point in points}
        self.inputs = {n: p for n, p in self.points.items() if isinstance(p, Input)}
        self.outputs = {n: p for n, p in self.points.items() if isinstance(p, Output)}
        self.stale_s = stale_s
        self.now = 0.0  # set before each step and each exchange
        self.commanded: dict[str, Any] = {}  # set by the program, or found at the device
        self.recalled: dict[str, Any] = {}  # from disk; good only for what cannot be read back
        self.forces: dict[str, Any] = {}
        self.seen: dict[str, Any] = {}  # the outputs as last seen on the wire
        self.published: dict[str, Any] | None = None  # what a scan may write; None forbids it
        self.misses = 0
        self._device_name = device_name
        self._values: dict[str, tuple[Any, float, bool]] = {}
        self._unread: set[str] = set()
        self._attended_since = self._attended_at = -math.inf

    # For drivers

    def update(self, values: Mapping[str, Any]) -> None:
        """Store inputs from a good reply. None marks a sensor that the device calls faulty."""
        for name, value in values.items():
            if value is None:
                self._values[name] = (self._values.get(name, (None,))[0], self.now, False)
            else:
                self._values[name] = (value, self.now, True)
        self._unread.difference_update(values)

    def found(self, outputs: Mapping[str, Any]) -> None:
        """Outputs read back, or seen in an acknowledged write. They fill in any not yet set."""
        self.seen.update(outputs)
        if self.recalled or not outputs.keys() <= self.commanded.keys():
            self.commanded = {**self.recalled, **outputs, **self.commanded}
            self.recalled = {}
            if self.published is not None:
                self.published = {**self.commanded, **self.published}

    def measured(self, name: str) -> Any:
        """An input as the device gave it, forces aside; None unless it is live."""
        value, at, good = self._values.get(name, (None, -math.inf, False))
        return value if good and self.now - at <= self.stale_s else None

    # For programs

    def read(self, name: str) -> Reading[Any]:
        label = f"{self._device_name}.{name}"
        if name in self.forces:
            return Reading(label, self.forces[name], 0.0, Quality.FORCED)
        if name not in self._values:
            return Reading(label, None, math.inf, Quality.UNKNOWN)
        value, at, good = self._values[name]
        age_s = max(0.0, self.now - at)
        quality = Quality.STALE if age_s > self.stale_s else Quality.GOOD if good else Quality.BAD
        return Reading(label, value, age_s, quality)

    def output(self, name: str) -> Any:
        for source in (self.forces, self.commanded, self.recalled):
            if name in source:
                return source[name]
        return self.outputs[name].unknown

    def set_output(self, name: str, value: object) -> None:
        try:
            self.commanded[name] = self.outputs[name].checked(value)
        except ValueError as error:
            raise ValueError(f"{self._device_name}.{error}") from None

    # For the runtime

    def publish(self) -> None:
        forced = {name: value for name, value in self.forces.items() if name in self.outputs}
        self.published = self.commanded | forced

    def attend(self, now: float) -> None:
        """An exchange with the device has ended, well or not."""
        if now - self._attended_at > self.stale_s / 2:
            self._attended_since = now
            self._unread = {name for name, point in self.inputs.items() if not point.slow}
        self.now = self._attended_at = now

    @property
    def failed(self) -> bool:
        return self.misses >= MISSES_TO_FAIL

    def settled(self, now: float) -> bool:
        """Whether the image is as good as it will get: read, or known to be unreadable."""
        watched = now - self._attended_at <= self.stale_s / 2
        complete = not self._unread or now - self._attended_since > self.stale_s
        return self.failed or (watched and complete)
