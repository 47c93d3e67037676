"""A COOLVAC cryopump behind its PROFIBUS module. Several pumps may share one module."""

from collections.abc import Generator, Iterable, Sequence
from typing import Annotated, Literal

from msgspec import Meta

from hotpair.errors import Refused
from hotpair.io.coolvac import memory as replicated
from hotpair.io.coolvac import tables
from hotpair.io.coolvac.control import Control
from hotpair.io.coolvac.held import Held
from hotpair.io.coolvac.parameters import (
    HEADS_LOG,
    LOG,
    WRITE,
    Alarm,
    Job,
    Parameters,
    Sample,
    alarm,
)
from hotpair.io.coolvac.readings import ERROR_NUMBER, SATURATED_K, Readings
from hotpair.io.coolvac.regeneration import UNDER_WAY, Regeneration, conclude
from hotpair.io.coolvac.tables import ABORT, BELOW_PUMP, DRIVE, PUMP_ON, PUMP_SHIFT, SC, Parameter
from hotpair.io.coolvac.writes import Writes
from hotpair.io.device.driver import DeviceSettings, Outcome
from hotpair.io.device.points import Input, Output, Point
from hotpair.io.device.reading import Reading
from hotpair.io.device.scan import BadReply, Scan
from hotpair.io.profibus.master import FRAME_OVERHEAD
from hotpair.io.profibus.station import DpDevice

Setpoint = Annotated[int, Meta(ge=0, le=255)]

ANSWER_WITHIN_S = 0.5  # the module asks the pump over a slow serial line
MOST_TRIES = 1000
WATCH_PERIOD_S = 1.0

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
    Memory = replicated.Memory
    settings: CoolvacSettings
    memory: replicated.Memory
    ident = tables.IDENT
    configuration_key, channel_key = "ppo", "pump"
    tracks_outputs = True
    confirm_s = 12.0  # a pulse that must end, the pause after it, and the pump's own delay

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
        self._parameters = Parameters(name, self.image, settings.controller, [*self._polled])
        self._readings = Readings(self.image, self._parameters, self._polled, self.channel)
        self._held = Held(self, self._readings)
        self._control = Control(self, self._readings, self._held, has_jobs=bool(self._polled))
        self._regeneration = Regeneration(self, self._readings, self._parameters)
        self._writes = Writes(self, self._readings, self._parameters)
        self._asked: Job | None = None  # the latest job for this pump
        self._offered: Job | None = None  # the reply that the module shows now, to any pump
        self._answered = self._polled_last = False
        if not self._polled:
            self.image.ledger.unsupported(("setpoint_1", "setpoint_2"), "it needs ppo = 1")

    def points(self) -> Iterable[Point]:
        had = {*tables.STATUS_BITS, "regenerating", *self._polled.values()}
        had.update(tables.DRIVE_STATUS_BITS if 551 in self._polled else ())
        return [p for p in super().points() if isinstance(p, Output) or p.name in had]

    # For programs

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
        abort = self.memory.writes.get(ABORT)
        if abort and self.regeneration not in UNDER_WAY and abort.outcome in UNDER_WAY:
            abort.outcome = Outcome.INTERRUPTED  # it was meant for an earlier one
        self._control.regenerate(tables.FAST_REGENERATION if fast else tables.TOTAL_REGENERATION)

    def abort_regeneration(self) -> None:
        """Stop regenerating, and cool down again."""
        self._writes.ask(self._find(ABORT).number, 0)
        if self.memory.pulses & ~self.memory.word & tables.REGENERATE:
            conclude(self.memory, Outcome.INTERRUPTED)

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
        self._writes.ask(parameter.number, parameter.raw(value))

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

    # For the runtime

    def resume(self) -> None:
        self._readings.resume()
        self._offered = None

    def restored(self) -> None:
        self._control.restored()
        self._writes.interrupt(unsent_only=False)
        self.memory.running = replicated.Running()

    def slave_restarted(self) -> None:
        self._control.module_restarted()
        self._asked = self._offered = None
        self.image.restarted()

    def data_invalid(self) -> None:
        self._readings.spoil(link_fault=None)

    def capture_own(self) -> list[Sample]:
        return self._parameters.capture()

    def replay_own(self, own: Iterable[Sample] | None) -> None:
        self._parameters.replay(own or ())

    def scan_sizes(self) -> Sequence[tuple[int, int]]:
        """A reply shows the answer to the request before."""
        return [(self.longest_request, self.longest_request)] * (2 if self._polled else 1)

    def tick(self, dt_s: float) -> None:
        for part in (self._control, self._regeneration, self._held, self._writes):
            part.tick(dt_s)

    def fall_back(self) -> None:
        """The pump is held. Only what has not been sent is dropped, as no interlock guards it."""
        self._control.drop_unsent(Outcome.INTERRUPTED)
        self._writes.interrupt(unsent_only=True)

    def scan(self) -> Scan:
        job = self._next_job() if self._polled else Job()
        # The module shows a reply until it has the next, so an old one could pass for this job's.
        unclear = job.code and (self._offered is None or self._offered.answers(job))
        if not unclear or (yield from self._hold(Job())):
            yield from self._hold(job)

    def _next_job(self) -> Job:
        """Inputs get every other turn at least."""
        job = self._urgent_job() if self._polled_last else None
        self._polled_last = job is None
        return job or self._parameters.next_read()

    def _urgent_job(self) -> Job | None:
        if self._readings.fault_is_unexplained:
            return Job.read(self._parameters.table[ERROR_NUMBER])
        if self._held.repeat_is_due and self._control.is_at_rest:
            return Job(WRITE, PUMP_ON, 0, int(bool(self.memory.running.wanted)))
        return self._writes.next_job() if self.image.ledger.may_command else None

    def _hold(self, job: Job) -> Generator[bytes, bool, bool]:
        """Repeat the outputs until the inputs, which lag behind, are this pump's answer."""
        deadline, self._answered = self.image.now + ANSWER_WITHIN_S, False
        for _ in range(MOST_TRIES):
            word = self._control.word()
            self._held.book(word)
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
        job, offered = (Job.decode(d) if self._polled else Job() for d in (request, reply))
        asked, answering = (value >> PUMP_SHIFT == self.channel for value in (word, status))
        if self._polled and not any(reply):  # a module that has not heard from any pump yet
            answering = False
        answered, self._offered = asked and answering and offered.answers(job), offered
        if asked:
            self._take_request(word & BELOW_PUMP, job, request[10:])
        if answered:
            self._answered = True
            self._readings.answered(offered)
        believed = answering and self._readings.take_status(status, reply[10:])
        if answered and job.code and (parameter := self._parameters.table.get(job.number)):
            self._take_parameter(parameter, job, offered)
        if believed:
            self._follow_status()
        self.problem = self._trouble()

    def _take_request(self, word: int, job: Job, setpoints: bytes) -> None:
        self._readings.asked(job)
        self._control.hear_word(word, setpoints)
        if word & tables.CONTROL:
            self.image.acknowledged({"running": bool(word & tables.START)})
        if job.code == WRITE and job != self._asked:
            self._writes.hear_request(job)
            if job.number == PUMP_ON:
                self._control.commanded_by_parameter()
        self._asked = job

    def _take_parameter(self, parameter: Parameter, job: Job, reply: Job) -> None:
        self._readings.take_parameter(parameter, job, reply)
        if job.code == WRITE:
            self._writes.hear_reply(parameter, job, reply)
        # Before `running` is known, this would bring it back from the disk.
        elif parameter.number in (522, 523) and "running" in self.image.commanded:
            kelvin = self._parameters.raw(parameter.number)
            if kelvin is not None and kelvin <= SATURATED_K:
                self.image.acknowledged({parameter.name: kelvin})

    def _follow_status(self) -> None:
        if not self.memory.word & tables.CONTROL and (on := self._readings.shown_on) is not None:
            self.image.acknowledged({"running": on})
        self._regeneration.follow()
        self._writes.follow_abort()
        self._held.follow()

    def _trouble(self) -> str:
        measured, outputs = self.image.measured, self.image.published or {}
        if self.image.link_lost:
            return self.image.link_lost
        troubles = []
        if measured("fault") or measured("error"):
            troubles.append(f"error {self.error_text}" if self.error_text else "it reports a fault")
        elif measured("warning"):
            troubles.append(f"warning {self.warning_text}")
        if not self._polled and (outputs.get("setpoint_1") or outputs.get("setpoint_2")):
            troubles.append("setpoints need ppo = 1")
        if self._readings.status:
            troubles += [self._held.running_trouble(), self._held.setpoints_trouble()]
        troubles += [self._control.trouble(), self._writes.trouble()]
        troubles.append(next(iter(self._readings.complaints.values()), ""))
        return "; ".join(filter(None, troubles))
