"""A simulated COOLVAC controller's parameters: what each reads, and which jobs are refused."""

import struct
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from hotpair.io.coolvac import parameters as codes
from hotpair.io.coolvac import tables
from hotpair.io.coolvac.parameters import Job
from hotpair.io.coolvac.tables import Parameter
from hotpair.sim.coolvac.physics import Cryopump, Step

TEXTS = {293: "V1.00", 533: "30001234567", 538: "567"}
REGENERATION_STEPS = {Step.WARMING: 100, Step.ROUGHING: 200, Step.COOLING: 220}


class Unit(Protocol):
    """The controller, as its parameters show it."""

    settings: Any
    pump: Cryopump
    stored: dict[int, int]
    log: deque[tuple[int, int, int, int]]
    powered_up: bool
    time_s: float
    regenerated_at: float

    @property
    def sensed_k(self) -> Sequence[float]: ...
    @property
    def error(self) -> int: ...
    @property
    def warning(self) -> int: ...
    def status(self) -> int: ...
    def write(self, number: int, raw: int) -> None: ...


def pack(flags: Mapping[str, object], bits: Mapping[str, int]) -> int:
    return sum(1 << bits[name] for name, value in flags.items() if value)


def answer(unit: Unit, job: Job) -> Job:
    parameter = tables.BY_NUMBER[unit.settings.controller].get(job.number)
    error = 0 if parameter is None else _objection(parameter, job)
    if parameter is None or error is not None:
        return job._replace(code=codes.ERROR, raw=error or 0)
    if job.code == codes.COUNT_ELEMENTS:
        return job._replace(code=codes.ELEMENT_COUNT, raw=parameter.depth)
    if job.code == codes.WRITE:
        unit.write(job.number, job.raw)
        return job._replace(code=codes.DOUBLE_WORD)
    if parameter.depth:
        return job._replace(code=codes.DOUBLE_ELEMENT, raw=_element(unit, job.number, job.element))
    raw = _live(unit).get(job.number, unit.stored.get(job.number, 0))
    unit.powered_up &= job.number != 513
    short = job.number < 529 and job.number != 516
    return job._replace(code=codes.WORD if short else codes.DOUBLE_WORD, raw=raw)


def _element(unit: Unit, number: int, index: int) -> int:
    if number in TEXTS:
        return ord(TEXTS[number].ljust(18, "\0")[index])
    for columns in (codes.LOG, codes.HEADS_LOG):
        if number in columns:
            entry = unit.log[index] if index < len(unit.log) else (0, 0x40, 0, 0)
            return int((*entry, unit.settings.pump)[columns.index(number)])
    own = {562: 514, 563: 515, 574: 564, 575: 565}[number]
    return _live(unit)[own] if index in (0, unit.settings.pump) else 0


def _live(unit: Unit) -> dict[int, int]:
    pump, (first, second) = unit.pump, unit.pump.setpoints_k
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
        "service_mode": unit.stored.get(568),
        "critical_gas": unit.stored.get(572),
    }
    resting_step = 0 if not pump.on else 999 if pump.aborted else 90
    status = unit.status()  # P551 repeats these bits of it, elsewhere
    repeated = {4: 3, 9: 4, 10: 5, 1: 10, 0: 12, 3: 16, 2: 22, 5: 26}
    drive_status = sum((status >> source & 1) << bit for source, bit in repeated.items())
    return {
        513: 0x48 | motor | roughing << 1 | unit.powered_up << 5,
        514: round(unit.sensed_k[0] * 10),
        515: round(unit.sensed_k[1] * 10),
        516: round(pump.mbar / tables.MBAR_PER_MTORR * 10),
        520: 1 if unit.error else 3 if pump.aborted else 0,
        521: REGENERATION_STEPS[pump.step] if pump.regeneration else resting_step,
        522: first,
        523: second,
        527: 0x40 | 0x09 * bool(first) | 0x12 * bool(second),
        529: int(unit.time_s / 3600),
        537: 0x40 | roughing,
        548: int((unit.time_s - unit.regenerated_at) / 3600),
        551: pack(flags, tables.DRIVE_STATUS_BITS) | drive_status | bool(unit.warning) << 14,
        552: pump.step,
        553: pump.full,
        564: unit.error,
        565: unit.warning,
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
