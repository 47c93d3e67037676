"""A vacuum coater: a chamber, a roughing pump, a cryopump behind a gate valve, and a gauge."""

import math
from enum import StrEnum

from hotpair import Cycle, Program, Refused, Sequence, command, setting, shown
from hotpair.io import Buvs, Coolvac, Modbus, Outcome

ATMOSPHERE_MBAR = 950.0
GATE_LIMIT_MBAR = 1.0  # more gas than this would swamp the cryopump
CRYO_LIMIT_K = 20.0  # above this, its second stage gives gas back
LONGEST_PHASE_S = 120.0  # suits the simulators; a real coater needs hours


class Phase(StrEnum):
    IDLE = "idle"
    ROUGH = "rough"
    CROSS_OVER = "cross over"
    HIGH_VACUUM = "high vacuum"
    COAT = "coat"
    VENT = "vent"
    REGENERATE = "regenerate"


class Coater(Program):
    vacuum: Buvs
    cryo: Coolvac
    gauge: Modbus

    crossover_mbar: float = setting(0.1, low=0.02, high=0.5, unit="mbar", help="End of roughing")
    base_mbar: float = setting(1e-5, low=1e-7, high=1e-3, unit="mbar", help="Coating begins here")
    coat_s: float = setting(10.0, low=1, high=100, unit="s", help="Time at base pressure")

    phase: Sequence[Phase] = shown(Sequence(Phase.IDLE))
    batches: int = shown(0, help="Batches finished")
    chamber_mbar: float | None = shown(None, unit="mbar")
    cryo_k: float | None = shown(None, unit="K", help="The cryopump's second stage")
    alarm: str = shown("", help="Why the last batch was stopped")

    @command
    def start_batch(self) -> None:
        """Pump down, coat, vent, and regenerate the cryopump."""
        if self.phase.step is not Phase.IDLE:
            raise Refused("a batch is running")
        if obstacle := self.obstacle() or (not self.cryo_is_cold and "the cryopump is not cold"):
            raise Refused(obstacle)
        self.alarm = ""
        self.phase.go(Phase.ROUGH)

    @command
    def stop_batch(self) -> None:
        """Shut every valve. A regeneration runs to its end."""
        self.phase.go(Phase.IDLE)

    @property
    def cryo_is_cold(self) -> bool:
        return self.cryo.temperature_2.get(math.inf) < CRYO_LIMIT_K

    def obstacle(self) -> str:
        if self.chamber_mbar is None:
            return "the gauge gives no pressure"
        if not self.vacuum.compressed_air.get(False):
            return "there is no compressed air for the valves"
        if self.vacuum.chamber_open_1.get(True) and self.phase.step is not Phase.VENT:
            return "the chamber is open"
        return ""

    def step(self, cycle: Cycle) -> None:
        self.chamber_mbar = self.gauge.pressure.get(None)
        self.cryo_k = self.cryo.temperature_2.get(None)
        self.cryo.running = True
        phase = self.phase.update(cycle.dt_s)
        if phase is not Phase.IDLE and (trouble := self.obstacle() or self.run_batch()):
            self.alarm = f"{phase}: {trouble}"
            cycle.log(f"batch stopped in {self.alarm}")
            self.phase.go(Phase.IDLE)
        self.set_valves()

    def run_batch(self) -> str:
        """Returns what went wrong, if anything did."""
        phase, mbar = self.phase, self.gauge.pressure.value
        match phase.step:
            case Phase.ROUGH if mbar < self.crossover_mbar:
                phase.go(Phase.CROSS_OVER)
            case Phase.CROSS_OVER | Phase.HIGH_VACUUM | Phase.COAT if not self.gate_may_open:
                return "too much gas for the cryopump, or it is not cold"
            case Phase.CROSS_OVER if self.vacuum.gate_valve_open.get(False):
                phase.go(Phase.HIGH_VACUUM)
            case Phase.HIGH_VACUUM if mbar < self.base_mbar:
                phase.go(Phase.COAT)
            case Phase.COAT if phase.elapsed_s >= self.coat_s:
                phase.go(Phase.VENT)
            case Phase.VENT if mbar > ATMOSPHERE_MBAR:
                phase.go(Phase.REGENERATE)
            case Phase.REGENERATE if phase.entered:
                self.cryo.regenerate()
            case Phase.REGENERATE if self.cryo.regeneration is Outcome.DONE:
                self.batches += 1
                phase.go(Phase.IDLE)
            case Phase.REGENERATE if self.cryo.regeneration not in (
                Outcome.PENDING,
                Outcome.RUNNING,
            ):
                return f"the regeneration was {self.cryo.regeneration}"
        return "it takes too long" if phase.elapsed_s > LONGEST_PHASE_S else ""

    @property
    def gate_may_open(self) -> bool:
        return self.cryo_is_cold and self.gauge.pressure.get(math.inf) < GATE_LIMIT_MBAR

    def set_valves(self) -> None:
        """A valve opens only when the switches show that those it must not meet are shut."""
        unit, step = self.vacuum, self.phase.step
        gate_shut = unit.gate_valve_closed.get(False)
        bypass_shut = not unit.bypass_valve_open.get(True)
        backing_shut = not unit.backing_valve_open.get(True)
        cryo_needs_pump = self.cryo.regenerating.get(False)
        under_vacuum = step in (Phase.CROSS_OVER, Phase.HIGH_VACUUM, Phase.COAT)
        unit.fore_pump = step is Phase.ROUGH or cryo_needs_pump
        unit.fore_valve = unit.fore_pump and unit.fore_pump_running.get(False)
        unit.bypass_valve = step is Phase.ROUGH and unit.fore_valve and gate_shut and backing_shut
        unit.backing_valve = cryo_needs_pump and unit.fore_valve and gate_shut and bypass_shut
        unit.gate_valve = under_vacuum and bypass_shut and self.gate_may_open
        unit.chamber_vent = step is Phase.VENT and gate_shut and bypass_shut
