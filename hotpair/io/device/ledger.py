"""The account of one device's outputs: what is wanted, what it holds, and what to write now.

An output is confirmed while the latest evidence from the device equals what is wanted. Otherwise
it has an `Errand`. Only the master writes and judges; a standby only follows the evidence.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from hotpair.io.device import delivery
from hotpair.io.device.contact import Contact
from hotpair.io.device.delivery import Delivery, Failure
from hotpair.io.device.doubts import RESTART_S, Lapses, Unproven
from hotpair.io.device.errand import LASTING_S, QUICK_TRIES, Errand
from hotpair.io.device.points import Output

LAG_S = 0.5  # how long a read-back may trail its write before that counts against it
RELAPSE_S = 10.0  # an output that is lost again so soon goes on with its back-off
REPEAT_SAFE_S = 2.0
GIVE_UP_S = 3.0  # then a device that cannot be given its outputs is left to its watchdog
_NOTHING = object()


class Owner(Protocol):
    """What the ledger needs to know of the driver."""

    drops_outputs_after_s: float | None
    confirm_s: float

    @property
    def cyclic(self) -> bool: ...
    @property
    def reports_writes(self) -> bool: ...
    def as_stored(self, name: str, value: Any) -> Any: ...


class Clock(Protocol):
    now: float


class Ledger:
    def __init__(
        self, owner: Owner, clock: Clock, contact: Contact, outputs: Mapping[str, Output[Any]]
    ) -> None:
        self.leading = False  # this side may write
        self.stepping = False  # the latest step succeeded
        self.unseen = False  # the device is back, and no step has seen its inputs yet
        self.has_inputs = True
        self.fallbacks: set[str] | None = None  # the outputs set by a fallback that stands
        self.on_urgent: Callable[[], None] = lambda: None
        self.errands: dict[str, Errand] = {}
        self.lapses = Lapses()
        self._unproven = Unproven()
        self._owner, self._clock, self._contact, self._outputs = owner, clock, contact, outputs
        self._wanted: Mapping[str, Any] = {}
        self._targets: dict[str, Any] = {}  # what is wanted, as the device would hold it
        self._held: dict[str, Any] = {}
        self._closed: dict[str, Errand] = {}
        self._unsupported: dict[str, str] = {}
        self._guarded = {n: p.safe for n, p in outputs.items() if p.safe is not None}
        self._repeat_at = {n: -math.inf for n, p in outputs.items() if p.repeat_s}
        self._stepped_at = self._wrote_at = -math.inf
        self._replayed: Mapping[str, Delivery] = {}

    # For drivers

    @property
    def may_command(self) -> bool:
        """Whether a step that has seen the device stands behind the outputs."""
        in_doubt = self.has_inputs and (self.unseen or self._contact.failed)
        return self.stepping and not in_doubt

    def due(self) -> dict[str, Any]:
        """The outputs to write now, the safe ones first."""
        if not (self.errands or self._repeat_at or self._contact.failed):
            return {}
        now, free = self._clock.now, self.may_command
        if self._forsaken(now):  # our polls feed its watchdog, so we must do the watchdog's work
            if now - self._wrote_at < REPEAT_SAFE_S and not self.owes_safety:
                return {}
            owed = {n: self._wanted[n] for n in self.errands if self._is_safe(n)}
            return self._guarded | owed
        names = [n for n, errand in self.errands.items() if errand.due_at <= now]
        names.sort(key=lambda n: (not self._is_safe(n), self.errands[n].due_at))
        names += [n for n, at in self._repeat_at.items() if at <= now and self._is_steady(n)]
        return {
            name: self._wanted[name]
            for name in names
            if name not in self._unsupported and (free or self._goes_anyway(name))
        }

    def alone(self, name: str) -> bool:
        """Whether to write it by itself, so that it cannot take its neighbours down with it."""
        errand = self.errands.get(name)
        return errand is not None and errand.reason in (Failure.REFUSED, Failure.UNANSWERED)

    def refused(self, names: Iterable[str], why: str) -> None:
        names = [name for name in names if name in self.errands or self._is_repeated(name)]
        for name in names:
            errand = self._open(name)
            untried_alone = len(names) > 1 and not self.alone(name)
            self._fail(name, Failure.REFUSED, why)
            errand.in_group = untried_alone
            if untried_alone:
                errand.due_at = self._clock.now

    def unsupported(self, names: Iterable[str], why: str) -> None:
        self._unsupported.update(dict.fromkeys(names, why))

    def supported(self, names: Iterable[str]) -> None:
        for name in names:
            self._unsupported.pop(name, None)

    def sent(self, values: Mapping[str, Any]) -> None:
        now = self._wrote_at = self._clock.now
        for name, value in values.items():
            if name in self._repeat_at:
                self._repeat_at[name] = now + (self._outputs[name].repeat_s or 0)
            if (errand := self.errands.get(name)) and value == self._wanted[name]:
                errand.must_send = errand.blind = False
                errand.tries += 1
                errand.sent.append(self._targets[name])
                if errand.awaited_since is None:
                    errand.awaited_since = now
                pause_s = errand.pause_after_taken_s(self._insists(name))
                errand.due_at = now + max(self._owner.confirm_s, pause_s)

    # For the image and the bus

    def unanswered(self, values: Mapping[str, Any], why: str) -> None:
        for name, value in values.items():
            if self._is_repeated(name):
                self._open(name)
            if (errand := self.errands.get(name)) and value == self._wanted[name]:
                errand.tries = max(0, errand.tries - 1)
                self._fail(name, Failure.UNANSWERED, why or "the write is not answered")

    def want(self, values: Mapping[str, Any], stepped: bool) -> None:
        self.stepping = stepped
        if stepped:
            self.fallbacks, self._stepped_at = None, self._clock.now
        before, self._wanted = self._wanted, values
        if values == before:
            return
        for name in [n for n, value in values.items() if before.get(n, _NOTHING) != value]:
            self._change(name, values[name])
        if len(self._targets) != len(values):
            for name in self._targets.keys() - values.keys():
                del self._targets[name]
                self.errands.pop(name, None)

    def fell_back(self, names: set[str]) -> None:
        """These go out even if the device is believed to hold them already."""
        self.fallbacks = names
        for name in names & self._targets.keys():
            errand = self._open(name)
            errand.must_send, errand.due_at = self._is_told, -math.inf
        self.on_urgent()

    def found(self, values: Mapping[str, Any]) -> bool:
        """Take evidence in. Returns whether the device has lost something that it held."""
        if self._unproven.names:
            self._unproven.names.difference_update(values)
        if not self.errands and values.items() <= self._held.items():
            return False
        lost = False
        for name, value in values.items():
            before, self._held[name] = self._held.get(name, _NOTHING), value
            self.lapses.arrived(name, value)
            if errand := self.errands.get(name):
                self._judge(name, errand, value, value != before)
            elif value != self._targets.get(name, value):
                self._relapse(name, value)
                lost = True
        return lost

    def doubt(self) -> None:
        """Nothing that is known of the device can be relied on."""
        self._held.clear()
        for name in self._targets:
            errand = self._open(name)
            if errand.reason is not Failure.MISMATCH or self._contact.failed:
                was_failed = self.leading and self._under_way(name, errand).reason is not None
                errand.progress(self._clock.now)
                errand.due_at, errand.was_failed = -math.inf, was_failed

    def heard_again(self, silence_s: float) -> None:
        """It missed a request or two, and may have restarted meanwhile."""
        if silence_s >= RESTART_S and not self._owner.cyclic:
            self._unproven.begin(self._targets)

    def scanned(self) -> None:
        if self._unproven.names and self._is_told:
            for name in self._unproven.scanned(self._clock.now) & self._targets.keys():
                self._held.pop(name, None)
                self._open(name)

    def begin_turn(self) -> None:
        now = self._stepped_at = self._clock.now
        for name, errand in self.errands.items():
            if errand.reason is not Failure.MISMATCH:  # a lapse must not renew the wear
                self.errands[name] = Errand(now)
        if self.errands:
            self.on_urgent()

    @property
    def owes_safety(self) -> bool:
        """Whether a change to a safe value has not gone out yet."""
        return any(
            errand.must_send and name not in self._unsupported and self._is_safe(name)
            for name, errand in self.errands.items()
        )

    @property
    def wants_safety(self) -> bool:
        """Whether a safe value is not known to have arrived."""
        return any(self._is_safe(name) for name in self.errands)

    def needs_watchdog(self, now: float) -> bool:
        """Whether only the device's own protection can still make it safe."""
        if (watchdog_s := self._owner.drops_outputs_after_s) is None or not self.leading:
            return False
        if self._contact.failed:
            forsaken_at = self._contact.failed_at + watchdog_s
            return now > forsaken_at + GIVE_UP_S and self._wrote_at < forsaken_at
        guarded = [name for name in self._guarded or self._outputs if name in self._targets]
        unattended = not self.stepping and now - self._stepped_at > GIVE_UP_S
        if unattended and not all(self._is_safe(name) for name in guarded):
            return True
        return any(
            now - errand.failing_since > GIVE_UP_S
            and errand.failures > 1  # on a slow bus, the second try may be yet to come
            and (self._is_safe(name) or errand.reason is Failure.UNANSWERED)
            for name in guarded
            if (errand := self.errands.get(name))
        )

    def delivery(self, name: str, value: Any) -> Delivery:
        """Of `value`, which the program may have set since the outputs were published."""
        if name in self._unsupported:
            asked_for = value != self._outputs[name].unknown
            why = self._unsupported[name]
            return delivery.failed(Failure.UNSUPPORTED, why) if asked_for else delivery.UNKNOWN
        if name in self._replayed:
            return self._replayed[name]
        if errand := self.errands.get(name):
            return self._under_way(name, errand)
        if self._wanted.get(name, _NOTHING) != value:
            return delivery.PENDING
        unheard = self._clock.now - self._contact.heard_at > self._contact.stale_s
        is_old = self._contact.failed or (unheard and self.has_inputs)
        return delivery.UNKNOWN if is_old else delivery.CONFIRMED

    def unusual(self) -> dict[str, Delivery]:
        """The deliveries of the published outputs that are not confirmed."""
        names = (*self.errands, *self._unsupported.keys() & self._wanted.keys())
        return {name: self.delivery(name, self._wanted[name]) for name in names}

    def capture(self, outputs: Mapping[str, Any]) -> dict[str, Any]:
        """With `unusual` and `outputs`, which are recorded anyway, enough for `replay`."""
        captured: dict[str, Any] = {"unsupported": self._unsupported} if self._unsupported else {}
        if outputs != self._wanted:
            differing = (n for n, v in outputs.items() if self._wanted.get(n, _NOTHING) != v)
            captured["wanted"] = {name: self._wanted.get(name) for name in differing}
        return captured

    def replay(
        self, outputs: Mapping[str, Any], unusual: Mapping[str, Delivery], captured: Any
    ) -> None:
        others = captured.get("wanted", {}).items()
        self._wanted = {**outputs, **{n: tuple(v) if type(v) is list else v for n, v in others}}
        self._unsupported, self._replayed = dict(captured.get("unsupported", {})), unusual

    def _under_way(self, name: str, errand: Errand) -> Delivery:
        now = self._clock.now
        # A former master's verdict ages: the new one may have got through.
        is_current = self.leading or now - errand.failed_at <= self._owner.confirm_s
        if errand.reason and errand.has_failed(now) and is_current:
            return delivery.failed(errand.reason, errand.text)
        waited_s = now - errand.since
        if self._contact.failed and waited_s >= LASTING_S:
            return delivery.failed(
                Failure.UNANSWERED, self._contact.why or "the device does not answer"
            )
        if errand.was_failed and self.leading:
            return delivery.failed(errand.reason or Failure.UNANSWERED, "it is being tried again")
        awaits_turn = bool(errand.sent) and errand.awaited_since is None and not errand.reason
        limit_s = self._owner.confirm_s * (2 if awaits_turn else 1)  # it may sit a scan out
        return self._overdue(name, errand) if waited_s > limit_s else delivery.PENDING

    def _overdue(self, name: str, errand: Errand) -> Delivery:
        held = self._held.get(name, _NOTHING)
        if not self.leading:
            return delivery.UNKNOWN
        if not self._is_told:  # a float may differ by a rounding that only the driver knows
            comparable = isinstance(held, int | str)
            text = f"it reads back as {held!r}"
            return delivery.failed(Failure.MISMATCH, text) if comparable else delivery.UNKNOWN
        if errand.reason:
            return delivery.failed(errand.reason, errand.text)
        if errand.awaited_since is not None:
            return delivery.failed(Failure.UNANSWERED, "it was sent, but is not read back")
        why = "it could not be sent" if self.stepping else "it is held back while no step runs"
        return delivery.failed(Failure.UNANSWERED, why)

    def _change(self, name: str, value: Any) -> None:
        target, before = self._owner.as_stored(name, value), self._targets.get(name, _NOTHING)
        if target == before:
            return
        if self._outputs[name].urgent and self.leading and not self._contact.failed:
            self._note_lapse(name, before)
        self._targets[name] = target
        self._closed.pop(name, None)
        is_news = before is not _NOTHING or name in (self.fallbacks or ())
        must_send = is_news and self._is_told
        if not must_send and self._held.get(name, _NOTHING) == target:
            self.errands.pop(name, None)
            return
        errand = self._open(name)
        errand.must_send, errand.tries = must_send, 0
        errand.blind = must_send and self._contact.failed
        if not self._is_told:
            self._held.pop(name, None)
            errand.progress(self._clock.now)
        is_switch, is_safe = self._outputs[name].urgent, self._is_safe(name)
        if is_switch or is_safe or errand.reason is not Failure.UNANSWERED:
            errand.due_at = -math.inf
        # A whole number may be a run command, and a failed device's turn is long in coming.
        if is_switch or (is_safe and (isinstance(value, int) or self._contact.failed)):
            self.on_urgent()

    def _note_lapse(self, name: str, target: Any) -> None:
        now, errand, held = self._clock.now, self.errands.get(name), self._held.get(name, target)
        if errand and errand.reason and self._held.get(name, _NOTHING) != target:
            self.lapses.note(name, target, now, errand.reason, errand.text)
        elif errand and held != target and not self._is_told and now - errand.since >= LAG_S:
            self.lapses.note(name, target, now, Failure.MISMATCH, f"it reads back as {held!r}")

    def _judge(self, name: str, errand: Errand, value: Any, is_new: bool) -> None:
        now, awaited_since = self._clock.now, errand.awaited_since
        if value == self._targets[name] and not errand.must_send:
            errand.since, self._closed[name] = now, self.errands.pop(name)
        elif value in errand.sent and (is_new or value == errand.sent[-1]):
            errand.progress(now)  # it follows a value that keeps changing
        elif awaited_since is not None:
            lag_s = self._owner.confirm_s if self._owner.cyclic else LAG_S
            if now - awaited_since >= lag_s:
                self._fail(name, Failure.MISMATCH, f"it reads back as {value!r:.60}")

    def _relapse(self, name: str, value: Any) -> None:
        errand, last = self._open(name), self._closed.pop(name, None)
        if last and last.tries and self._clock.now - last.since < RELAPSE_S:
            errand.tries = last.tries
            self._fail(name, Failure.MISMATCH, f"it keeps going back to {value!r:.60}")
            if errand.tries >= QUICK_TRIES:
                errand.failures, errand.failing_since = errand.tries, last.since - LASTING_S

    def _open(self, name: str) -> Errand:
        if (errand := self.errands.get(name)) is None:
            errand = self.errands[name] = Errand(self._clock.now)
        return errand

    def _fail(self, name: str, reason: Failure, text: str) -> None:
        errand = self.errands[name]
        errand.fail(self._clock.now, reason, text, self._insists(name))
        if errand.must_send and reason is Failure.MISMATCH:  # a newer value is waiting
            errand.due_at = -math.inf

    @property
    def _is_told(self) -> bool:
        """Whether `sent` is called for every write."""
        return self.leading and self._owner.reports_writes

    def _forsaken(self, now: float) -> bool:
        watchdog_s = self._owner.drops_outputs_after_s
        unheard_s = now - self._contact.failed_at
        return watchdog_s is not None and unheard_s > watchdog_s and bool(self._guarded)

    def _is_repeated(self, name: str) -> bool:
        return name in self._repeat_at and name in self._targets

    def _is_steady(self, name: str) -> bool:
        return name in self._targets and name not in self.errands

    def _is_safe(self, name: str) -> bool:
        value = self._wanted.get(name)
        if name in (self.fallbacks or ()):
            return True
        if name in self._guarded:
            return bool(value == self._guarded[name])
        return not any(value) if isinstance(value, tuple) else not value

    def _insists(self, name: str) -> bool:
        """An undeclared 0 may be just a setting that the device clamps."""
        is_declared = name in self._guarded or self._outputs[name].urgent
        return is_declared and self._is_safe(name)

    def _goes_anyway(self, name: str) -> bool:
        if (errand := self.errands.get(name)) is None:
            return False
        return self._is_safe(name) or (errand.blind and self.stepping)
