"""One device's part of the process image: what the program and the bus scan share."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hotpair.io.device import delivery
from hotpair.io.device.contact import Contact
from hotpair.io.device.delivery import Delivery
from hotpair.io.device.doubts import SCANS_TO_SEE_ALL
from hotpair.io.device.ledger import Ledger, Owner
from hotpair.io.device.points import Input, Output, Point
from hotpair.io.device.reading import Quality, Reading

SELDOM = 20  # times `stale_s`: how old a seldom input may be while its device answers
REST_READ_S = 0.5  # beside a request that is known to be ignored


class Image:
    def __init__(
        self, device_name: str, points: Iterable[Point], stale_s: float, owner: Owner
    ) -> None:
        self.points = {point.name: point for point in points}
        self.inputs = {n: p for n, p in self.points.items() if isinstance(p, Input)}
        self.outputs = {n: p for n, p in self.points.items() if isinstance(p, Output)}
        self.stale_s = stale_s
        self.now = 0.0  # set before each step and each exchange
        self.commanded: dict[str, Any] = {}  # set by the program, or found at the device
        self.recalled: dict[str, Any] = {}  # from disk; good only for what cannot be read back
        self.forces: dict[str, Any] = {}
        self.seen: dict[str, Any] = {}  # the outputs as last seen on the wire
        self.samples: dict[str, tuple[Any, float, bool]] = {}  # value, when, and whether good
        self.contact = Contact(stale_s)
        self.ledger = Ledger(owner, self, self.contact, self.outputs)
        self.ledger.has_inputs = bool(self.inputs)
        self.link_lost = ""  # why a gateway that answers does not reach the device behind it
        self.silenced = False  # it is not polled, so that its watchdog can act
        self.withheld = False  # hides `published` from a driver that does not ask the ledger
        self.commands_given = 0
        self.slow_turn: Callable[[], bool] = lambda: True  # may one slow request be made now?
        self._published: dict[str, Any] | None = None
        self._device_name = device_name
        self._labels = {name: f"{device_name}.{name}" for name in self.points}
        self._assigned: set[str] | None = None
        self._unread: set[str] = set()
        self._attended_since: float | None = None
        self._scans = 0
        self._scans_to_settle = SCANS_TO_SEE_ALL  # after these, what is unread will stay so
        self._restarted_at = -math.inf
        self._read_anew()

    # For drivers

    @property
    def published(self) -> dict[str, Any] | None:
        """What a scan may write; None forbids it."""
        return None if self.withheld else self._published

    def update(self, values: Mapping[str, Any]) -> None:
        """Store inputs from a good reply. None marks a sensor that the device calls faulty."""
        now, samples = self.now, self.samples
        for name, value in values.items():
            if value is None:
                samples[name] = (samples.get(name, (None,))[0], now, False)
            else:
                samples[name] = (value, now, True)
        if self._unread:
            self._unread.difference_update(values)

    def found(self, outputs: Mapping[str, Any]) -> None:
        """What the device holds: read back, or acknowledged where it cannot be read back."""
        self.acknowledged(outputs)
        if self.ledger.found(outputs) and self.ledger.leading:
            self.restarted()
            self.ledger.found(outputs)

    def acknowledged(self, outputs: Mapping[str, Any]) -> None:
        """Outputs seen on the wire. They fill in any that are not yet set, but confirm nothing."""
        self.seen.update(outputs)
        if self.recalled or not outputs.keys() <= self.commanded.keys():
            self.commanded = {**self.recalled, **outputs, **self.commanded}
            self.recalled = {}
            if self._published is not None:
                self._published = {**self.commanded, **self._published}

    def restarted(self) -> None:
        """The device may have lost its outputs. They are sent once a step has seen its inputs."""
        self.ledger.doubt()
        self.ledger.unseen = True
        self._scans, self._restarted_at = 0, self.now
        self._unread = {name for name, point in self.inputs.items() if not point.slow}

    def hurry(self) -> None:
        """A one-shot command has been given: it is next on the bus, and is stored at once."""
        self.commands_given += 1
        self.ledger.on_urgent()

    def measured(self, name: str) -> Any:
        """An input as the device gave it, forces aside; None unless it is live."""
        value, at, good = self.samples.get(name, (None, -math.inf, False))
        is_live = self.now - at <= self.stale_s or self._still_counts(name, self.now - at)
        return value if good and is_live else None

    # For programs

    def read(self, name: str) -> Reading[Any]:
        label = self._labels.get(name) or f"{self._device_name}.{name}"
        if name in self.forces:
            return Reading(label, self.forces[name], 0.0, Quality.FORCED)
        if name not in self.samples:
            return Reading(label, None, math.inf, Quality.UNKNOWN)
        value, at, good = self.samples[name]
        age_s = max(0.0, self.now - at)
        if age_s > self.stale_s and not self._still_counts(name, age_s):
            return Reading(label, value, age_s, Quality.STALE)
        return Reading(label, value, age_s, Quality.GOOD if good else Quality.BAD)

    def _still_counts(self, name: str, age_s: float) -> bool:
        is_seldom = name in self.inputs and self.inputs[name].seldom
        answers = self.now - self.contact.heard_at <= self.stale_s
        return is_seldom and answers and age_s <= SELDOM * self.stale_s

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
        if self._assigned is not None:
            self._assigned.add(name)

    def delivery(self, name: str) -> Delivery:
        if name not in self.commanded and name not in self.forces:
            return delivery.UNKNOWN
        return self.ledger.delivery(name, self.output(name))

    # For the runtime

    def publish(self, stepped: bool = True) -> None:
        """Hand the outputs to the bus. Unless a step has just made them, only safe ones go out."""
        ledger = self.ledger
        if self._published is None and not stepped and ledger.fallbacks is None:
            return
        self._published = outputs = self.commanded.copy()
        if self.forces:
            outputs.update((n, value) for n, value in self.forces.items() if n in self.outputs)
        ledger.want(outputs, stepped)
        if ledger.unseen and stepped and self._has_been_read():
            ledger.unseen = False
            if ledger.errands:
                ledger.on_urgent()

    def _has_been_read(self) -> bool:
        """Since the device came back, as far as it can be."""
        listened = not self.ledger.leading and self.now - self._restarted_at > self.stale_s
        return not self._unread or self._scans >= SCANS_TO_SEE_ALL or listened

    def fall_back(self, make_safe: Callable[[], None] | None) -> None:
        self._assigned = names = self.forces.keys() & self.outputs.keys()
        self.forces.clear()  # no interlock watches over them any more
        try:
            if make_safe:
                make_safe()
        finally:
            self._assigned = None
        if make_safe or names:
            self.ledger.fallbacks = names
            self.publish(stepped=False)
            self.ledger.fell_back(names)

    def replay(self, unusual: Mapping[str, Delivery], captured: Any) -> None:
        self.ledger.replay(self.commanded | self.forces, unusual, captured or {})

    def attend(self, now: float) -> None:
        """An exchange with the device has ended, well or not."""
        self.now = now
        if self._attended_since is None:
            self._attended_since = now

    def scanned(self) -> None:
        self._scans += 1
        self._scans_to_settle = max(0, self._scans_to_settle - 1)
        self.ledger.scanned()

    def lost_track(self) -> None:
        """This side has not followed the bus for a while."""
        self._read_anew()
        if not self.ledger.leading:
            self.ledger.doubt()

    def _read_anew(self) -> None:
        self._attended_since, self._scans_to_settle = None, SCANS_TO_SEE_ALL
        self._unread = {name for name, point in self.inputs.items() if not point.slow}

    @property
    def misses(self) -> int:
        return self.contact.misses

    @misses.setter
    def misses(self, count: int) -> None:
        self.contact.misses, self.contact.failed_at = count, math.inf

    @property
    def failed(self) -> bool:
        return self.contact.failed

    def settled(self, now: float) -> bool:
        """Whether the image is as good as it will get: read, or known to be unreadable."""
        if (since := self._attended_since) is None:
            return self.failed or (not self.inputs and self._scans > 0)
        if not self._unread or self.failed or not self._scans_to_settle:
            return True
        return now - since > (REST_READ_S if self.contact.ignored() else self.stale_s)
