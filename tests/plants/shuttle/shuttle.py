"""For fault schedules: a steady output, a slow ramp, and one command that must not repeat."""

from hotpair import Cycle, Program, setting
from hotpair.io import Bun, Buz


class Shuttle(Program):
    heater: Bun
    loader: Buz
    load_at_s: float = setting(1e9)
    loading: bool = False

    def step(self, cycle: Cycle) -> None:
        self.heater.power = (min(100.0, self.heater.power[0] + cycle.dt_s), 30.0, 0.0)
        self.heater.contactor = True
        self.loader.hydrogen_lock = False
        if cycle.time_s >= self.load_at_s and not self.loading:
            self.loader.load(255, 255)
            self.loading = True
