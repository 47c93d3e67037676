"""Holds any device on or off, and notes what each step saw of it."""

from hotpair import Cycle, Program, setting
from hotpair.io import Bun, Buvs, Buz, Coolvac, Device


class Switching(Program):
    unit: Device
    on: bool = setting(True)
    fail: bool = setting(False)
    read_at: float = 0.0  # by the side's clock: the latest reading that a step has seen

    def step(self, cycle: Cycle) -> None:
        if self.fail:
            raise RuntimeError("asked to fail")
        self.read_at = max((at for _, at, _ in self.unit.image.samples.values()), default=0.0)
        match unit := self.unit:
            case Bun():
                unit.power, unit.contactor = (1.0, 2.0, 3.0), self.on
            case Buvs():
                unit.fore_valve = self.on
            case Buz() if unit.settings.firmware == 3:
                unit.extra_output_2 = self.on
            case Buz():
                unit.hydrogen_lock = not self.on
            case Coolvac():
                unit.running = self.on
            case _ if "valve" in unit.image.outputs:
                unit.valve = self.on
            case _:
                unit.open = self.on
