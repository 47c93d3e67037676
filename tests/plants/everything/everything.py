"""Gives each device something to do once, and then leaves its outputs alone."""

from hotpair import Cycle, Program, setting
from hotpair.io import Bun, Buvs, Buz, Coolvac, Device, Modbus


class Everything(Program):
    unit: Device
    drive: bool = setting(False)
    fail: bool = setting(False)

    def step(self, cycle: Cycle) -> None:
        if self.fail:
            raise RuntimeError("asked to fail")
        if not self.drive:
            return
        self.drive = False
        match unit := self.unit:
            case Bun():
                unit.power, unit.contactor = (10.0, 20.0, 30.0), True
            case Buvs():
                unit.fore_pump = unit.fore_valve = True
            case Buz():
                unit.hydrogen_lock, unit.extra_output_2 = False, unit.settings.firmware == 3
                unit.load(1, 1)
            case Coolvac():
                unit.running = True
            case Modbus():
                unit.valve, unit.flow = True, 12.5
