"""A three-zone tube furnace: load, ramp, soak, cool, unload. Its numbers suit the simulator."""

from enum import StrEnum

from hotpair import Cycle, Pid, Program, Ramp, Refused, Sequence, Tuning, command, setting, shown
from hotpair.io import Bun, Buz, Outcome

TUNING = Tuning(gain=0.75, integral_s=30.0)
SOAK_BAND_C = 10.0
LOADER_SPEED = 200


class Phase(StrEnum):
    IDLE = "idle"
    LOAD = "load"
    RAMP = "ramp"
    SOAK = "soak"
    COOL = "cool"
    UNLOAD = "unload"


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

    ramp: Ramp
    loops: list[Pid] = [Pid(), Pid(), Pid()]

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
        if not self.heater.water.get(False):
            return "there is no cooling water"
        if None in self.zone_c:
            return "a zone's temperature is not known"
        return ""

    def step(self, cycle: Cycle) -> None:
        self.zone_c = [reading.get(None) for reading in self.heater.temperatures[:3]]
        zones = [celsius for celsius in self.zone_c if celsius is not None]
        self.loader.hydrogen_lock = False
        phase = self.phase.update(cycle.dt_s)
        if phase is not Phase.IDLE and (
            trouble := self.interlock() or self.run_batch(cycle, zones)
        ):
            self.alarm = f"{phase}: {trouble}"
            cycle.log(f"batch stopped in {self.alarm}")
            self.abort()
        self.heat(zones, cycle.dt_s)

    def run_batch(self, cycle: Cycle, zones: list[float]) -> str:
        """Returns what went wrong, if anything did."""
        match self.phase.step:
            case Phase.LOAD | Phase.UNLOAD:
                self.ramp.value = min(zones)
                return self.move_loader(cycle)
            case Phase.RAMP if all(abs(c - self.soak_c) < SOAK_BAND_C for c in zones):
                self.phase.go(Phase.SOAK)
            case Phase.SOAK if self.phase.elapsed_s >= self.soak_s:
                self.phase.go(Phase.COOL)
            case Phase.COOL if max(zones) < self.unload_c:
                self.phase.go(Phase.UNLOAD)
        return ""

    def move_loader(self, cycle: Cycle) -> str:
        cycle.hold_master()
        loading = self.phase.step is Phase.LOAD
        if self.phase.entered:
            (self.loader.load if loading else self.loader.unload)(LOADER_SPEED, LOADER_SPEED)
        elif self.loader.outcome is Outcome.DONE:
            self.batches += not loading
            self.phase.go(Phase.RAMP if loading else Phase.IDLE)
        return self.loader.reason or ("the loader is stuck" if self.phase.elapsed_s > 60 else "")

    def heat(self, zones: list[float], dt_s: float) -> None:
        heating = self.phase.step in (Phase.RAMP, Phase.SOAK)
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
