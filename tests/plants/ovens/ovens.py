"""Two units with one of everything that an operator deals with."""

from dataclasses import dataclass
from typing import Annotated

from hotpair import Alarm, Cycle, Limits, Program, Unit, command, setting, shown
from hotpair.io import Bun


@dataclass
class Stage:
    celsius: Annotated[float, Limits(low=20, high=900, unit="°C")]
    seconds: float = 60.0


class Oven(Unit):
    """One oven."""

    heater: Bun
    recipe: list[Stage] = setting([Stage(200.0)])
    level: float = setting(10.0, low=0, high=50, unit="%")
    trip_c: float = setting(950.0, role="engineer")
    lot: str = shown("")
    target_c: float | None = shown(None, unit="°C")
    marks: list[float] = shown([])
    no_water: Alarm = Alarm("No cooling water", priority="high", latch=True, action="Open the tap")
    idle: Alarm = Alarm("It heats nothing", priority="low")

    @command
    def start(self, lot: str, marks: list[float]) -> None:
        self.lot, self.marks = lot, marks

    @command(role="engineer")
    def calibrate(self) -> None:
        self.marks = []

    def step(self, cycle: Cycle) -> None:
        self.no_water.update(not self.heater.water.get(True), cycle.dt_s)
        self.idle.update(self.level == 0, cycle.dt_s)
        self.target_c = self.recipe[0].celsius if self.lot else None  # fails if it is empty
        self.heater.power = (self.level, 0.0, 0.0)


class Ovens(Program):
    left: Oven
    right: Oven
