"""One tube: three zones, nitrogen and oxygen. Its wafers are loaded by hand."""

from enum import StrEnum

from equipment import PURGE_SCCM, FlowController, Heater, PurgeController
from recipe import DRY_OXIDATION, LEAST_FLOW_SCCM, Stage
from zone import TUNING, Zone

from hotpair import Alarm, Cycle, Ramp, Refused, Sequence, Unit, command, setting, shown

HOLD_BAND_C = 5.0
LONGEST_OUTAGE_S = 60.0
CHECK_EVERY_S = 1.0  # the heater reads its thermocouples no more often


class Phase(StrEnum):
    IDLE = "idle"
    RAMP = "ramp"
    HOLD = "hold"
    COOL = "cool"


class Tube(Unit):
    heater: Heater
    nitrogen: PurgeController
    oxygen: FlowController

    recipe: list[Stage] = setting(DRY_OXIDATION, help="The stages of the next batch")
    unload_c: float = setting(400.0, low=50, high=700, unit="°C", help="A batch ends below this")

    phase: Sequence[Phase] = shown(Sequence(Phase.IDLE))
    lot: str = shown("")
    stage: int = shown(0, help="The stage in progress, from 1")
    setpoint_c: float = shown(0.0, unit="°C")
    zone_c: list[float | None] = shown([None, None, None], unit="°C")
    power: list[float] = shown([0.0, 0.0, 0.0], unit="%")
    batches: int = shown(0, help="Batches finished")
    stopped_by: str = shown("", help="Why the last batch was stopped")

    no_water = Alarm(
        "No cooling water",
        priority="critical",
        delay_s=1,
        action="Restore the water. A heater that does not answer counts as having none",
    )
    no_temperature = Alarm(
        "A zone's temperature is not known",
        priority="high",
        action="Check the thermocouples, their module and the heater's cable",
    )
    tripped = Alarm(
        "The heater has tripped", priority="high", action="See its overheat and mains inputs"
    )
    wrong_temperature = Alarm(
        "A zone's temperature does not fit its power",
        priority="critical",
        latch=True,
        action="Check that its thermocouple is in place, then its element and thyristors",
    )
    heater_disobeys = Alarm(
        "The heater does not follow its commands",
        priority="critical",
        delay_s=6,
        action="If its contactor is closed, switch off the supply",
    )
    wrong_nitrogen = Alarm(
        "The nitrogen flow is wrong or not known",
        priority="high",
        delay_s=10,
        action="Check the supply and the flow controller",
    )
    wrong_oxygen = Alarm(
        "The oxygen flow is wrong or not known",
        priority="high",
        delay_s=10,
        action="Check the supply and the flow controller; if gas flows, close the hand valve",
    )
    door_open = Alarm("The door is open", priority="high", action="Close it until the tube is cool")
    off_temperature = Alarm(
        "The tube does not reach its temperature", delay_s=1800, action="Check the elements"
    )
    long_outage = Alarm("The power was off for too long", priority="high", action="Hold the lot")
    short_outage = Alarm("The batch was interrupted", priority="low", action="Note it for the lot")

    stages: list[Stage] = []  # a copy, so that editing the recipe leaves this batch alone
    ramp: Ramp
    zones: list[Zone] = [Zone(), Zone(), Zone()]
    unchecked_s: float = 0.0

    @command
    def start(self, lot: str = "") -> None:
        """Run the recipe on the wafers that are in the tube."""
        if obstacle := self.obstacle():
            raise Refused(obstacle)
        self.stages, self.stage, self.lot, self.stopped_by = list(self.recipe), 1, lot, ""
        self.ramp.value = min(celsius or 0.0 for celsius in self.zone_c)
        self.phase.go(Phase.RAMP)

    @command
    def abort(self) -> None:
        """Switch the heater and the oxygen off, and purge with nitrogen."""
        self.stages, self.stage = [], 0
        self.phase.go(Phase.IDLE)

    def obstacle(self) -> str:
        """Why a batch cannot start, if there is a reason."""
        if self.phase.step is not Phase.IDLE:
            return "a batch is running"
        if not self.recipe:
            return "the recipe is empty"
        if not all(stage.has_enough_gas for stage in self.recipe):
            return f"every stage needs at least {LEAST_FLOW_SCCM:g} sccm of gas"
        if not self.heater.extra_input.get(False):
            return "the door is open"
        return self.interlock()

    def interlock(self) -> str:
        """Why a batch must stop, if there is a reason."""
        for alarm in (
            *(self.long_outage, self.no_temperature, self.no_water, self.tripped, self.door_open),
            *(self.wrong_temperature, self.heater_disobeys, self.off_temperature),
            *(self.wrong_nitrogen, self.wrong_oxygen),
        ):
            if alarm.active:
                return alarm.text.lower()
        return ""

    def step(self, cycle: Cycle) -> None:
        heater = self.heater
        readings = heater.temperature_1, heater.temperature_2, heater.temperature_3
        self.zone_c = [reading.get(None) for reading in readings]
        measured = [celsius for celsius in self.zone_c if celsius is not None]
        if cycle.down_s:
            self.resume(measured)
        self.watch_interlocks(cycle, measured)
        self.unchecked_s += cycle.dt_s
        if self.unchecked_s >= CHECK_EVERY_S:
            self.check_equipment(measured, self.unchecked_s)
            self.unchecked_s = 0.0
        if self.phase.step is not Phase.IDLE:
            if trouble := self.interlock():
                self.stopped_by = f"{self.phase.step}: {trouble}"
                cycle.log(f"lot {self.lot!r} stopped in {self.stopped_by}")
                self.abort()
            else:
                self.run_batch(measured, cycle.dt_s)
        self.heat(measured, cycle.dt_s)
        self.set_gases()

    def resume(self, measured: list[float]) -> None:
        """The tube may have cooled meanwhile, so ramp from where it is."""
        self.ramp.value = min([self.ramp.value, *measured])
        self.zones = [Zone(), Zone(), Zone()]

    def watch_interlocks(self, cycle: Cycle, measured: list[float]) -> None:
        heater, dt_s, running = self.heater, cycle.dt_s, self.phase.step is not Phase.IDLE
        must_be_shut = running or max(measured, default=0.0) > self.unload_c + HOLD_BAND_C
        self.long_outage.update(running and cycle.down_s > LONGEST_OUTAGE_S, dt_s)
        self.short_outage.update(running and 0 < cycle.down_s <= LONGEST_OUTAGE_S, dt_s)
        self.no_temperature.update(len(measured) < 3, dt_s)
        self.no_water.update(not heater.water.get(False), dt_s)
        # A lost host is no fault of the heater's, and ends with the next write.
        self.tripped.update(heater.tripped.get(False) and not heater.host_lost.get(False), dt_s)
        self.door_open.update(must_be_shut and not heater.extra_input.get(True), dt_s)

    def check_equipment(self, measured: list[float], dt_s: float) -> None:
        heater = self.heater
        closed = heater.contactor_closed.get(heater.contactor)
        credible = [
            zone.is_credible(celsius, percent if closed else 0.0, dt_s)
            for zone, celsius, percent in zip(self.zones, self.zone_c, heater.power, strict=True)
        ]
        self.wrong_temperature.update(not all(credible), dt_s)
        self.heater_disobeys.update(
            closed != heater.contactor or heater.delivery_of("power").failed, dt_s
        )
        self.wrong_nitrogen.update(not self.nitrogen.follows, dt_s)
        self.wrong_oxygen.update(not self.oxygen.follows, dt_s)
        has_ramped = self.is_heating and self.ramp.value == self.wanted.celsius
        self.off_temperature.update(has_ramped and not self.is_at_temperature(measured), dt_s)

    @property
    def is_heating(self) -> bool:
        return self.phase.step in (Phase.RAMP, Phase.HOLD)

    @property
    def wanted(self) -> Stage:
        return self.stages[self.stage - 1]

    def is_at_temperature(self, measured: list[float]) -> bool:
        wanted_c = self.wanted.celsius
        return all(abs(celsius - wanted_c) < HOLD_BAND_C for celsius in measured)

    def run_batch(self, measured: list[float], dt_s: float) -> None:
        phase, at_temperature = self.phase, self.is_at_temperature(measured)
        hold_is_paused = phase.step is Phase.HOLD and not at_temperature
        match phase.update(0.0 if hold_is_paused else dt_s):
            case Phase.RAMP if at_temperature:
                phase.go(Phase.HOLD)
            case Phase.HOLD if phase.elapsed_s >= 60 * self.wanted.minutes:
                if self.stage < len(self.stages):
                    self.stage += 1
                    phase.go(Phase.RAMP)
                else:
                    phase.go(Phase.COOL)
            case Phase.COOL if max(measured) < self.unload_c:
                self.batches += 1
                self.abort()

    def heat(self, measured: list[float], dt_s: float) -> None:
        if self.is_heating:
            stage = self.wanted
            self.setpoint_c = self.ramp.update(stage.celsius, stage.c_per_min / 60, dt_s)
            zones = zip(self.zones, measured, self.heater.power, strict=True)
            self.power = [
                zone.loop.update(TUNING, self.setpoint_c, celsius, dt_s, applied)
                for zone, celsius, applied in zones
            ]
        else:
            self.setpoint_c, self.power = 0.0, [zone.loop.track(0.0) for zone in self.zones]
        self.heater.power = (self.power[0], self.power[1], self.power[2])
        self.heater.contactor = self.is_heating

    def set_gases(self) -> None:
        holding = self.phase.step is Phase.HOLD
        self.nitrogen.setpoint = self.wanted.nitrogen_sccm if holding else PURGE_SCCM
        self.oxygen.setpoint = self.wanted.oxygen_sccm if holding else 0.0
        self.heater.extra_output = self.oxygen.setpoint > 0  # a flow controller is no shut-off
