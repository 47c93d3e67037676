"""Parameter writes: done once they read back, and undone if they are stored as something else."""

from hotpair.io.coolvac.memory import FEW_TRIES, SENT_WITHIN_S, SHOWN_WITHIN_S, Tries, Write
from hotpair.io.coolvac.parameters import ERROR, WRITE, Job, Parameters
from hotpair.io.coolvac.readings import Readings
from hotpair.io.coolvac.regeneration import UNDER_WAY
from hotpair.io.coolvac.tables import ABORT, Parameter
from hotpair.io.device.driver import Device, Outcome

FRESH_S = 1.0
LAG_S = 1.0  # how long a write may take to read back
NAMED_FOR_S = 600.0


class Writes:
    def __init__(self, device: Device, readings: Readings, parameters: Parameters) -> None:
        self._device = device
        self._readings = readings
        self._parameters = parameters

    @property
    def _writes(self) -> dict[int, Write]:
        writes: dict[int, Write] = self._device.memory.writes  # replication replaces the object
        return writes

    def ask(self, number: int, raw: int) -> None:
        last = self._writes.get(number)
        if not last or last.raw != raw:
            self._writes[number] = Write(raw)
            self._device.image.hurry()
        elif last.outcome not in UNDER_WAY and last.failures.due:  # settings live in EEPROM
            failures = last.failures if last.stored is not None else Tries()
            self._writes[number] = Write(raw, failures=failures)
            if "r" not in self._parameters.table[number].access:  # a command, not a setting
                self._device.image.hurry()

    def interrupt(self, *, unsent_only: bool) -> None:
        for number, write in self._writes.items():
            goes_on = unsent_only and (write.tries.count or number == ABORT)
            if write.outcome in UNDER_WAY and not goes_on:
                write.outcome = Outcome.INTERRUPTED

    def tick(self, dt_s: float) -> None:
        for write in self._writes.values():
            write.tries.tick(dt_s)
            write.failures.tick(dt_s)
            if write.waited_s <= NAMED_FOR_S:
                write.waited_s += dt_s
            if write.outcome in UNDER_WAY and write.waited_s > SENT_WITHIN_S + 10 * dt_s:
                write.outcome = Outcome.IGNORED

    def next_job(self) -> Job | None:
        for number, write in self._writes.items():
            parameter = self._parameters.table.get(number)
            if parameter and write.outcome is Outcome.PENDING and self._readings.status_is_sure:
                advance = self._verified if "r" in parameter.access else self._unverified
                if job := advance(parameter, write):
                    return job
        return None

    def _verified(self, parameter: Parameter, write: Write) -> Job | None:
        number, tries = parameter.number, write.tries
        if tries.count and tries.since_s < LAG_S:
            return None
        age_s, present = self._parameters.age_s(number), self._parameters.raw(number)
        read_too_soon = tries.count and age_s > tries.since_s - LAG_S / 2
        if age_s > FRESH_S or read_too_soon:
            return Job.read(parameter)
        if present == write.raw:
            write.outcome, write.stored, write.failures = Outcome.DONE, None, Tries()
        elif tries.count < FEW_TRIES:
            write.found = write.found if tries.count else present
            return Job(WRITE, number, 0, write.raw)
        elif present is not None:
            write.stored = present if write.stored is None else write.stored
            if write.found not in (None, present) and tries.count < 2 * FEW_TRIES:
                return Job(WRITE, number, 0, write.found or 0)
            write.outcome = Outcome.IGNORED if write.stored == write.found else Outcome.REFUSED
            write.failures.note()
            write.failures.count += FEW_TRIES  # so that the first rest is most of a minute
        return None

    def _unverified(self, parameter: Parameter, write: Write) -> Job | None:
        if parameter.number == ABORT and not self._readings.status["regenerating"]:
            # It would start a pump that is off. But a regeneration may be about to show.
            if write.tries.count:
                write.outcome = Outcome.DONE
            elif self._device.memory.regeneration not in (Outcome.PENDING, Outcome.IGNORED):
                write.outcome = Outcome.REFUSED
            return None
        if write.tries.count >= FEW_TRIES:
            write.outcome = Outcome.IGNORED
            return None
        return Job(WRITE, parameter.number, 0, write.raw)

    def hear_request(self, job: Job) -> None:
        """A write has begun."""
        self._parameters.forget(job.number)
        if (write := self._writes.get(job.number)) and write.outcome is Outcome.PENDING:
            write.tries.note()

    def hear_reply(self, parameter: Parameter, job: Job, reply: Job) -> None:
        write = self._writes.get(job.number)
        if not write or write.raw != job.raw or write.outcome is not Outcome.PENDING:
            return
        if reply.code == ERROR:
            write.outcome = Outcome.REFUSED
        elif "r" not in parameter.access:
            write.outcome = Outcome.RUNNING if job.number == ABORT else Outcome.DONE

    def follow_abort(self) -> None:
        """An abort is done when the status shows it."""
        if (abort := self._writes.get(ABORT)) and abort.outcome is Outcome.RUNNING:
            if not self._readings.status["regenerating"]:
                abort.outcome = Outcome.DONE
            elif abort.tries.since_s > SHOWN_WITHIN_S:
                abort.outcome = Outcome.PENDING

    def trouble(self) -> str:
        for number, write in self._writes.items():
            parameter = self._parameters.table.get(number)
            if parameter is None or write.outcome in UNDER_WAY or write.waited_s > NAMED_FOR_S:
                continue
            if write.stored is not None:
                wanted, stored = (f"{raw * parameter.scale:g}" for raw in (write.raw, write.stored))
                return f"{parameter} was written as {wanted}, but read back as {stored}"
            moot = number == ABORT and not self._readings.status.get("regenerating")
            if write.outcome is Outcome.IGNORED and not moot:
                return f"the write to {parameter} had no effect"
        return ""
