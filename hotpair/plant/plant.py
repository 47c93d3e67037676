"""A plant, loaded and checked as a whole before anything is opened or sent."""

from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import msgspec

from hotpair.arbiter.frames import Side
from hotpair.errors import BadKey, Refused, suggest
from hotpair.host.address import Line, network_address
from hotpair.host.machine import Host
from hotpair.io import catalog
from hotpair.io.bus.bus import Bus
from hotpair.io.bus.dialect import Dialect
from hotpair.io.bus.gate import Gate, headroom_s
from hotpair.io.device.driver import DEFAULT_STALE_S, Device, DeviceSettings
from hotpair.io.field import Field
from hotpair.plant import toml_file
from hotpair.plant.site import Site, blame
from hotpair.plant.tables import MOST_DEVICES, SideTable
from hotpair.program.declarations import Program
from hotpair.program.schema import Schema
from hotpair.program.user_code import UserCode


def _choose(table: Mapping[str, Any], key: str, known: Mapping[str, str]) -> str:
    if not isinstance(name := table.get(key), str):
        raise BadKey(key, f"give it as text in quotes; {suggest('', known)}")
    if name.strip().lower() not in known:
        raise BadKey(key, f"{name!r} is not known; {suggest(name, known)}")
    return name.strip().lower()


def device_tables(tables: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each device's table by its dotted name. A table that holds only tables is a unit's."""
    found: dict[str, dict[str, Any]] = {}
    waiting = list(tables.items())[::-1]
    while waiting:
        name, table = waiting.pop()
        inner = [key for key, value in table.items() if isinstance(value, dict)]
        if table and len(inner) == len(table):
            waiting += [(f"{name}.{key}", table[key]) for key in reversed(inner)]
        elif "type" not in table and (devices := [key for key in inner if "type" in table[key]]):
            stray = next(key for key in table if key not in inner)
            problem = f"{name} is a unit; put this under a device, as [device.{name}.{devices[0]}]"
            raise BadKey(f"device.{name}.{stray}", problem)
        elif name in found:
            raise BadKey(f"device.{name}", "this device is given twice; keep one")
        else:
            found[name] = table
    if len(found) > MOST_DEVICES:
        raise BadKey("device", f"there are {len(found)}, and the limit is {MOST_DEVICES}")
    return found


class Plant(Site):
    def __init__(self, path: Path | str) -> None:
        super().__init__(path)
        self.code = UserCode(self.folder)
        self.dialects: dict[str, Dialect] = {}
        self.drivers: dict[str, tuple[type[Device], DeviceSettings]] = {}
        with self.blame_file():
            for name, table in self.table.bus.items():
                with blame(f"bus.{name}"):
                    self.dialects[name] = self._dialect(table)
            with blame("program"):
                self.schema = self._schema()
            for name, table in device_tables(self.table.device).items():
                with blame(f"device.{name}"):
                    self.drivers[name] = self._driver(name, table)
            self._check_binding()
            self._check_buses()
            for side in Side:
                with blame(f"side.{side}"):
                    self._check_ports(self.sides[side])
        shared = [
            [d.settings for d in self.dialects.values()],
            [s for _, s in self.drivers.values()],
        ]
        described = msgspec.msgpack.encode([shared, [*self.schema.fields]], order="deterministic")
        self.fingerprint = sha256(self.code.digest() + described).hexdigest()[:12]

    def _dialect(self, table: dict[str, Any]) -> Dialect:
        protocol = _choose(table, "protocol", catalog.PROTOCOLS)
        dialect: type[Dialect] = catalog.load(catalog.PROTOCOLS[protocol])
        return dialect(toml_file.convert(table | {"protocol": protocol}, dialect.Settings))

    def _schema(self) -> Schema:
        program = self.code.load(self.table.program)
        if not (isinstance(program, type) and issubclass(program, Program)):
            raise Refused(f"{self.table.program} is not a hotpair.Program; write FILE.py:CLASS")
        return Schema(program)

    def _driver(self, name: str, table: dict[str, Any]) -> tuple[type[Device], DeviceSettings]:
        if not all(part.isidentifier() for part in name.split(".")):
            raise Refused("a device's name must be one that a Python field can have")
        if ".py:" in (kind := str(table.get("type"))):
            with blame("type"):
                driver = self.code.load(kind)
                if not (isinstance(driver, type) and issubclass(driver, Device)):
                    raise Refused(f"{kind} is not a subclass of hotpair.io.Device")
        else:
            kind = _choose(table, "type", catalog.DEVICE_TYPES)
            driver = catalog.load(catalog.DEVICE_TYPES[kind])
        # Long enough for the arbiter to replace a master that has lost its bus.
        stale_s = min(3600.0, max(DEFAULT_STALE_S, 2 + 10 * self.cycle_s))
        settings = toml_file.convert({"stale_s": stale_s} | table | {"type": kind}, driver.Settings)
        if (dialect := self.dialects.get(settings.bus)) is None:
            raise BadKey("bus", f"no [bus.{settings.bus}]; {suggest(settings.bus, self.dialects)}")
        if dialect.settings.protocol not in driver.protocols:
            raise BadKey("bus", f"a {kind} needs a bus of protocol {' or '.join(driver.protocols)}")
        driver(name, settings)
        return driver, settings

    def _check_binding(self) -> None:
        program = self.schema.program.__name__
        for name, wanted in self.schema.devices.items():
            if name not in self.drivers:
                hint = suggest(name, self.drivers)
                raise BadKey(
                    f"device.{name}", f"{program}.{name} needs this table; add it, or {hint}"
                )
            if not issubclass(self.drivers[name][0], wanted):
                raise BadKey(
                    f"device.{name}.type",
                    f"{program}.{name} is a {wanted.__name__}; make them agree",
                )

    def _check_buses(self) -> None:
        devices = self.make_devices().values()
        room_s = 1.5 * self.cycle_s - self.margin_s - headroom_s(self.cycle_s)
        for name, dialect in self.dialects.items():
            stations = dialect.stations([d for d in devices if d.settings.bus == name])
            if not stations:
                raise BadKey(f"bus.{name}", "no device is on this bus; add one, or remove the bus")
            wire_s = dialect.wire_s(max(s.longest_request for s in stations.values()))
            if wire_s > room_s:
                raise BadKey(
                    f"bus.{name}.baud",
                    f"a request takes {wire_s * 1000:.0f} ms, too long for the lease at "
                    f"cycle_ms = {self.cycle_ms}; raise the baud rate or the cycle time",
                )

    def _check_ports(self, table: SideTable) -> None:
        for bus in table.ports.keys() - self.dialects.keys():
            raise BadKey(f"ports.{bus}", f"no such bus; {suggest(bus, self.dialects)}")
        used = {self.resolve(table.arbiter): "the arbiter"}
        for bus, dialect in self.dialects.items():
            if bus not in table.ports:
                raise BadKey("ports", f'the bus {bus} has no port; add {bus} = "/dev/…"')
            port = self.resolve(table.ports[bus])
            if Line(port).keyed or (not dialect.shared and not network_address(port)):
                raise BadKey(f"ports.{bus}", "write it as tcp://HOST:PORT")
            if port in used:
                raise BadKey(f"ports.{bus}", f"{port} also serves {used[port]}; give each its own")
            used[port] = f"the bus {bus}"

    def make_devices(self) -> dict[str, Device]:
        return {name: driver(name, settings) for name, (driver, settings) in self.drivers.items()}

    def make_field(self, side: Side, host: Host, gate: Gate) -> Field:
        devices = self.make_devices()
        return Field(devices, [self._bus(n, side, host, gate, devices) for n in self.dialects])

    def _bus(
        self, name: str, side: Side, host: Host, gate: Gate, devices: Mapping[str, Device]
    ) -> Bus:
        dialect = self.dialects[name]
        scan_ms = self.cycle_ms if dialect.settings.scan_ms is None else dialect.settings.scan_ms
        return Bus(
            name,
            host,
            gate,
            self.bus_line(side, name),
            dialect,
            [device for device in devices.values() if device.settings.bus == name],
            scan_s=scan_ms / 1000,
            single_client=self.single_client(name),
        )

    def bus_line(self, side: Side, bus: str) -> Line:
        return self.dialects[bus].settings.line(self.resolve(self.sides[side].ports[bus]))

    def single_client(self, bus: str) -> bool:
        """Most serial servers drop one client for the next, so that is assumed of a shared one."""
        dialect, (a, b) = self.dialects[bus], (self.sides[side].ports[bus] for side in Side)
        assumed = dialect.shared and a == b and network_address(a) is not None
        return assumed if (chosen := dialect.settings.single_client) is None else chosen
