"""The smallest useful program: zone 1 carries a count, so any bump shows on the wire."""

from valve import Valve

from hotpair import Cycle, Program, command, setting, shown
from hotpair.io import Bun


class Counter(Program):
    heater: Bun
    valve: Valve
    count: int = shown(0, help="Steps run")
    level: float = setting(10.0, low=0, high=50, unit="%", help="Power of zone 2")
    hold: bool = setting(False)
    fail: bool = setting(False)
    marks: int = 0
    down_s: float = 0.0

    @command
    def mark(self, times: int = 1) -> None:
        """Count a mark."""
        self.marks += times

    def step(self, cycle: Cycle) -> None:
        self.count += 1
        self.heater.power = (self.count % 4096 * 100 / 4095, self.level, 0.0)
        self.heater.contactor = True
        self.down_s = cycle.down_s or self.down_s
        if self.hold:
            cycle.hold_master()
        if self.fail:
            raise RuntimeError("asked to fail")
