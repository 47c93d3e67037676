"""Two kilns from one class, in a hall. `trick` is Python that a step runs, to try faults."""

from dataclasses import dataclass
from typing import Annotated

from hotpair import Alarm, Limits, Program, Ramp, Stopwatch, Unit, command, setting, shown
from hotpair.io import Bun


@dataclass
class Stage:
    power: Annotated[float, Limits(low=0, high=80, unit="%")]
    seconds: Annotated[float, Limits(low=1, unit="s", help="How long to hold it")] = 60.0


class Kiln(Unit):
    heater: Bun
    recipe: list[Stage] = setting([Stage(10.0)], help="The stages of a firing")
    most: float = setting(50.0, low=0, high=100, unit="%", role="engineer")
    trick: str = setting("")
    index: int = shown(0)
    steps: int = shown(0)
    spare: Stage | None = None
    ramp: Ramp
    down_s: float = 0.0
    dry: Alarm = Alarm("No water", priority="high", delay_s=1, latch=True, action="Open the tap")
    idle: Alarm = Alarm("No power", priority="low")
    firing = Stopwatch()

    @command
    def go_to(self, index: int) -> None:
        self.index = index

    @command(role="engineer")
    def extend(self, stages: list[Stage]) -> None:
        self.recipe += stages

    def step(self, cycle):
        self.steps += 1
        self.down_s += cycle.down_s
        self.firing.update(True, cycle.dt_s)
        power = min(self.recipe[self.index].power, self.most)
        self.idle.update(power == 0, cycle.dt_s)
        self.heater.contactor = not self.dry.update(not self.heater.water.get(True), cycle.dt_s)
        self.heater.power = (power, power, power)
        exec(self.trick)


class Hall(Program):
    east: Kiln
    west: Kiln
    trick: str = setting("")
    total: int = shown(0)

    def step(self, cycle):
        self.total = self.east.steps + self.west.steps
        exec(self.trick)
