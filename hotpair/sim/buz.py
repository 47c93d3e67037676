"""A simulated BUZ: five motors, and the two seven-step sequences."""

import re
from typing import Any

from hotpair.io.buz import CODES, FLAGS, Buz
from hotpair.io.dcon import BAUD_CODES
from hotpair.sim.dcon import DconSimulator

# Each step drives one axis to an end: 1 is open, up or in.
SEQUENCES = {
    "load": (
        *(("shutter", 1), ("stop_1", 1), ("loader_1", 1), ("stop_1", 0)),
        *(("stop_2", 0), ("loader_2", 1), ("shutter", 0)),
    ),
    "unload": (
        *(("shutter", 1), ("loader_2", 0), ("stop_2", 1), ("stop_1", 1)),
        *(("loader_1", 0), ("stop_1", 0), ("shutter", 0)),
    ),
}
ENDS = {"shutter": ("closed", "open"), "stop": ("down", "up"), "loader": ("home", "in")}
SHORT_TRAVEL_S = 0.5
FULL_SPEED_TRAVEL_S = 1.0


class BuzSimulator(DconSimulator, driver=Buz):
    FAULTS = ("manual", "stop_button", "jammed")
    BAUDS = tuple(BAUD_CODES)
    identity = "BUZ_Cd_N01"

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.firmware: int = settings.firmware or 5
        self.axes = {"shutter": 0.0, "stop_1": 0.0, "stop_2": 1.0, "loader_1": 0.0, "loader_2": 0.0}
        self.operation = ""
        self.finished = "unload"
        self.locked = False
        self.extra_inputs = self.extra_outputs = 0
        self._step = 0
        self._speeds: dict[str, int] = {}

    def power_on(self) -> None:
        self.operation = self.finished = ""
        self.locked, self.extra_outputs = False, 0

    def advance(self, dt_s: float) -> None:
        if self.faults & {"manual", "stop_button"}:
            self.operation = ""
        if self.operation not in SEQUENCES or "jammed" in self.faults:
            return
        axis, end = SEQUENCES[self.operation][self._step]
        speed = self._speeds.get(axis)
        most = dt_s / SHORT_TRAVEL_S if speed is None else dt_s * speed / 255 / FULL_SPEED_TRAVEL_S
        self.axes[axis] = min(max(end, self.axes[axis] - most), self.axes[axis] + most)
        self._step += self.axes[axis] == end
        if self._step == len(SEQUENCES[self.operation]):
            self.finished, self.operation = self.operation, ""

    def execute(self, command: str) -> str | None:
        if command == "$F":
            return f"!{self.address:02X}v{self.firmware:02d}"
        if command == "$2":
            return f"!{self.address:02X}00{BAUD_CODES.get(self.baud, 0):02X}00"
        if re.fullmatch("#2." if self.firmware == 5 else "#2", command):
            self.locked = command == "#21"
            return f">{self._flags():04X}"
        if match := re.fullmatch("#0([0-4])([0-9A-F]{2})([0-9A-F]{2})", command):
            self._begin(*(int(group, 16) for group in match.groups()))
            return ">"
        if self.firmware == 5 or not re.fullmatch("@[0-9A-F]?", command):
            return None
        if command == "@":
            return f">{self.extra_inputs:X}{self.extra_outputs:X}"
        self.extra_outputs = int(command[1], 16)
        return ">"

    def _begin(self, code: int, speed_1: int, speed_2: int) -> None:
        if not code:
            return
        name = next(name for name in CODES if CODES[name] == code)
        self.commands.append(name)
        if name == "stop":
            self.operation = ""
        elif self.locked or self.faults & {"manual", "stop_button"}:
            return
        elif name != "oscillate" or self.finished == "load":
            self.operation, self._step = name, 0
            self.finished = self.finished if name == "oscillate" else ""
            self._speeds = {"loader_1": speed_1, "loader_2": speed_2}

    def _flags(self) -> int:
        on = {f"{self.finished}ed", f"{self.operation.removesuffix('e')}ing", *self.faults}
        for axis, position in self.axes.items():
            if position in (0, 1):
                on.add(f"{axis}_{ENDS[axis.partition('_')[0]][int(position)]}")
        return sum(1 << bit for bit, name in enumerate(FLAGS) if name in on)

    def outputs(self) -> dict[str, float | bool]:
        extra = {f"extra_output_{n + 1}": bool(self.extra_outputs >> n & 1) for n in range(4)}
        return {"hydrogen_lock": self.locked} if self.firmware == 5 else {**extra}

    def process(self) -> dict[str, float]:
        return {"inserted_percent": 50 * (self.axes["loader_1"] + self.axes["loader_2"])}
