"""A three-zone tube furnace: load, ramp, soak, cool, unload. Its numbers suit the simulator."""

from enum import StrEnum

from hotpair import (
    Alarm,
    Cycle,
    Pid,
    Program,
    Ramp,
    Refused,
    Sequence,
    Tuning,
    command,
    setting,
    shown,
)
from hotpair.io import Bun, Buz, Outcome

TUNING = Tuning(gain=0.75, integral_s=30.0)
SOAK_BAND_C = 10.0
LOADER_SPEED = 200
LONGEST_MOVE_S = 60.0
LONGEST_OUTAGE_S = 30.0
CHECK_EVERY_S = 1.0  # the heater reads its thermocouples no more often

# These tell a true reading from a false one. Measure them on your tube.
ROOM_C = 20.0
HEATING_C_PER_S = 0.2  # for each percent of power
COOLING_S = (55.0, 65.0, 55.0)  # each zone's time constant
READING_LAG_S = 3.0  # from a change of power until a reading shows it
DOUBT_C, DOUBT_FRACTION = 40.0, 0.05  # how far a reading may be from what the power implies


class Phase(StrEnum):
    IDLE = "idle"
    LOAD = "load"
    RAMP = "ramp"
    SOAK = "soak"
    COOL = "cool"
    UNLOAD = "unload"


HEATING = (Phase.RAMP, Phase.SOAK)
SEALED = (*HEATING, Phase.COOL)


class Furnace(Program):
    heater: Bun
    loader: Buz

    soak_c: float = setting(180.0, low=100, high=900, unit="°C", help="Soak temperature")
    ramp_c_per_s: float = setting(5.0, low=0.01, high=10, unit="°C/s", help="Heating rate")
    soak_s: float = setting(15.0, low=0, high=36_000, unit="s", help="Soak time")
    unload_c: float = setting(160.0, low=30, high=600, unit="°C", help="Unload below this")

    phase: Sequence[Phase] = shown(Sequence(Phase.IDLE))
    setpoint_c: float = shown(0.0, unit="°C")
    zone_c: list[float | None] = shown([None, None, None], unit="°C")
    power: list[float] = shown([0.0, 0.0, 0.0], unit="%")
    batches: int = shown(0, help="Batches finished")
    alarm: str = shown("", help="Why the last batch was stopped")

    no_temperature = Alarm(
        "A zone's temperature is not known",
        priority="high",
        action="Check the thermocouples, their module and the heater's cable",
    )
    no_water = Alarm(
        "There is no cooling water",
        priority="critical",
        action="Restore the water. A heater that does not answer counts as having none",
    )
    tripped = Alarm(
        "The heater has tripped", priority="high", action="See its overheat and mains inputs"
    )
    wrong_temperature = Alarm(
        "A zone's temperature does not fit its power",
        priority="critical",
        delay_s=3,
        latch=True,
        action="Check that its thermocouple is in place, then its element and thyristors",
    )
    heater_disobeys = Alarm(
        "The heater does not follow its commands",
        priority="critical",
        delay_s=6,
        action="If its contactor is closed, switch off the supply",
    )
    off_temperature = Alarm(
        "The tube does not reach its temperature", delay_s=300, action="Check the elements"
    )
    tube_opened = Alarm(
        "The hot tube is being opened", priority="high", action="Close it at the loader's panel"
    )
    interrupted = Alarm("The batch was interrupted", priority="low", action="Note it for the lot")
    stopped = Alarm("The batch was stopped", action="The value 'alarm' says why")

    ramp: Ramp
    loops: list[Pid] = [Pid(), Pid(), Pid()]
    implied_c: list[float] = []  # each zone's temperature, worked out from its power
    unchecked_s: float = 0.0

    @command
    def start_batch(self) -> None:
        """Load, heat, soak, cool and unload."""
        if self.phase.step is not Phase.IDLE:
            raise Refused("a batch is running")
        if reason := self.interlock():
            raise Refused(reason)
        self.alarm = ""
        self.phase.go(Phase.LOAD)

    @command
    def abort(self) -> None:
        """Switch the heater off and stop the loader. The wafers stay where they are."""
        self.loader.stop()
        self.phase.go(Phase.IDLE)

    def interlock(self) -> str:
        """Why the heater must not run, if there is a reason."""
        for alarm in (
            *(self.no_temperature, self.no_water, self.tripped, self.wrong_temperature),
            *(self.heater_disobeys, self.off_temperature, self.tube_opened),
        ):
            if alarm.active:
                return alarm.text.lower()
        return ""

    def step(self, cycle: Cycle) -> None:
        heater, dt_s = self.heater, cycle.dt_s
        readings = heater.temperature_1, heater.temperature_2, heater.temperature_3
        self.zone_c = [reading.get(None) for reading in readings]
        zones = [celsius for celsius in self.zone_c if celsius is not None]
        self.loader.hydrogen_lock = False
        if self.interrupted.update(cycle.down_s > 0 and self.phase.step is not Phase.IDLE, dt_s):
            self.resume(zones)
        if cycle.down_s or len(zones) < 3:
            self.implied_c = []
        self.no_temperature.update(len(zones) < 3, dt_s)
        self.no_water.update(not heater.water.get(False), dt_s)
        # A lost host is no fault of the heater's, and ends with the next write.
        self.tripped.update(heater.tripped.get(False) and not heater.host_lost.get(False), dt_s)
        self.tube_opened.update(self.is_being_opened(zones), dt_s)
        self.unchecked_s += dt_s
        if self.unchecked_s >= CHECK_EVERY_S:
            self.check_heater(zones, self.unchecked_s)
            self.unchecked_s = 0.0
        soak_is_paused = self.phase.step is Phase.SOAK and not self.is_in_band(zones)
        phase = self.phase.update(0.0 if soak_is_paused else dt_s)
        trouble = "" if phase is Phase.IDLE else self.run_batch(cycle, zones)
        if self.stopped.update(bool(trouble), dt_s):
            self.alarm = f"{phase}: {trouble}"
            cycle.log(f"batch stopped in {self.alarm}")
            self.abort()
        self.heat(zones, dt_s)

    def resume(self, zones: list[float]) -> None:
        """The tube may have cooled meanwhile, so ramp from where it is."""
        self.ramp.value = min([self.ramp.value, *zones])
        for loop in self.loops:
            loop.track(loop.output)

    def is_in_band(self, zones: list[float]) -> bool:
        low, high = self.soak_c - SOAK_BAND_C, self.soak_c + SOAK_BAND_C
        return bool(zones) and low < min(zones) and max(zones) < high

    def is_being_opened(self, zones: list[float]) -> bool:
        """From the loader's own panel, which overrides the program."""
        loader = self.loader
        if self.phase.step in SEALED:
            return loader.manual.get(False) or not loader.shutter_closed.get(True)
        is_hot = max(zones, default=0.0) > self.unload_c + SOAK_BAND_C
        return is_hot and self.phase.step is Phase.IDLE and loader.unloading.get(False)

    def check_heater(self, zones: list[float], dt_s: float) -> None:
        heater, wanted = self.heater, self.heater.contactor
        closed = heater.contactor_closed.get(wanted)
        self.heater_disobeys.update(closed != wanted or heater.delivery_of("power").failed, dt_s)
        power = heater.power if closed else (0.0, 0.0, 0.0)
        self.wrong_temperature.update(not self.fit_their_power(zones, power, dt_s), dt_s)
        has_ramped = self.phase.step in HEATING and self.ramp.value == self.soak_c
        self.off_temperature.update(has_ramped and not self.is_in_band(zones), dt_s)

    def fit_their_power(self, zones: list[float], power: tuple[float, ...], dt_s: float) -> bool:
        """The heater's own limit is blind to a displaced thermocouple, since it reads that too."""
        if len(self.implied_c) < 3:
            self.implied_c = list(zones)
            return True
        errors_c = []
        for zone, implied in enumerate(self.implied_c):
            c_per_s = power[zone] * HEATING_C_PER_S - (implied - ROOM_C) / COOLING_S[zone]
            self.implied_c[zone] += c_per_s * dt_s
            errors_c.append(abs(self.implied_c[zone] - c_per_s * READING_LAG_S - zones[zone]))
        return max(errors_c) < DOUBT_C + DOUBT_FRACTION * min(self.implied_c)

    def run_batch(self, cycle: Cycle, zones: list[float]) -> str:
        """Returns what went wrong, if anything did."""
        if cycle.down_s > LONGEST_OUTAGE_S:
            return "the power was off for too long"
        if reason := self.interlock():
            return reason
        match self.phase.step:
            case Phase.RAMP if self.is_in_band(zones):
                self.phase.go(Phase.SOAK)
            case Phase.SOAK if self.phase.elapsed_s >= self.soak_s:
                self.phase.go(Phase.COOL)
            case Phase.COOL if max(zones) < self.unload_c:
                self.phase.go(Phase.UNLOAD)
            case Phase.LOAD | Phase.UNLOAD:
                self.ramp.value = min(zones)
                return self.move_loader(cycle)
        return ""

    def move_loader(self, cycle: Cycle) -> str:
        cycle.hold_master()
        loading = self.phase.step is Phase.LOAD
        if self.phase.entered:
            (self.loader.load if loading else self.loader.unload)(LOADER_SPEED, LOADER_SPEED)
        elif self.loader.outcome is Outcome.DONE and loading:
            self.phase.go(Phase.RAMP)
        elif self.loader.outcome is Outcome.DONE:
            self.batches += 1
            self.phase.go(Phase.IDLE)
        is_stuck = self.phase.elapsed_s > LONGEST_MOVE_S
        return self.loader.reason or ("the loader is stuck" if is_stuck else "")

    def heat(self, zones: list[float], dt_s: float) -> None:
        heating = self.phase.step in HEATING
        if heating:
            self.setpoint_c = self.ramp.update(self.soak_c, self.ramp_c_per_s, dt_s)
            self.power = [
                loop.update(TUNING, self.setpoint_c, celsius, dt_s, applied)
                for loop, celsius, applied in zip(self.loops, zones, self.heater.power, strict=True)
            ]
        else:
            self.setpoint_c, self.power = 0.0, [loop.track(0.0) for loop in self.loops]
        self.heater.power = (self.power[0], self.power[1], self.power[2])
        self.heater.contactor = heating
