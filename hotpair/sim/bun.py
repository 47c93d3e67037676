"""A simulated BUN, with the I-7018 thermocouple module and a small tube furnace behind it."""

import re
from collections.abc import Sequence
from typing import Any

from hotpair.io.bun import Bun
from hotpair.sim.dcon import DconSimulator

ROOM_C = 20.0
MODULE_PERIOD_S = 1.0
MODULE_TIMEOUT_S = 10.0
HOST_TIMEOUT_S = 20.0
MAINS_HZ, MAINS_TOLERANCE_HZ = 50, 3
OPEN_INPUT_C = 9999.9
ZONES = range(3)


class Tube:
    """Three zones that warm each other. Far lighter than a real furnace, to keep a batch short."""

    FULL_POWER_C_PER_S = 20.0
    LOSS_PER_S = (1 / 55, 1 / 65, 1 / 55)  # the ends lose more
    COUPLING_PER_S = 1 / 100
    ELEMENT_LAG_S = 1.5

    def __init__(self) -> None:
        self.celsius = [ROOM_C] * 3
        self._glow = [0.0] * 3

    def advance(self, power: Sequence[float], dt_s: float) -> None:
        before = self.celsius.copy()
        for zone in ZONES:
            self._glow[zone] += (power[zone] - self._glow[zone]) * min(1, dt_s / self.ELEMENT_LAG_S)
            neighbours = sum(before[n] - before[zone] for n in ZONES if abs(n - zone) == 1)
            self.celsius[zone] += dt_s * (
                self._glow[zone] * self.FULL_POWER_C_PER_S
                - (before[zone] - ROOM_C) * self.LOSS_PER_S[zone]
                + neighbours * self.COUPLING_PER_S
            )


class BunSimulator(DconSimulator, driver=Bun):
    FAULTS = (
        "no_water",
        "module_lost",
        "contactor_stuck_open",
        "limits_in_degrees",  # firmware that reads the manual's `~AA0` example literally
        *(f"thermocouple_open_{n}" for n in range(1, 9)),
        *(f"mains_{n}" for n in range(1, 4)),
    )
    identity = "BUN_N01_v01"

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.tube = Tube()
        self.counts = [0, 0, 0]
        self.control = 0
        self.limits = [12500, 12500, 12500]
        self.extra_input = False
        self._sampled = [ROOM_C] * 8
        self._sample_age_s = 0.0
        self._host_silent_s = 0.0
        self._host_lost = False

    def power_on(self) -> None:
        """The manual does not promise that the limits are kept."""
        self.counts, self.control, self.limits = [0, 0, 0], 0, [12500, 12500, 12500]
        self._host_silent_s, self._host_lost = 0.0, False

    @property
    def contactor_closed(self) -> bool:
        held_open = self._errors() or "contactor_stuck_open" in self.faults
        return bool(self.control & 0x80) and not held_open

    def advance(self, dt_s: float) -> None:
        scale = self.contactor_closed / self.settings.full_scale
        self.tube.advance([count * scale for count in self.counts], dt_s)
        self._sample_age_s += dt_s
        if self._sample_age_s >= MODULE_PERIOD_S and "module_lost" not in self.faults:
            self._sample_age_s = 0.0
            self._sampled = [
                OPEN_INPUT_C if f"thermocouple_open_{n}" in self.faults else celsius
                for n, celsius in enumerate([*self.tube.celsius, *[ROOM_C] * 5], 1)
            ]
        self._host_silent_s += dt_s
        if self._host_silent_s > HOST_TIMEOUT_S:
            self._host_lost = True
            self.control &= ~0x80

    def addressed(self) -> None:
        self._host_silent_s = 0.0

    def execute(self, command: str) -> str | None:
        if command == "#2":
            return ">" + "".join(f"{c:+07.1f}" for c in self._sampled) + self._flags()
        if command == "#3":
            return ">" + self._flags() + "".join(f"{self._hertz(zone):02X}" for zone in ZONES)
        if command == "~1":
            return ">" + "".join(f"{limit:04X}" for limit in self.limits) + "00"
        match = re.fullmatch("(#1|~0)" + "([0-9A-F]{4})" * 3 + "([0-9A-F]{2})", command)
        if not match:
            return None
        *words, last = (int(group, 16) for group in match.groups()[1:])
        if match[1] == "~0":
            factor = 10 if "limits_in_degrees" in self.faults else 1
            self.limits = [min(0xFFFF, word * factor) for word in words]
        elif max(words) > self.settings.full_scale:
            return None
        else:
            self.counts, self.control, self._host_lost = words, last, False
        return ">"

    def _hertz(self, zone: int) -> int:
        return MAINS_HZ - 5 * (f"mains_{zone + 1}" in self.faults)

    def _errors(self) -> int:
        errors = 0x0100 * (self._sample_age_s > MODULE_TIMEOUT_S) | 0x40 * self._host_lost
        for zone in ZONES:
            if self.faults and abs(self._hertz(zone) - MAINS_HZ) > MAINS_TOLERANCE_HZ:
                errors |= 0x0200 << zone
            if self._sampled[zone] == OPEN_INPUT_C:
                errors |= 0x01 << zone
            elif self._sampled[zone] * 10 > self.limits[zone]:
                errors |= 0x08 << zone
        return errors

    def _flags(self) -> str:
        inputs = 0x04 * ("no_water" not in self.faults) | 0x08 * self.contactor_closed
        inputs |= 0x10 * self.extra_input | 0x20 * bool(self.control & 0x02) | self.control & 0x80
        return f"{self._errors():04X}{inputs:02X}"

    def outputs(self) -> dict[str, float | bool]:
        scale = 100 / self.settings.full_scale
        return {
            **{f"power_{zone + 1}": self.counts[zone] * scale for zone in ZONES},
            "contactor": bool(self.control & 0x80),
            "extra_output": bool(self.control & 0x02),
            "sound": bool(self.control & 0x10),
        }

    def process(self) -> dict[str, float]:
        return {f"zone_{zone + 1}_c": self.tube.celsius[zone] for zone in ZONES}
