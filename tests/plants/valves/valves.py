"""For fault schedules: two Modbus RTU units, whose every input tells its point and its time."""

from hotpair import Cycle, Program
from hotpair.io import Modbus

SPAN = 10_000


class Valves(Program):
    left: Modbus
    right: Modbus

    def step(self, cycle: Cycle) -> None:
        self.left.flow = 10.0 + int(cycle.time_s) % 50
        self.right.valve = cycle.time_s % 16 > 2


def drift(simulators, dt_s):
    inputs = [(unit, name) for unit in simulators.values() for name in ("pressure", "level")]
    for index, (unit, name) in enumerate(inputs):
        unit[name] = index * SPAN + min(unit[name] % SPAN + 1, SPAN - 1)
