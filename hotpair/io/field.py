"""All of one side's devices and buses, as the cycle deals with them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import trio

from hotpair.io.bus.bus import Bus
from hotpair.io.device.driver import Device


class BusCondition(NamedTuple):
    name: str
    port: str
    is_open: bool
    problem: str
    failures: int
    results: Mapping[str, int]
    other_master_heard_at: float
    standby_sends: bool  # so a standby knows that its requests arrive
    standby_hears: bool


class DeviceCondition(NamedTuple):
    name: str
    ok: bool
    failed: bool
    problem: str
    forces: Mapping[str, object]


class Field:
    def __init__(self, devices: Mapping[str, Device], buses: Sequence[Bus]) -> None:
        self.devices = devices
        self.buses = buses

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            for bus in self.buses:
                nursery.start_soon(bus.run)

    def settled(self, now: float) -> bool:
        """Whether every device has been read, or has failed."""
        return all(device.image.settled(now) for device in self.devices.values())

    def before_step(self, tracking: bool) -> None:
        """A side with no state to follow is `tracking`: it takes its outputs from the wire."""
        for device in self.devices.values():
            if tracking:
                device.image.commanded.update(device.image.seen)
            else:
                device.image.seen.clear()

    def publish(self) -> None:
        for device in self.devices.values():
            device.image.publish()

    def fall_back(self, names: Iterable[str]) -> None:
        for name in names:
            device = self.devices[name]
            device.image.forces.clear()  # no interlock watches over them any more
            if device.settings.fallback == "safe":
                device.fall_back()

    def bus_conditions(self) -> tuple[BusCondition, ...]:
        return tuple(
            BusCondition(
                name=bus.name,
                port=bus.port.line.port,
                is_open=bus.port.is_open,
                problem=bus.port.problem,
                failures=bus.port.failures,
                results=dict(bus.monitor.results),
                other_master_heard_at=bus.monitor.requested_at,
                standby_sends=not bus.dialect.shared and not bus.single_client,
                standby_hears=not bus.single_client,
            )
            for bus in self.buses
        )

    def device_conditions(self) -> tuple[DeviceCondition, ...]:
        return tuple(
            DeviceCondition(name, d.ok, d.image.failed, d.problem, dict(d.image.forces))
            for name, d in self.devices.items()
        )
