"""A COOLVAC cryopump behind its PROFIBUS module. Several pumps may share one module."""

import math
from collections.abc import Generator, Iterable
from typing import Annotated, Any, Literal

from msgspec import Meta

from hotpair.errors import Refused
from hotpair.io.coolvac import control, tables
from hotpair.io.coolvac.control import ABORT, Control, Write
from hotpair.io.coolvac.parameters import (
    ERROR,
    HEADS_LOG,
    LOG,
    WRITE,
    Alarm,
    Job,
    Parameters,
    alarm,
)
from hotpair.io.coolvac.tables import BELOW_PUMP, DRIVE, PUMP_SHIFT, SC, Parameter
from hotpair.io.device.driver import DeviceSettings, Outcome
from hotpair.io.device.points import Input, Output, Point
from hotpair.io.device.reading import Reading
from hotpair.io.device.scan import BadReply, Scan
from hotpair.io.profibus.master import FRAME_OVERHEAD, DpDevice

Setpoint = Annotated[int, Meta(ge=0, le=255)]

ANSWER_WITHIN_S = 0.5  # the module asks the pump over a slow serial line
MOST_TRIES = 1000
WATCH_PERIOD_S = 1.0
SATURATED_K = 255

_COMMON = {514: "temperature_1", 515: "temperature_2"}
_COMMON |= {522: "active_setpoint_1", 523: "active_setpoint_2"}
_POLLED = {  # parameter: input
    DRIVE: _COMMON | {616: "pressure", 551: "", 552: "step", 564: "error", 565: "warning"},
    SC: _COMMON | {516: "pressure", 521: "step", 520: "error"},
}
_COMMANDS = {  # these would fight the control word
    517: "regenerate(), abort_regeneration() or initialize()",
    518: "the output running",
    522: "the output setpoint_1",
    523: "the output setpoint_2",
}


class CoolvacSettings(DeviceSettings, kw_only=True, frozen=True):
    pump: Annotated[int, Meta(ge=0, le=31)] = 1
    ppo: Literal[1, 6] = 1
    controller: Literal["cool.drive", "sc"] = "cool.drive"


class Coolvac(DpDevice):
    Settings = CoolvacSettings
    Memory = control.Memory
    settings: CoolvacSettings
    memory: control.Memory
    ident = tables.IDENT
    configuration_key, channel_key = "ppo", "pump"

    running = Output(True)  # False warms the pump up, so that is never a default
    setpoint_1 = Output(0, "K", kind=Setpoint)  # the stage's least temperature; 0 is off
    setpoint_2 = Output(0, "K", kind=Setpoint)

    ready = Input(bool)
    cooling = Input(bool)
    warming = Input(bool)
    warm = Input(bool)
    regenerating = Input(bool)  # either of the next two
    total_regeneration = Input(bool)
    fast_regeneration = Input(bool)
    needs_forevacuum = Input(bool)
    fault = Input(bool)
    link_fault = Input(bool)
    command_refused = Input(bool)
    powered_up = Input(bool)
    # With PPO 1
    temperature_1 = Input(float, "K")
    temperature_2 = Input(float, "K")
    pressure = Input(float, "mbar")
    active_setpoint_1 = Input(int, "K")
    active_setpoint_2 = Input(int, "K")
    step = Input(int)
    error = Input(int)
    # With PPO 1 and a COOL.DRIVE
    warning = Input(int)
    motor_running = Input(bool)
    cold = Input(bool)
    needs_regeneration = Input(bool)
    regeneration_aborted = Input(bool)
    needs_compressor = Input(bool)
    compressor_on = Input(bool)
    forevacuum_on = Input(bool)
    forevacuum_valve_open = Input(bool)
    gate_valve_open = Input(bool)
    service_mode = Input(bool)
    critical_gas = Input(bool)

    def __init__(self, name: str, settings: CoolvacSettings) -> None:
        self.channel = settings.pump
        self.configuration = tables.CONFIGURATIONS[settings.ppo]
        self.input_bytes = 12 if settings.ppo == 1 else 2
        self.longest_request = self.input_bytes + FRAME_OVERHEAD
        self._polled = _POLLED[settings.controller] if settings.ppo == 1 else {}
        super().__init__(name, settings)
        self._control = Control(self)
        self._parameters = Parameters(name, self.image, settings.controller, [*self._polled])
        self._offered: Job | None = None  # the reply that the module shows now, to any pump
        self._answered = False
        self._unanswered_since = math.inf
        self._refusals: dict[int, str] = {}

    def points(self) -> Iterable[Point]:
        had = {*tables.STATUS_BITS, "regenerating", *self._polled.values()}
        had.update(tables.DRIVE_STATUS_BITS if 551 in self._polled else ())
        return [p for p in super().points() if isinstance(p, Output) or p.name in had]

    # For programs

    @property
    def ok(self) -> bool:
        """Whether the module answers, and reaches this pump."""
        return super().ok and not self._unreachable

    @property
    def error_text(self) -> str:
        words = tables.ERRORS if self.settings.controller == DRIVE else tables.SC_ERRORS
        return tables.in_words(self.error.get(0), words)

    @property
    def warning_text(self) -> str:
        return tables.in_words(self.warning.get(0), tables.WARNINGS)

    @property
    def regeneration(self) -> Outcome:
        """Of the latest `regenerate`. It is DONE when the pump is cold and ready again."""
        return self.memory.regeneration

    def regenerate(self, *, fast: bool = False) -> None:
        """Start one regeneration, unless one is under way. The pump must be `running`."""
        self._control.regenerate(tables.FAST_REGENERATION if fast else tables.TOTAL_REGENERATION)

    def abort_regeneration(self) -> None:
        """Stop regenerating, and cool down again."""
        self._write(self._find(ABORT), 0)
        if self.memory.pulses & control.REGENERATE:
            self._control.conclude(Outcome.INTERRUPTED)

    def reset_error(self) -> None:
        self._control.pulse(tables.RESET)

    def initialize(self) -> None:
        """Send the controller to its initial step at once, whatever it is doing."""
        self._control.pulse(tables.INITIALIZE)

    def parameter(self, key: str | int, index: int = 0) -> Reading[float]:
        """A parameter by name or number, in its unit. It is read for as long as it is asked for."""
        return self._parameters.watch(self._find(key), index, WATCH_PERIOD_S)

    def write_parameter(self, key: str | int, value: float) -> None:
        """Write it, unless it reads so already; `write_outcome` tells how that went."""
        parameter = self._find(key)
        if parameter.number in _COMMANDS:
            raise Refused(f"{parameter} is not written directly; use {_COMMANDS[parameter.number]}")
        self._write(parameter, parameter.raw(value))

    def write_outcome(self, key: str | int) -> Outcome:
        write = self.memory.writes.get(self._find(key).number)
        return write.outcome if write else Outcome.NONE

    def parameter_text(self, key: str | int) -> str | None:
        """An array of characters, such as `serial_number`. None until it has been read."""
        if not (parameter := self._find(key)).depth:
            raise Refused(f"{parameter} is a number; read it with parameter()")
        if (rows := self._parameters.record([parameter.number], parameter.depth)) is None:
            return None
        return "".join(chr(code) for (code,) in rows if 32 <= code < 127).strip()

    def alarm_log(self, entries: int = 10, *, heads: bool = False) -> list[Alarm] | None:
        """The log's first entries; None until they are read. `heads`: of a pump with several."""
        numbers = HEADS_LOG if heads else LOG
        rows = self._parameters.record(numbers, min(entries, self._find(numbers[0]).depth))
        return None if rows is None else [entry for row in rows if (entry := alarm(*row))]

    def _find(self, key: str | int) -> Parameter:
        if self.settings.ppo != 1:
            raise Refused(f"{self.name} has no parameters with ppo = 6; use ppo = 1")
        return tables.find(key, self.settings.controller)

    def _write(self, parameter: Parameter, raw: int) -> None:
        last = self.memory.writes.get(parameter.number)
        if not (last and last.raw == raw and last.outcome is Outcome.PENDING):
            self.memory.writes[parameter.number] = Write(raw)

    # For the runtime

    def resume(self) -> None:
        self._control.resume()
        self._offered = None

    def tick(self, dt_s: float) -> None:
        self._control.tick(dt_s)

    def fall_back(self) -> None:
        """The pump is held. Only what has not been sent is dropped, as no interlock guards it."""
        self._control.drop_unsent(Outcome.INTERRUPTED)

    def scan(self) -> Scan:
        job = self._next_job() if self._polled else Job()
        # The module shows a reply until it has the next, so an old one could pass for this job's.
        unclear = job.code and (self._offered is None or self._offered.answers(job))
        if not unclear or (yield from self._hold(Job())):
            yield from self._hold(job)

    def _next_job(self) -> Job:
        for number, write in self.memory.writes.items():
            parameter = self._parameters.table.get(number)
            if parameter and write.outcome is Outcome.PENDING and self._control.status_is_sure:
                if "r" in parameter.access and self._parameters.age_s(number) > WATCH_PERIOD_S:
                    return Job.read(parameter)
                if self._parameters.raw(number) == write.raw:
                    write.outcome = Outcome.DONE
                elif number != ABORT or self.image.measured("regenerating"):
                    return Job(WRITE, number, 0, write.raw)
                elif self.regeneration is not Outcome.PENDING:
                    write.outcome = Outcome.REFUSED
        return self._parameters.next_read()

    def _hold(self, job: Job) -> Generator[bytes, bool, bool]:
        """Repeat the outputs until the inputs, which lag behind, are this pump's answer."""
        deadline, self._answered = self.image.now + ANSWER_WITHIN_S, False
        for _ in range(MOST_TRIES):
            word = self._control.word()
            data = (self.channel << PUMP_SHIFT | word).to_bytes(2)
            setpoints = self.memory.setpoints if word & tables.SETPOINTS else None
            yield job.encode() + data + bytes(setpoints or (0, 0)) if self._polled else data
            if self._answered or self.image.now > deadline:
                break
        return self._answered

    def hear(self, request: bytes, reply: bytes) -> None:
        if not len(request) == len(reply) == self.input_bytes:
            raise BadReply(f"this is not PPO {self.settings.ppo}")
        at = 8 if self._polled else 0
        word, status = (int.from_bytes(data[at : at + 2]) for data in (request, reply))
        job, self._offered = (Job.decode(d) if self._polled else Job() for d in (request, reply))
        asked, answering = (value >> PUMP_SHIFT == self.channel for value in (word, status))
        if asked:
            self._unanswered_since = min(self._unanswered_since, self.image.now)
            self._control.hear_word(word & BELOW_PUMP, request[10:])
            if word & tables.CONTROL:
                self.image.found({"running": bool(word & tables.START)})
        if answering:
            self._unanswered_since = math.inf
            self._take_status(status, reply[10:])
        if asked and answering and self._offered.answers(job):
            self._answered = True
            if parameter := self._parameters.table.get(job.number) if job.code else None:
                self._take_parameter(parameter, job, self._offered)
        self.problem = self._trouble()

    def _take_status(self, word: int, kelvin: bytes) -> None:
        status = {name: bool(word >> bit & 1) for name, bit in tables.STATUS_BITS.items()}
        if status["link_fault"]:  # the rest is whatever the module last knew
            self.image.update({**dict.fromkeys(self.image.inputs), "link_fault": True})
            return
        status["regenerating"] = status["total_regeneration"] or status["fast_regeneration"]
        self.image.update(status)
        for stage, whole in enumerate(kelvin, 1):  # sooner than the parameter, but coarser
            fine = self.image.measured(name := f"temperature_{stage}")
            if whole < SATURATED_K and (fine is None or abs(fine - whole) > 1):
                self.image.update({name: float(whole)})
        on = status["ready"] or status["cooling"] or status["regenerating"]
        if not self.memory.word & tables.CONTROL and on != (status["warm"] or status["warming"]):
            self.image.found({"running": on})
        self._control.hear_status(status)

    def _take_parameter(self, parameter: Parameter, job: Job, reply: Job) -> None:
        number, refused = parameter.number, reply.code == ERROR
        self._refusals.pop(number, None)
        if refused and (job.code == WRITE or number in self._polled):
            why = tables.ACCESS_ERRORS.get(reply.raw, f"code {reply.raw}")
            self._refusals[number] = f"it refuses {parameter}: {why}"
        if job.code == WRITE:
            self._parameters.forget(number)
            if (write := self.memory.writes.get(number)) and write.raw == job.raw:
                write.outcome = Outcome.REFUSED if refused else Outcome.DONE
            if number == ABORT and not refused and self.regeneration is Outcome.RUNNING:
                self._control.conclude(Outcome.INTERRUPTED)
            return
        value = None if refused or self.image.measured("link_fault") else parameter.value(reply.raw)
        self._parameters.store(parameter, job.element, value)
        if number in self._polled:
            self.image.update(self._inputs(number, value))
        known = "running" in self.image.commanded  # or `found` would bring it back from the disk
        if number in (522, 523) and known and value is not None and value <= SATURATED_K:
            self.image.found({parameter.name: value})

    def _inputs(self, number: int, value: Any) -> dict[str, Any]:
        if number == 551:
            bits = tables.DRIVE_STATUS_BITS.items()
            return {name: None if value is None else bool(value >> bit & 1) for name, bit in bits}
        if number == 516 and value is not None:
            value *= tables.MBAR_PER_MTORR
        return {self._polled[number]: value}

    @property
    def _unreachable(self) -> bool:
        silent = self.image.now - self._unanswered_since > self.image.stale_s
        return silent or bool(self.image.measured("link_fault"))

    def _trouble(self) -> str:
        measured, outputs = self.image.measured, self.image.published or {}
        if self._unreachable:
            return f"the module does not reach pump {self.channel}"
        if measured("fault") or measured("error"):
            return f"error {self.error_text}" if self.error_text else "it reports a fault"
        if measured("warning"):
            return f"warning {self.warning_text}"
        if not self._polled and (outputs.get("setpoint_1") or outputs.get("setpoint_2")):
            return "setpoints need ppo = 1"
        active = measured("active_setpoint_1"), measured("active_setpoint_2")
        sent, settled = self.memory.setpoints, (self.memory.held_s or 0) > self.image.stale_s
        if self.memory.setpoints_sent and settled and None not in active and sent != active:
            return f"the setpoints {sent} K read back as {active}"
        return next(iter(self._refusals.values()), "")
