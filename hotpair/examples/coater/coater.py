"""A vacuum coater: a chamber, a roughing pump, a cryopump behind a gate valve, and a gauge."""

import math
from enum import StrEnum

from hotpair import Alarm, Cycle, OffDelay, Program, Refused, Sequence, command, setting, shown
from hotpair.io import Buvs, Coolvac, Modbus, Outcome

ATMOSPHERE_MBAR = 950.0
GATE_LIMIT_MBAR = 1.0  # more gas than this would swamp the cryopump
SWITCH_LOW_MBAR = 0.5  # set the chamber's forevacuum switch between this and the gate's limit
CRYO_LIMIT_K = 20.0  # above this, its second stage gives gas back
LONGEST_PHASE_S = 120.0  # suits the simulators; a real coater needs hours
LONGEST_OUTAGE_S = 30.0
VALVE_TRAVEL_S, GATE_TRAVEL_S = 1.0, 2.0  # the longest that they take to shut
LOST_VACUUM_FACTOR = 10.0  # times the base pressure


class Phase(StrEnum):
    IDLE = "idle"
    ROUGH = "rough"
    CROSS_OVER = "cross over"
    HIGH_VACUUM = "high vacuum"
    COAT = "coat"
    VENT = "vent"
    REGENERATE = "regenerate"


ON_THE_CRYOPUMP = (Phase.CROSS_OVER, Phase.HIGH_VACUUM, Phase.COAT)
SEALED = (Phase.ROUGH, *ON_THE_CRYOPUMP)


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

    no_pressure = Alarm("The gauge gives no pressure", priority="high", action="Check the gauge")
    no_air = Alarm(
        "There is no compressed air for the valves",
        priority="critical",
        action="Restore the air, or the vacuum unit's cable: no valve can be moved",
    )
    no_water = Alarm("The chamber has no cooling water", delay_s=1, action="Restore the water")
    chamber_open = Alarm("The chamber is open", priority="high", action="Check both its switches")
    gauges_disagree = Alarm(
        "The gauge and the forevacuum switch disagree",
        priority="high",
        delay_s=3,
        action="Compare both with the gauge on the vacuum unit's panel",
    )
    valve_disobeys = Alarm(
        "A valve does not follow its command",
        priority="critical",
        delay_s=6,
        action="Compare each valve's output with its switch",
    )
    no_fore_pump = Alarm(
        "The fore pump does not run",
        priority="high",
        delay_s=6,
        action="Check its breaker and the order of the phases",
    )
    cryo_fault = Alarm(
        "The cryopump has a fault or is in service mode", priority="high", action="See its error"
    )
    cryo_warning = Alarm(
        "The cryopump warns, or needs a regeneration", priority="low", action="See its warning"
    )
    interrupted = Alarm("The batch was interrupted", priority="low", action="Note it for the lot")
    stopped = Alarm("The batch was stopped", action="The value 'alarm' says why")

    # Each runs on for as long as its valve may take to shut.
    gate_closing: OffDelay
    bypass_closing: OffDelay
    backing_closing: OffDelay
    vent_closing: OffDelay
    fore_valve_closing: OffDelay

    @command
    def start_batch(self) -> None:
        """Pump down, coat, vent, and regenerate the cryopump."""
        if self.phase.step is not Phase.IDLE:
            raise Refused("a batch is running")
        if obstacle := self.obstacle():
            raise Refused(obstacle)
        if self.chamber_is_open:
            raise Refused("the chamber is open")
        if not self.cryo_is_cold:
            raise Refused("the cryopump is not cold")
        self.alarm = ""
        self.phase.go(Phase.ROUGH)

    @command
    def stop_batch(self) -> None:
        """Shut every valve. A regeneration runs to its end."""
        self.phase.go(Phase.IDLE)

    @property
    def cryo_is_cold(self) -> bool:
        """`ready` also drops when somebody stops or regenerates it at its own panel."""
        return self.cryo.temperature_2.get(math.inf) < CRYO_LIMIT_K and self.cryo.ready.get(False)

    @property
    def chamber_is_open(self) -> bool:
        return self.vacuum.chamber_open_1.get(True) or self.vacuum.chamber_open_2.get(True)

    @property
    def gate_may_open(self) -> bool:
        """Two instruments must agree that the chamber is roughed."""
        is_low = self.chamber_mbar is not None and self.chamber_mbar < GATE_LIMIT_MBAR
        return is_low and self.vacuum.chamber_forevacuum.get(False) and self.cryo_is_cold

    def obstacle(self) -> str:
        for alarm in (
            *(self.no_pressure, self.no_air, self.no_water, self.chamber_open),
            *(self.gauges_disagree, self.valve_disobeys, self.no_fore_pump, self.cryo_fault),
        ):
            if alarm.active:
                return alarm.text.lower()
        return ""

    def step(self, cycle: Cycle) -> None:
        mbar = self.gauge.pressure.get(0.0)
        self.chamber_mbar = mbar if mbar > 0 else None  # no working gauge reads zero
        self.cryo_k = self.cryo.temperature_2.get(None)
        self.cryo.running = True
        phase = self.phase.update(cycle.dt_s)
        self.watch_chamber(cycle.dt_s)
        self.watch_pumps_and_valves(cycle.dt_s)
        self.interrupted.update(cycle.down_s > 0 and phase is not Phase.IDLE, cycle.dt_s)
        trouble = "" if phase is Phase.IDLE else self.run_batch(cycle, mbar)
        if self.stopped.update(bool(trouble), cycle.dt_s):
            self.alarm = f"{phase}: {trouble}"
            cycle.log(f"batch stopped in {self.alarm}")
            self.phase.go(Phase.IDLE)
        self.set_valves(cycle.dt_s)

    def watch_chamber(self, dt_s: float) -> None:
        unit, mbar = self.vacuum, self.chamber_mbar
        self.no_pressure.update(mbar is None, dt_s)
        self.no_air.update(not unit.compressed_air.get(False), dt_s)
        self.no_water.update(not unit.chamber_water.get(True), dt_s)
        self.chamber_open.update(self.phase.step in SEALED and self.chamber_is_open, dt_s)
        switch = unit.chamber_forevacuum.get(None)
        if mbar is None or switch is None:
            disagree = False
        else:
            disagree = mbar > GATE_LIMIT_MBAR if switch else mbar < SWITCH_LOW_MBAR
        self.gauges_disagree.update(disagree, dt_s)

    def watch_pumps_and_valves(self, dt_s: float) -> None:
        unit, cryo = self.vacuum, self.cryo
        switches = (
            (unit.fore_valve_open, unit.fore_valve),
            (unit.bypass_valve_open, unit.bypass_valve),
            (unit.backing_valve_open, unit.backing_valve),
            (unit.gate_valve_open, unit.gate_valve),
            (unit.gate_valve_closed, not unit.gate_valve),
        )
        is_astray = any(switch.get(wanted) != wanted for switch, wanted in switches)
        self.valve_disobeys.update(is_astray or unit.delivery_of("chamber_vent").failed, dt_s)
        self.no_fore_pump.update(unit.fore_pump and not unit.fore_pump_running.get(True), dt_s)
        self.cryo_fault.update(cryo.fault.get(False) or cryo.service_mode.get(False), dt_s)
        self.cryo_warning.update(
            bool(cryo.warning.get(0)) or cryo.needs_regeneration.get(False), dt_s
        )

    def run_batch(self, cycle: Cycle, mbar: float) -> str:
        """Returns what went wrong, if anything did."""
        if cycle.down_s > LONGEST_OUTAGE_S:
            return "the power was off for too long"
        if obstacle := self.obstacle():
            return obstacle
        phase = self.phase
        match phase.step:
            case Phase.ROUGH if not self.cryo_is_cold:
                return "the cryopump is not cold"
            case Phase.ROUGH if mbar < self.crossover_mbar and self.gate_may_open:
                phase.go(Phase.CROSS_OVER)
            case Phase.CROSS_OVER | Phase.HIGH_VACUUM | Phase.COAT if not self.gate_may_open:
                return "too much gas for the cryopump, or it is not cold"
            case Phase.CROSS_OVER if self.vacuum.gate_valve_open.get(False):
                phase.go(Phase.HIGH_VACUUM)
            case Phase.HIGH_VACUUM if mbar < self.base_mbar:
                phase.go(Phase.COAT)
            case Phase.COAT if mbar > LOST_VACUUM_FACTOR * self.base_mbar:
                return "the high vacuum is lost"
            case Phase.COAT if phase.elapsed_s >= self.coat_s:
                phase.go(Phase.VENT)
            case Phase.VENT if mbar > ATMOSPHERE_MBAR and self.has_been_vented:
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
    def has_been_vented(self) -> bool:
        unit = self.vacuum
        return unit.gate_valve_closed.get(False) and not unit.chamber_forevacuum.get(True)

    def set_valves(self, dt_s: float) -> None:
        """The gate, bypass, backing and vent valves open one at a time.

        Most have only a switch for "open". So one counts as shut once it has been neither
        commanded nor seen open for its whole travel.
        """
        unit, step = self.vacuum, self.phase.step
        gate_is_seated = unit.gate_valve_closed.get(False) and not unit.gate_valve_open.get(True)
        gate = self.gate_closing.update(unit.gate_valve or not gate_is_seated, GATE_TRAVEL_S, dt_s)
        bypass = self.bypass_closing.update(
            unit.bypass_valve or unit.bypass_valve_open.get(True), VALVE_TRAVEL_S, dt_s
        )
        backing = self.backing_closing.update(
            unit.backing_valve or unit.backing_valve_open.get(True), VALVE_TRAVEL_S, dt_s
        )
        vent = self.vent_closing.update(unit.chamber_vent, VALVE_TRAVEL_S, dt_s)

        roughing = step is Phase.ROUGH
        # Only while it asks: a cold pump would catch the fore pump's oil.
        cryo_needs_pump = self.cryo.needs_forevacuum.get(False)
        needs_pump = roughing or cryo_needs_pump or self.cryo.regenerating.get(False)
        unit.fore_valve = needs_pump and unit.fore_pump and unit.fore_pump_running.get(False)
        unit.fore_pump = self.fore_valve_closing.update(needs_pump, VALVE_TRAVEL_S, dt_s)

        wanted = ""
        if roughing and unit.fore_valve and not (gate or backing or vent):
            wanted = "bypass"
        elif step in ON_THE_CRYOPUMP and self.gate_may_open and not (bypass or backing or vent):
            wanted = "gate"
        elif step is Phase.VENT and not (gate or bypass or backing):
            wanted = "vent"
        elif cryo_needs_pump and unit.fore_valve and not (gate or bypass or vent):
            wanted = "backing"
        unit.bypass_valve, unit.gate_valve = wanted == "bypass", wanted == "gate"
        unit.chamber_vent, unit.backing_valve = wanted == "vent", wanted == "backing"
