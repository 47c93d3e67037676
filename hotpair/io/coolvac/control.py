"""Decides a COOLVAC's control word.

The module holds the last word for ever, so the word is state. It changes only after it has been
on the wire for the pump's pause between commands, and a pulse is one such change up and one down.
Progress is taken from what is heard, so both sides follow it alike. A new master decides as the
old one would have, so it carries on a pulse that it did not hear begin.
"""

from collections.abc import Mapping
from typing import Any

from hotpair.io.coolvac.held import Held
from hotpair.io.coolvac.memory import PAUSE_S, SENT_WITHIN_S, Memory
from hotpair.io.coolvac.readings import Readings
from hotpair.io.coolvac.regeneration import UNDER_WAY, conclude
from hotpair.io.coolvac.tables import CONTROL, INITIALIZE, REGENERATE, RESET, SETPOINTS, START
from hotpair.io.device.driver import Device, Outcome

REGENERATION_PULSE_S = 3.0
NAMED_FOR_S = 60.0
LEVELS = CONTROL | START
WITHOUT_CONTROL = RESET | INITIALIZE  # the bits that act even so
ORDERS = {RESET: "reset_error()", INITIALIZE: "initialize()"}


class Control:
    def __init__(self, device: Device, readings: Readings, held: Held, has_jobs: bool) -> None:
        self._device = device
        self._readings = readings
        self._held = held
        self._has_jobs = has_jobs
        self._cycle_s = 0.0
        self._heard: int | None = None  # the word that this process last heard delivered

    @property
    def _memory(self) -> Memory:
        memory: Memory = self._device.memory  # replication replaces the object
        return memory

    @property
    def _may_command(self) -> bool:
        return self._device.image.ledger.may_command

    def pulse(self, bit: int) -> None:
        memory = self._memory
        if not memory.pulses & bit:
            memory.pulses |= bit
            memory.lost_pulses &= ~bit
            memory.pulses_waited_s = 0.0
            self._device.image.hurry()

    def regenerate(self, bit: int) -> None:
        if self._memory.regeneration not in UNDER_WAY:
            self._memory.regeneration, self._memory.regeneration_sent_s = Outcome.PENDING, None
            self._memory.spare_pulse = bit
            self.pulse(bit)

    def drop_unsent(self, outcome: Outcome) -> None:
        memory = self._memory
        self._count_as_sent(memory.word)
        if memory.pulses & REGENERATE:
            conclude(memory, outcome)
        self._lose(memory.pulses)
        memory.pulses = memory.spare_pulse = 0

    def restored(self) -> None:
        memory = self._memory
        if memory.regeneration is Outcome.PENDING:
            conclude(memory, Outcome.INTERRUPTED)
        self._lose(memory.pulses)
        memory.pulses = 0
        self._set(0)

    def module_restarted(self) -> None:
        """Its word is zero, so any bit that is sent next is an edge."""
        memory, self._heard = self._memory, None
        if memory.word & ~LEVELS:
            self._lose(memory.word)
            self._count_as_sent(memory.word)
            memory.cut_short = True
        self._set(0)

    def _lose(self, bits: int) -> None:
        if bits & WITHOUT_CONTROL:
            self._memory.lost_pulses |= bits & WITHOUT_CONTROL
            self._memory.lost_s = 0.0

    def trouble(self) -> str:
        lost = [name for bit, name in ORDERS.items() if self._memory.lost_pulses & bit]
        return f"{' and '.join(lost)} may not have reached the pump" if lost else ""

    def tick(self, dt_s: float) -> None:
        memory, self._cycle_s = self._memory, dt_s
        if memory.held_s is None:
            memory.offered_s += dt_s
        else:
            memory.held_s += dt_s
        if memory.pulses:
            memory.pulses_waited_s += dt_s
        if memory.pulses_waited_s > SENT_WITHIN_S + 10 * dt_s and memory.pulses:
            self.drop_unsent(Outcome.IGNORED)
        if memory.lost_pulses:
            memory.lost_s += dt_s
            if memory.lost_s > NAMED_FOR_S:
                memory.lost_pulses = 0

    def word(self) -> int:
        """The word to send now."""
        memory, outputs = self._memory, self._device.image.published
        if self._pulse_goes_on():
            return memory.word
        if memory.word & ~LEVELS:
            self._lose(memory.word & memory.pulses)
            self._count_as_sent(memory.word)  # the pump may have it, although no reply said so
        takes_control = not memory.word & CONTROL
        if outputs is None or (takes_control and not self._may_command):
            word = 0  # look, and command nothing
        elif self._pause_is_over():
            word = self._next_word(outputs)
        else:
            word = memory.word & LEVELS
        if "running" not in (outputs or ()):  # CONTROL without START is the order to warm up
            word &= WITHOUT_CONTROL
        if word != memory.word:
            self._set(word)
        return word

    def _set(self, word: int) -> None:
        self._memory.word, self._memory.held_s, self._memory.offered_s = word, None, 0.0

    @property
    def _age_s(self) -> float:
        """Unheard time counts too: a module whose replies are lost must still be told to stop."""
        memory = self._memory
        return memory.offered_s if memory.held_s is None else memory.held_s

    @property
    def _slack_s(self) -> float:
        """The first tick comes early, and a standby's copy may be a tick ahead."""
        return 2 * self._cycle_s

    def _pulse_goes_on(self) -> bool:
        word = self._memory.word
        length_s = REGENERATION_PULSE_S if word & REGENERATE else PAUSE_S
        if word == self._heard:  # or the last master may have ended it, and this would be another
            length_s += self._slack_s
        return bool(word & ~LEVELS) and self._age_s < length_s

    def _pause_is_over(self) -> bool:
        nothing_was_commanded = not self._memory.word and not self._memory.cut_short
        return nothing_was_commanded or self._age_s >= PAUSE_S + self._slack_s

    @property
    def is_at_rest(self) -> bool:
        """Whether a command may be given by parameter."""
        return not self._memory.word & ~LEVELS and self._pause_is_over()

    def commanded_by_parameter(self) -> None:
        self._memory.running.tries.note()
        self._memory.held_s = 0.0

    def _next_word(self, outputs: Mapping[str, Any]) -> int:
        memory, levels = self._memory, 0
        if "running" in outputs:
            levels = CONTROL | START if outputs["running"] else CONTROL
        if levels != memory.word or memory.held_s is None or not self._readings.status_is_sure:
            return levels
        if self._may_command and (pulse := self._next_pulse(levels)):
            memory.cut_short = False
            return levels | pulse
        if levels and not self._has_jobs and self._held.repeat_is_due:
            memory.running.tries.note()
            return levels ^ START  # what the pump does anyway; the way back is a new edge
        return levels

    def _next_pulse(self, levels: int) -> int:
        memory, fault = self._memory, self._readings.status["fault"]
        for bit in ORDERS:
            if memory.pulses & bit:
                return bit
        if memory.pulses & REGENERATE:
            if levels & START and not fault:
                return memory.pulses & REGENERATE
            conclude(memory, Outcome.REFUSED)
        if levels and not fault and (setpoints := self._held.setpoints_due()):
            memory.setpoints, memory.setpoints_sent = setpoints, False
            memory.setting.tries.note()
            return SETPOINTS
        return 0

    def _count_as_sent(self, word: int) -> None:
        memory = self._memory
        if word & REGENERATE and memory.pulses & REGENERATE:
            memory.regeneration_sent_s = 0.0
            memory.pulses &= ~REGENERATE
        memory.pulses &= ~word

    def hear_word(self, word: int, setpoints: bytes) -> None:
        memory, self._heard = self._memory, word
        if word != memory.word or memory.held_s is None:
            memory.word, memory.held_s = word, 0.0
        self._count_as_sent(word)
        if word & SETPOINTS and setpoints:
            memory.setpoints, memory.setpoints_sent = (setpoints[0], setpoints[1]), True
