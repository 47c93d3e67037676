"""The devices of one tube. The flow controller's registers are made up: put in your model's."""

from hotpair.io import Bun
from hotpair.io.modbus import ModbusDevice, ModbusInput, ModbusOutput

PURGE_SCCM = 5000.0
FLOW_TOLERANCE_SCCM = 200.0


class FlowController(ModbusDevice, watchdog_s=20):
    """Set its own watchdog to go to the fallback after 20 s of silence."""

    flow = ModbusInput(
        float, table="holding", address=0, type="float32", unit="sccm", good_if="not fault"
    )
    fault = ModbusInput(bool, table="holding", address=2, bit=0)
    setpoint = ModbusOutput(
        float, table="holding", address=3, type="float32", unit="sccm", fallback=0.0
    )

    @property
    def follows(self) -> bool:
        """Whether it is known to deliver what it was asked for."""
        flow = self.flow.get(None)
        return flow is not None and abs(flow - self.setpoint) < FLOW_TOLERANCE_SCCM


class PurgeController(FlowController):
    """When the program fails, this gas goes on flowing."""

    setpoint = ModbusOutput(
        float, table="holding", address=3, type="float32", unit="sccm", fallback=PURGE_SCCM
    )


class Heater(Bun):
    """A BUN whose extra output opens the oxygen's shut-off valve.

    Its extra input is on while the tube's door is closed, so a broken wire reads as open.
    """

    def fall_back(self) -> None:
        super().fall_back()
        self.extra_output = False
