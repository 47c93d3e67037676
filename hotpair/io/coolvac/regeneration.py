"""Follows a regeneration to its outcome. `ready` alone proves nothing: an abort ends so too."""

import math
from collections.abc import Callable

from hotpair.io.coolvac.memory import PAUSE_S, SENT_WITHIN_S, SHOWN_WITHIN_S, Memory
from hotpair.io.coolvac.parameters import Parameters
from hotpair.io.coolvac.readings import Readings
from hotpair.io.coolvac.tables import ABORT, REGENERATE
from hotpair.io.device.driver import Device, Outcome

REPEATED_WITHIN_S = 12.0  # no regeneration is so short that it could have passed unseen
UNDER_WAY = (Outcome.PENDING, Outcome.RUNNING)
# The parameters that tell of an abort, and the values with which they do.
WITNESSES: dict[int, Callable[[int], bool]] = {
    551: lambda raw: bool(raw >> 17 & 1),
    520: lambda raw: raw in (2, 3),
    521: lambda raw: raw == 999,
}


def conclude(memory: Memory, outcome: Outcome) -> None:
    memory.regeneration = outcome
    memory.pulses &= ~REGENERATE


class Regeneration:
    def __init__(self, device: Device, readings: Readings, parameters: Parameters) -> None:
        self._device = device
        self._readings = readings
        self._parameters = parameters
        self._witnesses = [number for number in WITNESSES if number in parameters.polled]
        self._cycle_s = 0.0
        self._began_at = self._ended_at = self._ready_at = math.inf
        self._cleared: set[int] = set()  # witnesses that have let go of any earlier abort

    def tick(self, dt_s: float) -> None:
        memory, self._cycle_s = self._device.memory, dt_s
        if memory.regeneration is Outcome.PENDING and memory.regeneration_sent_s is not None:
            memory.regeneration_sent_s += dt_s
            if memory.regeneration_sent_s > SENT_WITHIN_S + 10 * dt_s:
                conclude(memory, Outcome.IGNORED)

    def follow(self) -> None:
        """After each status that is believed."""
        memory: Memory = self._device.memory
        if memory.regeneration is not Outcome.RUNNING:
            self._began_at = self._ended_at = self._ready_at = math.inf
            self._cleared.clear()
        if memory.regeneration is Outcome.PENDING:
            conclude_as = self._beginning(memory)
        else:
            conclude_as = self._end(memory) if memory.regeneration is Outcome.RUNNING else None
        if conclude_as:
            conclude(memory, conclude_as)

    def _beginning(self, memory: Memory) -> Outcome | None:
        status = self._readings.status
        if status["regenerating"]:
            memory.roughed = memory.left_early = False
            return Outcome.RUNNING
        if (memory.regeneration_sent_s or 0) <= SHOWN_WITHIN_S + 2 * self._cycle_s:
            return None
        if status["command_refused"] or status["fault"]:
            return Outcome.REFUSED
        if not memory.cut_short:
            return Outcome.IGNORED
        abort = memory.writes.get(ABORT)
        called_off = not memory.spare_pulse or (abort and abort.outcome in UNDER_WAY)
        if called_off or (memory.regeneration_sent_s or 0) > REPEATED_WITHIN_S:
            return Outcome.INTERRUPTED
        if self._readings.status_is_sure:  # the pump did not take the part that it got
            memory.pulses |= memory.spare_pulse
            memory.spare_pulse, memory.regeneration_sent_s, memory.pulses_waited_s = 0, None, 0.0
        return None

    def _end(self, memory: Memory) -> Outcome | None:
        status, now = self._readings.status, self._device.image.now
        self._began_at = min(self._began_at, now)
        if self._abort_is_witnessed():
            return Outcome.INTERRUPTED
        if status["regenerating"]:
            memory.roughed |= status["needs_forevacuum"]
            self._ended_at = self._ready_at = math.inf
            return None
        abort = memory.writes.get(ABORT)
        aborted = abort and abort.tries.count and abort.outcome in UNDER_WAY
        if aborted or status["fault"] or status["warming"] or status["warm"]:
            return Outcome.INTERRUPTED
        if status["cooling"]:
            memory.left_early, self._ended_at = True, math.inf
            return None if self._witnesses else Outcome.INTERRUPTED
        if not status["ready"]:  # the initial step, after a mains failure or an Init
            self._ended_at = min(self._ended_at, now)
            return Outcome.INTERRUPTED if now - self._ended_at > SHOWN_WITHIN_S else None
        self._ready_at = min(self._ready_at, now)
        if self._witnesses and all(self._testifies(n) for n in self._witnesses):
            return Outcome.DONE
        if self._witnesses and now - self._ready_at < SENT_WITHIN_S:
            return None
        ran_its_course = memory.roughed and not memory.left_early
        return Outcome.DONE if ran_its_course else Outcome.INTERRUPTED

    def _testifies(self, number: int) -> bool:
        late_enough = self._parameters.read_since(number, self._ready_at + PAUSE_S)
        return late_enough and self._parameters.raw(number) is not None

    def _abort_is_witnessed(self) -> bool:
        for number in self._witnesses:
            raw = self._parameters.raw(number)
            if raw is None or not self._parameters.read_since(number, self._began_at):
                continue
            if not WITNESSES[number](raw):
                self._cleared.add(number)
            elif number in self._cleared or not self._readings.status["regenerating"]:
                return True
        return False
