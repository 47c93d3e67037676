"""Decides a COOLVAC's control word.

The module holds the last word for ever, so the word is state. It changes only after it has been
on the wire for the pump's pause between commands, and a pulse is one such change up and one down.
Progress is taken from what is heard, so both sides follow it alike.
"""

import math
from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from hotpair.io.coolvac.tables import (
    CONTROL,
    FAST_REGENERATION,
    INITIALIZE,
    RESET,
    SETPOINTS,
    START,
    TOTAL_REGENERATION,
)
from hotpair.io.device.driver import Device, Outcome

PAUSE_S = 2.0
REGENERATION_PULSE_S = 3.0
TAKEN_UP_WITHIN_S = 6.0  # of the pulse's start
SENT_WITHIN_S = 30.0  # an order that could not be sent must not surprise anyone later

REGENERATE = TOTAL_REGENERATION | FAST_REGENERATION
LEVELS = CONTROL | START
ABORT = 517  # the parameter that does it


class Write(Struct):
    raw: int
    outcome: Outcome = Outcome.PENDING
    waited_s: float = 0.0


class Memory(Struct):
    word: int = 0  # without the pump's address
    held_s: float | None = None  # how long it has been on the wire; None until it is heard there
    setpoints: tuple[int, int] | None = None  # those that the latest pulse carries
    setpoints_sent: bool = False
    pulses: int = 0  # bits that are still to be pulsed
    pulses_waited_s: float = 0.0
    regeneration: Outcome = Outcome.NONE
    regeneration_sent_s: float | None = None
    writes: dict[int, Write] = {}  # the latest for each parameter


class Control:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._cycle_s = 0.0
        self._heard: int | None = None  # the word that this process last heard delivered
        self._first_status_at = math.inf  # in this turn as master
        self._status_at = -math.inf
        self._status: Mapping[str, bool] = {}

    @property
    def _memory(self) -> Memory:
        memory: Memory = self._device.memory  # replication replaces the object
        return memory

    @property
    def status_is_sure(self) -> bool:
        """Whether the status is fresh, and would show a command given by the last master."""
        fresh = self._device.image.now - self._status_at <= self._device.image.stale_s
        return fresh and self._status_at - self._first_status_at >= PAUSE_S

    def resume(self) -> None:
        self._first_status_at = math.inf

    def pulse(self, bit: int) -> None:
        if not self._memory.pulses & bit:
            self._memory.pulses |= bit
            self._memory.pulses_waited_s = 0.0

    def regenerate(self, bit: int) -> None:
        if self._memory.regeneration not in (Outcome.PENDING, Outcome.RUNNING):
            self._memory.regeneration, self._memory.regeneration_sent_s = Outcome.PENDING, None
            self.pulse(bit)

    def conclude(self, outcome: Outcome) -> None:
        self._memory.regeneration = outcome
        self._memory.pulses &= ~REGENERATE

    def drop_unsent(self, outcome: Outcome) -> None:
        if self._memory.pulses & REGENERATE:
            self.conclude(outcome)
        self._memory.pulses = 0

    def tick(self, dt_s: float) -> None:
        memory, self._cycle_s = self._memory, dt_s
        if memory.held_s is not None:
            memory.held_s += dt_s
        if memory.regeneration is Outcome.PENDING and memory.regeneration_sent_s is not None:
            memory.regeneration_sent_s += dt_s
        memory.pulses_waited_s += dt_s * bool(memory.pulses)
        if memory.pulses_waited_s > SENT_WITHIN_S + 10 * dt_s:
            self.drop_unsent(Outcome.IGNORED)
        for write in memory.writes.values():
            if write.outcome is Outcome.PENDING:
                write.waited_s += dt_s
                if write.waited_s > SENT_WITHIN_S + 10 * dt_s:
                    write.outcome = Outcome.IGNORED

    def word(self) -> int:
        """The word to send now."""
        memory, outputs = self._memory, self._device.image.published
        if outputs is None:  # a cold start: look, and command nothing
            word = 0
        elif self._held_long_enough():
            word = self._next_word(outputs)
        elif memory.word != self._heard and not self.status_is_sure:
            word = memory.word & LEVELS  # the pulse may be over, and this would begin another
        else:
            word = memory.word
        if "running" not in (outputs or ()):  # CONTROL without START is the order to warm up
            word &= RESET | INITIALIZE
        if word != memory.word:
            memory.word, memory.held_s = word, None
        return word

    def _held_long_enough(self) -> bool:
        memory = self._memory
        hold_s = REGENERATION_PULSE_S if memory.word & REGENERATE else PAUSE_S
        # The first tick comes early, and a standby's copy may be a tick ahead.
        held = memory.held_s is not None and memory.held_s >= hold_s + 2 * self._cycle_s
        return held or not memory.word

    def _next_word(self, outputs: Mapping[str, Any]) -> int:
        memory = self._memory
        levels = CONTROL | START * outputs["running"] if "running" in outputs else 0
        if levels != memory.word or not self.status_is_sure:
            return levels
        for bit in (RESET, INITIALIZE):
            if memory.pulses & bit:
                return levels | bit
        if memory.pulses & REGENERATE:
            if levels & START and not self._status["fault"]:
                return levels | memory.pulses & REGENERATE
            self.conclude(Outcome.REFUSED)
        if levels and not self._status["fault"] and (setpoints := self._new_setpoints(outputs)):
            memory.setpoints, memory.setpoints_sent = setpoints, False
            return levels | SETPOINTS
        return levels

    def _new_setpoints(self, outputs: Mapping[str, Any]) -> tuple[int, int] | None:
        """Each pair is sent once: a pump that will not take it is not pestered."""
        wanted = outputs.get("setpoint_1"), outputs.get("setpoint_2")
        active = tuple(self._device.image.measured(f"active_setpoint_{n}") for n in (1, 2))
        if wanted[0] is None or wanted[1] is None or None in active:
            return None
        if wanted == active:
            self._memory.setpoints_sent = False
        sent = self._memory.setpoints if self._memory.setpoints_sent else None
        return None if wanted in (active, sent) else (wanted[0], wanted[1])

    def hear_word(self, word: int, setpoints: bytes) -> None:
        memory, self._heard = self._memory, word
        if word != memory.word or memory.held_s is None:
            memory.word, memory.held_s = word, 0.0
        if word & REGENERATE and memory.pulses & REGENERATE:
            memory.regeneration_sent_s = 0.0
            memory.pulses &= ~REGENERATE
        memory.pulses &= ~word
        if word & SETPOINTS and setpoints:
            memory.setpoints, memory.setpoints_sent = (setpoints[0], setpoints[1]), True
        if word & INITIALIZE and memory.regeneration is Outcome.RUNNING:
            self.conclude(Outcome.INTERRUPTED)

    def hear_status(self, status: Mapping[str, bool]) -> None:
        memory, image = self._memory, self._device.image
        self._status, self._status_at = status, image.now
        self._first_status_at = min(self._first_status_at, image.now)
        if memory.regeneration is Outcome.PENDING:
            if status["regenerating"]:
                self.conclude(Outcome.RUNNING)
            elif (memory.regeneration_sent_s or 0) > TAKEN_UP_WITHIN_S + 2 * self._cycle_s:
                refused = status["command_refused"] or status["fault"]
                self.conclude(Outcome.REFUSED if refused else Outcome.IGNORED)
        elif memory.regeneration is Outcome.RUNNING and not status["regenerating"]:
            if status["fault"] or status["warming"] or status["warm"]:
                self.conclude(Outcome.INTERRUPTED)
            elif status["ready"]:
                abort = memory.writes.get(ABORT)
                aborting = abort and abort.outcome is Outcome.PENDING
                aborted = aborting or image.measured("regeneration_aborted")
                self.conclude(Outcome.INTERRUPTED if aborted else Outcome.DONE)
