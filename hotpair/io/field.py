"""All of one side's devices and buses, as the cycle deals with them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import trio

from hotpair.io.bus.bus import Bus
from hotpair.io.bus.monitor import SILENCE
from hotpair.io.device.delivery import Delivery, DeliveryState
from hotpair.io.device.driver import Device

MOST_REQUESTS_NAMED = 3
NO_MASTER_S = 1.0  # longer than a failover takes; then a standby stops polling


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
    is_noisy: bool = False


class DeviceCondition(NamedTuple):
    name: str
    ok: bool
    failed: bool
    problem: str
    forces: Mapping[str, object]
    undelivered: Mapping[str, Delivery] = MappingProxyType({})  # the failed ones, by output
    pending: int = 0  # outputs that are on their way


class Field:
    def __init__(self, devices: Mapping[str, Device], buses: Sequence[Bus]) -> None:
        self.devices = devices
        self.buses = buses
        self.longest_wire_s = max((bus.longest_wire_s for bus in buses), default=0.0)
        self._master_ran_at = -math.inf

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            for bus in self.buses:
                nursery.start_soon(bus.run)

    def settled(self, now: float) -> bool:
        """Whether every device has been read, or has failed."""
        return all(bus.settled(now) for bus in self.buses)

    def before_step(self, tracking: bool) -> None:
        """A side with no state to follow is `tracking`: it takes its outputs from the wire."""
        for device in self.devices.values():
            if tracking:
                device.image.commanded.update(device.image.seen)
            else:
                device.image.seen.clear()

    def publish(self, stepped: Collection[str] | None = None) -> None:
        """Call it every cycle. A device whose unit has not just `stepped` gets only safe values."""
        for name, device in self.devices.items():
            device.image.publish(stepped is None or name in stepped)

    def fall_back(self, names: Iterable[str]) -> None:
        for name in names:
            device = self.devices[name]
            device.image.fall_back(device.fall_back if device.settings.fallback == "safe" else None)

    def note_master(self, now: float, runs: bool) -> None:
        """Whether any side `runs` the program as master. If none does, a standby falls silent."""
        if runs:
            self._master_ran_at = now
        for bus in self.buses:
            bus.has_master = now - self._master_ran_at < NO_MASTER_S

    def silenced(self) -> list[str]:
        """The devices that this side leaves to their watchdogs."""
        return [name for bus in self.buses for name in bus.silenced()]

    def keep_silent(self, names: Collection[str]) -> None:
        """A standby must not poll what the master has `silenced`."""
        for bus in self.buses:
            bus.leave_alone(names)

    @property
    def commands_given(self) -> int:
        """Changes whenever a one-shot command is given."""
        return sum(device.image.commands_given for device in self.devices.values())

    def bus_conditions(self, now: float) -> tuple[BusCondition, ...]:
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
                is_noisy=bus.monitor.noise.stands(now),
            )
            for bus in self.buses
        )

    def device_conditions(self) -> tuple[DeviceCondition, ...]:
        silenced = self.silenced()
        return tuple(_condition(n, device, n in silenced) for n, device in self.devices.items())


def _condition(name: str, device: Device, silenced: bool) -> DeviceCondition:
    image = device.image
    deliveries = image.ledger.unusual()
    failed = {output: each for output, each in deliveries.items() if each.failed}
    return DeviceCondition(
        name=name,
        ok=device.ok,
        failed=image.failed,
        problem="; ".join(_troubles(device, silenced)),
        forces=dict(image.forces),
        undelivered={**failed, **image.ledger.lapses.standing(image.now)},
        pending=sum(each.state is DeliveryState.PENDING for each in deliveries.values()),
    )


def _troubles(device: Device, silenced: bool) -> list[str]:
    contact = device.image.contact
    troubles = ["it is not polled, so that its own watchdog can act"] if silenced else []
    if contact.failed:  # a driver's own words are old unless the device still talks
        return [(contact.why and (device.problem or contact.why)) or SILENCE, *troubles]
    troubles += dict.fromkeys(filter(None, (device.image.link_lost, device.problem)))
    ignored = [f"{request}: {why or SILENCE}" for request, why in contact.ignored().items()]
    return troubles + ignored[:MOST_REQUESTS_NAMED]
