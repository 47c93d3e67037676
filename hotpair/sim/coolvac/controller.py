"""A simulated COOLVAC controller. It begins with its pump cold and ready."""

import math
import struct
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, Self

from hotpair.io.coolvac import parameters as codes
from hotpair.io.coolvac import tables
from hotpair.io.coolvac.driver import Coolvac
from hotpair.io.coolvac.parameters import Job
from hotpair.io.coolvac.tables import Parameter
from hotpair.sim.coolvac.module import Module
from hotpair.sim.coolvac.physics import Cryopump, Step
from hotpair.sim.device import Simulator

PAUSE_S = 2.0
PHYSICS_SLACK_S = 0.051  # time reaches a simulator in steps
FOREVACUUM_DELAY_S = 5.0
CLOCK_AT_START = datetime(2000, 1, 20, 22, 59, 46)
DEFAULTS = {1: 501, 532: 100, 556: 100, 558: 10, 559: 10, 560: 1300, 561: 170}
DEFAULTS |= {566: 1, 567: 1, 571: 5}
TEXTS = {293: "V1.00", 533: "30001234567", 538: "567"}
ERRORS = {"compressor_off": 23, "sensor_open": 18}
REGENERATION_STEPS = {Step.WARMING: 100, Step.ROUGHING: 200, Step.COOLING: 220}
PULSES = {
    tables.TOTAL_REGENERATION: "regenerate",
    tables.FAST_REGENERATION: "regenerate_fast",
    tables.SETPOINTS: "setpoints",
    tables.RESET: "reset_error",
    tables.INITIALIZE: "initialize",
}
REGENERATION_CONTROL = ("abort_regeneration", "regenerate", "regenerate_fast", "initialize")


def _pack(flags: Mapping[str, object], bits: Mapping[str, int]) -> int:
    return sum(1 << bits[name] for name, value in flags.items() if value)


class CoolvacSimulator(Simulator, driver=Coolvac):
    FAULTS = (
        *ERRORS,
        "link_lost",  # between the module and this pump
        "no_forevacuum",
        "rise_test_failed",  # warning 14, until a reset
        "ignores_commands",
        "refuses_commands",
        "wrong_configuration",
    )

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.pump = Cryopump()
        self.module = Module([self])
        self.stored = dict(DEFAULTS)
        self.log: deque[tuple[int, int, int, int]] = deque(maxlen=50)  # the newest first
        self.hasty_commands = 0  # those that came within the pause, and were refused
        self.powered_up = True
        self._refused = False
        self._word = 0
        self._time_s = self._starved_s = self._regenerated_at = 0.0
        self._commanded_at = -math.inf
        self._alarms = (0, 0)

    @classmethod
    def station(cls, simulators: Sequence[Self]) -> Module:
        module = Module(simulators)
        for simulator in simulators:
            simulator.module = module
        return module

    def answer(self, request: bytes) -> bytes | None:
        return self.module.respond(request)

    def outputs(self) -> dict[str, float | bool]:
        first, second = self.pump.setpoints_k
        return {"running": self.pump.on, "setpoint_1": first, "setpoint_2": second}

    def process(self) -> dict[str, float]:
        return {"stage_1_k": self.pump.kelvin[0], "stage_2_k": self.pump.kelvin[1]}

    def advance(self, dt_s: float) -> None:
        pump, supplied = self.pump, self.pump.forevacuum
        self._time_s += dt_s
        pump.compressor = "compressor_off" not in self.faults
        pump.forevacuum = supplied and "no_forevacuum" not in self.faults
        starved = pump.step is Step.ROUGHING and not pump.forevacuum
        self._starved_s = self._starved_s + dt_s if starved else 0.0
        pump.advance(dt_s)
        pump.forevacuum = supplied
        if (alarms := (self.error, self.warning)) != self._alarms:
            self._record(alarms)

    @property
    def error(self) -> int:
        return next((number for fault, number in ERRORS.items() if fault in self.faults), 0)

    @property
    def warning(self) -> int:
        if self.pump.gate_valve_open and self.pump.step is Step.WARMING:
            return 12
        if self._starved_s > FOREVACUUM_DELAY_S:
            return 13
        return 14 * ("rise_test_failed" in self.faults)

    def _record(self, alarms: tuple[int, int]) -> None:
        now = CLOCK_AT_START + timedelta(seconds=self._time_s)
        date = now.year << 16 | now.month << 8 | now.day
        time = now.hour << 16 | now.minute << 8 | now.second
        for kind, old, new in zip((0x40, 0x30), self._alarms, alarms, strict=True):
            for number, event in ((old, 3), (new, 1)):
                if number and old != new:
                    self.log.appendleft((number, kind | event, date, time))
        self._alarms = alarms

    # The control and status words

    def take_word(self, word: int, setpoints: bytes) -> None:
        if not word & tables.CONTROL:  # then only these two bits count
            free = tables.RESET | tables.INITIALIZE
            word = self._word & ~free & ~tables.CONTROL | word & free
        rising, changed, self._word = word & ~self._word, word ^ self._word, word
        orders = [name for bit, name in PULSES.items() if rising & bit]
        self.commands.extend(orders)
        due = changed & (tables.CONTROL | tables.START) or (self._refused and not self.error)
        if due and word & tables.CONTROL and bool(word & tables.START) != self.pump.on:
            orders.insert(0, "start" if word & tables.START else "stop")
        if orders and self._time_s - self._commanded_at < PAUSE_S - PHYSICS_SLACK_S:
            self.hasty_commands += bool(changed)
            self._refused = True
        elif orders:
            self._commanded_at = self._time_s
            for order in orders:
                self._obey(order, setpoints)

    def _obey(self, order: str, setpoints: bytes = b"") -> None:
        pump = self.pump
        blocked = bool(self.error) and order not in ("reset_error", "initialize")
        self._refused = blocked or "refuses_commands" in self.faults
        if self._refused or "ignores_commands" in self.faults:
            return
        if order in ("start", "stop", "abort_regeneration"):
            pump.switch(order != "stop")
        elif order.startswith("regenerate"):
            fast = order == "regenerate_fast" and self.settings.controller == tables.SC
            pump.regenerate("fast" if fast else "total")
            self._regenerated_at = self._time_s
        elif order == "setpoints":
            pump.setpoints_k = list(setpoints) or pump.setpoints_k
        elif order == "reset_error":
            self.clear("rise_test_failed")
        else:
            pump.initialize()

    def status(self) -> int:
        pump = self.pump
        flags = {
            "powered_up": self.powered_up,
            "ready": pump.ready,
            "needs_forevacuum": pump.step is Step.ROUGHING,
            "warm": pump.step is Step.WARM,
            "fault": self.error,
            "total_regeneration": pump.regeneration == "total",
            "fast_regeneration": pump.regeneration == "fast",
            "command_refused": self._refused,
            "cooling": pump.step in (Step.ROUGHING, Step.COOLING) and not pump.regeneration,
            "warming": pump.step is Step.WARMING and not pump.regeneration,
        }
        return _pack(flags, tables.STATUS_BITS)

    # Parameters

    def serve(self, job: Job) -> Job:
        parameter = tables.BY_NUMBER[self.settings.controller].get(job.number)
        error = 0 if parameter is None else _objection(parameter, job)
        if parameter is None or error is not None:
            return job._replace(code=codes.ERROR, raw=error or 0)
        if job.code == codes.COUNT_ELEMENTS:
            return job._replace(code=codes.ELEMENT_COUNT, raw=parameter.depth)
        if job.code == codes.WRITE:
            self._write(job.number, job.raw)
            return job._replace(code=codes.DOUBLE_WORD)
        if parameter.depth:
            return job._replace(
                code=codes.DOUBLE_ELEMENT, raw=self._element(job.number, job.element)
            )
        raw = self._live().get(job.number, self.stored.get(job.number, 0))
        self.powered_up &= job.number != 513
        short = job.number < 529 and job.number != 516
        return job._replace(code=codes.WORD if short else codes.DOUBLE_WORD, raw=raw)

    def _write(self, number: int, raw: int) -> None:
        self.commands.append(f"write P{number} {raw}")
        if number == 517:
            self._obey(REGENERATION_CONTROL[raw])
        elif number == 518:
            self._obey("start" if raw else "stop")
        elif number in (522, 523):
            self.pump.setpoints_k[number - 522] = raw
        elif number == 554 and raw:
            self._obey("reset_error")
        else:
            self.stored = dict(DEFAULTS) if number == 555 and raw else self.stored | {number: raw}
            self.pump.ready_k = self.stored[560] / 10, self.stored[561] / 10
            self.pump.start_mbar = self.stored[556] / 1000

    def _element(self, number: int, index: int) -> int:
        if number in TEXTS:
            return ord(TEXTS[number].ljust(18, "\0")[index])
        for columns in (codes.LOG, codes.HEADS_LOG):
            if number in columns:
                entry = self.log[index] if index < len(self.log) else (0, 0x40, 0, 0)
                return int((*entry, self.settings.pump)[columns.index(number)])
        own = {562: 514, 563: 515, 574: 564, 575: 565}[number]
        return self._live()[own] if index == self.settings.pump else 0

    def _live(self) -> dict[int, int]:
        pump, (first, second) = self.pump, self.pump.setpoints_k
        roughing, motor = pump.step is Step.ROUGHING, pump.step in (Step.COOLING, Step.COLD)
        flags = {
            "motor_running": motor,
            "cold": pump.is_cold,
            "needs_regeneration": pump.full,
            "regeneration_aborted": pump.aborted,
            "needs_compressor": motor,
            "compressor_on": motor and pump.compressor,
            "forevacuum_on": pump.forevacuum,
            "forevacuum_valve_open": roughing and pump.forevacuum,
            "gate_valve_open": pump.gate_valve_open,
            "service_mode": self.stored.get(568),
            "critical_gas": self.stored.get(572),
        }
        status = self.status()  # P551 repeats these bits of it, elsewhere
        repeated = {4: 3, 9: 4, 10: 5, 1: 10, 0: 12, 3: 16, 2: 22, 5: 26}
        drive_status = sum((status >> source & 1) << bit for source, bit in repeated.items())
        return {
            513: 0x48 | motor | roughing << 1 | self.powered_up << 5,
            514: round(pump.kelvin[0] * 10),
            515: round(pump.kelvin[1] * 10),
            516: round(pump.mbar / tables.MBAR_PER_MTORR * 10),
            520: bool(self.error),
            521: REGENERATION_STEPS[pump.step] if pump.regeneration else 90 * pump.on,
            522: first,
            523: second,
            527: 0x40 | 0x09 * bool(first) | 0x12 * bool(second),
            529: int(self._time_s / 3600),
            537: 0x40 | roughing,
            548: int((self._time_s - self._regenerated_at) / 3600),
            551: _pack(flags, tables.DRIVE_STATUS_BITS) | drive_status | bool(self.warning) << 14,
            552: pump.step,
            553: pump.full,
            564: self.error,
            565: self.warning,
            616: int.from_bytes(struct.pack(">f", pump.mbar)),
        }


def _objection(parameter: Parameter, job: Job) -> int | None:
    """The module's error code for a job, if it has one."""
    for_array = job.code in (codes.READ_ELEMENT, codes.COUNT_ELEMENTS)
    writes, (low, high) = job.code == codes.WRITE, parameter.counts
    checks = {
        104: not for_array and job.code not in (codes.READ, codes.WRITE),
        4: not parameter.depth and (for_array or job.element),
        5: parameter.depth and not for_array,
        3: parameter.depth and job.element >= parameter.depth,
        1: writes and "w" not in parameter.access,
        102: not writes and "r" not in parameter.access,
        2: writes and not low <= job.raw <= high,
    }
    return next((code for code, applies in checks.items() if applies), None)
