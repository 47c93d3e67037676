"""Simulated tubes and gas lines. Only simulations load this."""

from typing import Any

from equipment import FlowController, Heater

from hotpair.sim.bun import BunSimulator, Tube
from hotpair.sim.modbus import ModbusSimulator

FULL_SCALE_SCCM = 10_000.0
FLOW_LAG_S = 0.7


class QuartzTube(Tube):
    FULL_POWER_C_PER_S = 1.0
    LOSS_PER_S = (1 / 1380, 1 / 1440, 1 / 1380)
    COUPLING_PER_S = 1 / 2000
    ELEMENT_LAG_S = 8.0


class SimulatedHeater(BunSimulator, driver=Heater):
    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.tube = QuartzTube()
        self.extra_input = True  # the door is closed


class SimulatedFlow(ModbusSimulator, driver=FlowController):
    FAULTS = (*ModbusSimulator.FAULTS, "no_gas", "stuck_open", "reads_zero")
    LARGEST_STEP = 100.0

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.sccm = 0.0  # what truly flows
        self.shut_off = False
        self._reading = 0.0

    def advance(self, dt_s: float) -> None:
        super().advance(dt_s)
        wanted, blind = self.outputs()["setpoint"], "reads_zero" in self.faults
        if self.shut_off or "no_gas" in self.faults:
            wanted = 0.0
        elif "stuck_open" in self.faults or (blind and wanted):  # it opens until it sees a flow
            wanted = FULL_SCALE_SCCM
        self.sccm += (wanted - self.sccm) * dt_s / FLOW_LAG_S
        if (reading := 0.0 if blind else round(self.sccm, 0)) != self._reading:
            self["flow"] = self._reading = reading


def couple(simulators: dict[str, Any], dt_s: float) -> None:
    for tube in ("tube_1", "tube_2", "tube_3", "tube_4"):
        valve_is_open = simulators[f"{tube}.heater"].outputs()["extra_output"]
        simulators[f"{tube}.oxygen"].shut_off = not valve_is_open
