"""The program of the frozen sample beside it."""

from hotpair import Alarm, Cycle, Program, Unit, command, setting, shown
from hotpair.io import Bun


class Tube(Unit):
    heater: Bun
    recipe: list[float] = setting([100.0])
    lot: str = shown("")
    seen: set[str]
    arrived: int = 0
    dry: Alarm = Alarm("No cooling water", priority="high", latch=True)

    @command
    def start(self, lot: str) -> None:
        self.lot = lot
        self.seen |= {lot, "one", "two", "three"}

    def step(self, cycle: Cycle) -> None:
        self.dry.update(not self.heater.water.get(True), cycle.dt_s)
        self.heater.contactor = bool(self.lot) and not self.dry.active
        self.heater.power = ((self.recipe[0] - self.heater.temperature_1.get(0.0)) / 10,) * 3
        if self.heater.delivery_of("contactor").confirmed:
            self.arrived += 1


class Works(Program):
    tube: Tube
    steps: int = 0

    def step(self, cycle: Cycle) -> None:
        self.steps += 1
