"""What a COOLVAC's numbers mean: parameters, bits, errors and warnings."""

import math
import struct
from typing import Any, NamedTuple

from hotpair.errors import Refused, suggest

IDENT = 0x1804
CONFIGURATIONS = {1: b"\xf3\xf1", 6: b"\x00\xf0"}
PUMP_SHIFT = 11  # the top five bits of a control or status word
BELOW_PUMP = (1 << PUMP_SHIFT) - 1

# The control word
START, TOTAL_REGENERATION, FAST_REGENERATION, SETPOINTS = 0x001, 0x010, 0x020, 0x040
RESET, INITIALIZE, CONTROL = 0x080, 0x200, 0x400
REGENERATE = TOTAL_REGENERATION | FAST_REGENERATION

ABORT, PUMP_ON = 517, 518  # parameters that command

STATUS_BITS = {
    "powered_up": 0,
    "ready": 1,
    "needs_forevacuum": 2,
    "warm": 3,
    "fault": 4,
    "total_regeneration": 5,
    "fast_regeneration": 6,
    "link_fault": 7,
    "command_refused": 8,
    "cooling": 9,
    "warming": 10,
}
DRIVE_STATUS_BITS = {  # P551, where the status word does not say the same
    "motor_running": 2,
    "cold": 11,
    "needs_regeneration": 13,
    "regeneration_aborted": 17,
    "needs_compressor": 20,
    "compressor_on": 21,
    "forevacuum_on": 23,
    "forevacuum_valve_open": 24,
    "gate_valve_open": 27,
    "service_mode": 30,
    "critical_gas": 31,
}
MBAR_PER_MTORR = 1.33322e-3
DRIVE_STEP_IS_ON = {0: False, 99: False, 8: True}  # P552, where the status word may show nothing

SENSOR_OF = {514: "temperature_1", 515: "temperature_2", 516: "pressure", 616: "pressure"}
FAILED_BY_ERROR = {
    **dict.fromkeys((15, 16), ("temperature_1",)),
    **dict.fromkeys((18, 19, 21), ("temperature_2",)),
    **dict.fromkeys((25, 26), ("pressure",)),
    20: ("temperature_1", "temperature_2", "pressure"),  # the manual omits what that board reads
}
FAILED_BY_WARNING = {3: ("temperature_1",), 4: ("temperature_2",)}
HOTTEST_COUNT = 3500


class Parameter(NamedTuple):
    number: int
    name: str
    access: str = "r"
    scale: float = 1  # units for one count
    unit: str = ""
    counts: tuple[int, int] = (0, 1)  # what may be written
    depth: int = 0  # of an array
    only: str = ""  # the one controller that has it

    def value(self, raw: int) -> float | None:
        if self.number == 616:
            mbar: float = struct.unpack(">f", raw.to_bytes(4))[0]
            return mbar if 0 <= mbar < math.inf else None
        if self.number in (514, 515, 562, 563) and not 0 < raw <= HOTTEST_COUNT:
            return None
        return raw if self.scale == 1 else round(raw * self.scale, 9)

    def raw(self, value: object) -> int:
        if "w" not in self.access:
            raise Refused(f"{self} is read-only")
        low, high = (round(count * self.scale, 9) for count in self.counts)
        if not (isinstance(value, int | float) and low <= value <= high):
            span = f"{low:g} to {high:g} {self.unit}".strip()
            raise Refused(f"{self} cannot be {value!r:.40}; it takes {span}")
        return round(value / self.scale)

    def __str__(self) -> str:
        return f"P{self.number} ({self.name})"


DRIVE, SC = "cool.drive", "sc"


def _drive(*fields: Any, **named: Any) -> Parameter:
    return Parameter(*fields, **named)._replace(only=DRIVE)


PARAMETERS = (
    Parameter(1, "device_id"),
    _drive(171, "log_number", depth=50),
    _drive(293, "module_software", depth=6),
    Parameter(513, "status_1"),  # reading it acknowledges `powered_up`
    Parameter(514, "temperature_1", "r", 0.1, "K"),
    Parameter(515, "temperature_2", "r", 0.1, "K"),
    Parameter(516, "pressure_mtorr", "r", 0.1, "mtorr"),
    Parameter(517, "regeneration_control", "w", counts=(0, 3)),
    Parameter(518, "pump_on", "w"),
    Parameter(519, "power_failure_state"),
    Parameter(520, "error_code"),
    Parameter(521, "regeneration_step"),
    Parameter(522, "setpoint_1", "rw", 1, "K", (0, 3500)),
    Parameter(523, "setpoint_2", "rw", 1, "K", (0, 3500)),
    Parameter(527, "status_2"),
    Parameter(528, "status_3"),
    Parameter(529, "operating_hours", unit="h"),
    Parameter(532, "software_version"),
    Parameter(533, "serial_number", only=SC),
    _drive(533, "serial_number", depth=18),
    _drive(537, "pump_flags"),
    Parameter(538, "serial_number_end", only=SC),
    _drive(538, "serial_number_end", depth=18),
    Parameter(548, "since_total_regeneration", unit="h"),
    Parameter(549, "since_fast_regeneration", unit="h"),
    Parameter(550, "mains_status"),
    _drive(551, "drive_status"),
    _drive(552, "drive_step"),
    _drive(553, "regeneration_needed"),
    _drive(554, "error_reset", "w", counts=(0, 0xFFFF)),
    _drive(555, "factory_reset", "w", counts=(0, 0xFFFF)),
    _drive(556, "cold_head_start_pressure", "rw", 0.001, "mbar", (30, 1000)),
    _drive(557, "rise_test_cycles"),
    _drive(558, "rise_test_limit", "rw", 0.001, "mbar", (1, 99)),
    _drive(559, "rise_test_most_cycles", "rw", counts=(1, 99)),
    _drive(560, "ready_temperature_1", "rw", 0.1, "K", (1000, 1500)),
    _drive(561, "ready_temperature_2", "rw", 0.1, "K", (150, 300)),
    _drive(562, "head_temperature_1", "r", 0.1, "K", depth=32),
    _drive(563, "head_temperature_2", "r", 0.1, "K", depth=32),
    _drive(564, "error_number"),
    _drive(565, "warning_number"),
    _drive(566, "compressor_check", "rw"),
    _drive(567, "power_failure_recovery", "rw"),
    _drive(568, "service_mode", "rw"),
    _drive(569, "service_forevacuum_valve", "rw"),
    _drive(570, "service_forevacuum_request", "rw"),
    _drive(571, "forevacuum_valve_delay", "rw", 1, "s", (0, 999)),
    _drive(572, "critical_gas", "rw"),
    _drive(573, "leads_heads", "rw"),
    _drive(574, "head_error_number", depth=32),
    _drive(575, "head_warning_number", depth=32),
    _drive(576, "log_event", depth=50),
    _drive(577, "log_date", depth=50),
    _drive(578, "log_time", depth=50),
    _drive(579, "heads_log_number", depth=200),
    _drive(580, "heads_log_event", depth=200),
    _drive(581, "heads_log_date", depth=200),
    _drive(582, "heads_log_time", depth=200),
    _drive(616, "pressure", unit="mbar"),
    _drive(678, "heads_log_head", depth=200),
)
BY_NUMBER = {c: {p.number: p for p in PARAMETERS if p.only in ("", c)} for c in (DRIVE, SC)}
_BY_NAME = {c: {p.name: p for p in table.values()} for c, table in BY_NUMBER.items()}


def find(key: str | int, controller: str) -> Parameter:
    names = _BY_NAME[controller]
    if found := names.get(key) if isinstance(key, str) else BY_NUMBER[controller].get(key):
        return found
    hint = f"; {suggest(key, names)}" if isinstance(key, str) else ""
    raise Refused(f"controller {controller!r} has no parameter {key!r:.60}{hint}")


ACCESS_ERRORS = {
    0: "there is no such parameter",
    1: "it is read-only",
    2: "the value is out of range",
    3: "the index is too large",
    4: "it is not an array",
    5: "it is an array",
    18: "an unspecified error",
    19: "the serial link to the controller is down",
    101: "an internal error of the module",
    102: "it is write-only",
    103: "the pump address is not valid",
    104: "the kind of access is not valid",
}
SC_ERRORS = {1: "a pump has a fault", 2: "a timer ran out", 3: "a regeneration was aborted by hand"}
ERRORS = {
    1: "the cold head's inverter reports a fault",
    2: "one phase of the cold head's motor has failed",
    3: "several phases of the cold head's motor have failed",
    4: "no communication with the inverter",
    5: "the inverter is needed but does not run",
    6: "the forevacuum valve does not open",
    7: "the forevacuum valve does not close",
    8: "stage 1 is heated but does not warm",
    9: "heater 1 has no 48 V supply",
    10: "stage 2 is heated but does not warm",
    11: "heater 2 has no 48 V supply",
    12: "stage 1 is above 325 K, and the safety relay has cut both heaters",
    13: "stage 2 is above 325 K, and the safety relay has cut both heaters",
    14: "the stage 1 sensor reads above 320 K",
    15: "the stage 1 sensor is open",
    16: "the stage 1 sensor is shorted",
    17: "the stage 2 sensor reads above 320 K",
    18: "the stage 2 sensor is open",
    19: "the stage 2 sensor is shorted",
    20: "the controller's extension board has failed",
    21: "the stage 2 sensor's board has failed",
    23: "the compressor is off when needed, or on when not",
    24: "only one of compressor and cold head is on",
    25: "the pressure sensor is not recognized",
    26: "the pressure is outside the sensor's range",
    27: "an external fault",
    99: "an internal fault",
}
WARNINGS = {
    1: "stage 1 warms although it is not heated",
    2: "stage 2 warms although it is not heated",
    3: "the stage 1 sensor jumps",
    4: "the stage 2 sensor jumps",
    5: "warming up takes too long",
    6: "cooling down takes too long",
    7: "stage 1 is too cold",
    8: "stage 2 is too cold",
    9: "roughing takes too long",
    10: "the compressor is off when needed, or on when not",
    11: "the pressure is too high for this step",
    12: "the high-vacuum valve is not closed",
    13: "the forevacuum pump does not run",
    14: "too many pressure-rise tests; it needs a reset",
    15: "a critical operating state",
    16: "the mains had failed",
    99: "an internal warning",
}


def in_words(number: float, table: dict[int, str]) -> str:
    return f"{number:.0f}: {table.get(int(number), 'not in the manual')}" if number else ""
