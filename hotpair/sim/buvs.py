"""A simulated BUVS: valves and pumps that take time, and two temperatures."""

import re
from typing import Any

from hotpair.io.buvs import INPUTS, OUTPUTS, Buvs
from hotpair.sim.dcon import DconSimulator

TRAVEL_S = {
    **dict.fromkeys(("fore_valve", "backing_valve", "bypass_valve"), 0.3),
    "gate_valve": 1.5,
    "fore_pump": 1.0,
    "diffusion_pump": 0.2,
}
ROOM_COUNTS, COLD_TRAP_COUNTS, HOT_PUMP_COUNTS = 400, 100, 800
THERMAL_LAG_S = 30.0


class BuvsSimulator(DconSimulator, driver=Buvs):
    FAULTS = ("no_air", "no_water", "chamber_open", "gate_valve_stuck", "fore_pump_tripped")
    identity = "BUVS_N01_v01"

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.commanded = dict.fromkeys(OUTPUTS, False)
        self.position = dict.fromkeys(TRAVEL_S, 0.0)  # 1 is open, or at speed
        self.chamber_forevacuum = False  # a plant's model sets these two
        self.diffusion_pump_forevacuum = False
        self.trap_counts = self.pump_counts = float(ROOM_COUNTS)

    def power_on(self) -> None:
        self.commanded = dict.fromkeys(OUTPUTS, False)

    def advance(self, dt_s: float) -> None:
        for name, travel_s in TRAVEL_S.items():
            if f"{name}_stuck" in self.faults or ("no_air" in self.faults and "valve" in name):
                continue
            rising = self.commanded[name] and f"{name}_tripped" not in self.faults
            moved = self.position[name] + dt_s / travel_s * (1 if rising else -1)
            self.position[name] = min(1.0, max(0.0, moved))
        trap = COLD_TRAP_COUNTS if self.commanded["nitrogen_feeder"] else ROOM_COUNTS
        pump = HOT_PUMP_COUNTS if self.commanded["diffusion_pump"] else ROOM_COUNTS
        self.trap_counts += (trap - self.trap_counts) * dt_s / THERMAL_LAG_S
        self.pump_counts += (pump - self.pump_counts) * dt_s / THERMAL_LAG_S

    def inputs(self) -> dict[str, bool]:
        return {
            **{
                f"{n}_{'open' if 'valve' in n else 'running'}": p == 1
                for n, p in self.position.items()
            },
            **dict.fromkeys(("chamber_open_1", "chamber_open_2"), "chamber_open" in self.faults),
            **dict.fromkeys(
                ("chamber_water", "diffusion_pump_water"), "no_water" not in self.faults
            ),
            "gate_valve_closed": self.position["gate_valve"] == 0,
            "compressed_air": "no_air" not in self.faults,
            "chamber_forevacuum": self.chamber_forevacuum,
            "diffusion_pump_forevacuum": self.diffusion_pump_forevacuum,
        }

    def execute(self, command: str) -> str | None:
        if command == "#0":
            words = (_word(INPUTS, self.inputs()), _word(OUTPUTS, self.commanded))
            return ">" + "".join(
                f"{round(n):04X}" for n in (*words, self.trap_counts, self.pump_counts)
            )
        if not re.fullmatch("#1[0-9A-F]{4}", command):
            return None
        self.commanded = {n: bool(int(command[2:], 16) >> bit & 1) for bit, n in enumerate(OUTPUTS)}
        return ">"

    def outputs(self) -> dict[str, float | bool]:
        return dict(self.commanded)


def _word(names: tuple[str, ...], values: dict[str, bool]) -> int:
    return sum(values.get(name, False) << bit for bit, name in enumerate(names))
