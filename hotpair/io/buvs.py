"""The BUVS vacuum unit: sixteen inputs, sixteen outputs and two temperatures."""

from typing import Any

from hotpair.errors import BadKey
from hotpair.io.dcon import COMMON_BAUDS, DconDevice, fields
from hotpair.io.device.driver import DeviceSettings
from hotpair.io.device.points import Input, Output
from hotpair.io.device.scan import Scan

# By bit, lowest first, with the two bytes read as one number.
INPUTS = (
    *("fore_valve_open", "backing_valve_open", "bypass_valve_open", "gate_valve_open"),
    *("gate_valve_closed", "fore_pump_running", "diffusion_pump_running", "chamber_open_1"),
    *("chamber_open_2", "chamber_water", "diffusion_pump_water", "spare_input_xt12"),
    *("compressed_air", "spare_input_xt16", "chamber_forevacuum", "diffusion_pump_forevacuum"),
)
OUTPUTS = (
    *("fore_valve", "backing_valve", "bypass_valve", "gate_valve"),
    *("chamber_vent", "fore_pump", "diffusion_pump", "diffusion_pump_vent"),
    *("nitrogen_feeder", "high_vacuum_gauge", "high_vacuum_signal", "cold_water"),
    *("hot_water", "spare_output_xt10", "spare_output_xt11", "spare_output_xt12"),
)
_WORD = "([0-9A-F]{4})"
_COUNT = "([0-3][0-9A-F]{2})"

Calibration = tuple[tuple[int, float], tuple[int, float]]  # two points: counts and °C


class BuvsSettings(DeviceSettings, kw_only=True, frozen=True):
    trap_calibration: Calibration | None = None
    pump_calibration: Calibration | None = None

    def __post_init__(self) -> None:
        for key in ("trap_calibration", "pump_calibration"):
            if (points := getattr(self, key)) and points[0][0] == points[1][0]:
                raise BadKey(key, "give two points with different counts")


class Buvs(DconDevice):
    model = "BUVS"
    Settings = BuvsSettings
    settings: BuvsSettings
    longest_request = 9
    allowed_bauds = COMMON_BAUDS

    fore_valve = Output(False)
    backing_valve = Output(False)
    bypass_valve = Output(False)
    gate_valve = Output(False)
    chamber_vent = Output(False)
    fore_pump = Output(False)
    diffusion_pump = Output(False)
    diffusion_pump_vent = Output(False)
    nitrogen_feeder = Output(False)
    high_vacuum_gauge = Output(False)
    high_vacuum_signal = Output(False)
    cold_water = Output(False)
    hot_water = Output(False)
    spare_output_xt10 = Output(False)
    spare_output_xt11 = Output(False)
    spare_output_xt12 = Output(False)

    fore_valve_open = Input(bool)
    backing_valve_open = Input(bool)
    bypass_valve_open = Input(bool)
    gate_valve_open = Input(bool)
    gate_valve_closed = Input(bool)
    fore_pump_running = Input(bool)
    diffusion_pump_running = Input(bool)
    chamber_open_1 = Input(bool)
    chamber_open_2 = Input(bool)
    chamber_water = Input(bool)
    diffusion_pump_water = Input(bool)
    compressed_air = Input(bool)
    chamber_forevacuum = Input(bool)
    diffusion_pump_forevacuum = Input(bool)
    spare_input_xt12 = Input(bool)
    spare_input_xt16 = Input(bool)
    trap_counts = Input(int)
    pump_counts = Input(int)
    trap_temperature = Input(float, "°C", slow=True)  # these two need a calibration
    pump_temperature = Input(float, "°C", slow=True)

    def __init__(self, name: str, settings: BuvsSettings) -> None:
        super().__init__(name, settings)
        self._read_back: int | None = None

    def scan_sizes(self) -> list[tuple[int, int]]:
        return [(5, 18)]

    def poll(self) -> Scan:
        yield from self.ask("#0")

    def deliver_due(self) -> Scan:
        ledger, outputs = self.image.ledger, self.image.published or {}
        due = ledger.due()
        if not due or not outputs.keys() >= {*OUTPUTS}:  # one write sets all, so all must be known
            return
        if (
            not ledger.may_command and self._read_back is not None
        ):  # nothing else may be switched on
            held = _named(OUTPUTS, self._read_back)
            outputs = {name: outputs[name] and held[name] for name in OUTPUTS} | due
        word = sum(outputs[name] << bit for bit, name in enumerate(OUTPUTS))
        yield from self.ask(f"#1{word:04X}", outputs)

    def decode(self, command: str, reply: str) -> None:
        if command != "#0":
            fields(">", reply)
            if command.startswith("#1"):
                self._read_back = int(fields("#1" + _WORD, command)[0], 16)
                self.image.acknowledged(_named(OUTPUTS, self._read_back))
            return
        count = _COUNT if len(reply.replace(" ", "")) == 15 else "0" + _COUNT
        inputs, outputs, *counts = (int(n, 16) for n in fields(">" + _WORD * 2 + count * 2, reply))
        confirmed, self._read_back = outputs == self._read_back, outputs
        if not confirmed and not self.image.commanded.keys() >= {*OUTPUTS}:
            return  # a cold start keeps what it finds, so one damaged digit must not be kept
        self.image.found(_named(OUTPUTS, outputs))
        values: dict[str, Any] = _named(INPUTS, inputs)
        for sensor, raw in zip(("trap", "pump"), counts, strict=True):
            values[f"{sensor}_counts"] = raw
            if calibration := getattr(self.settings, f"{sensor}_calibration"):
                (raw_1, c_1), (raw_2, c_2) = calibration
                values[f"{sensor}_temperature"] = c_1 + (raw - raw_1) * (c_2 - c_1) / (
                    raw_2 - raw_1
                )
        self.image.update(values)


def _named(names: tuple[str, ...], word: int) -> dict[str, Any]:
    return {name: bool(word >> bit & 1) for bit, name in enumerate(names)}
