"""A PROFIBUS DP-V0 master that is alone on its bus. Both sides use one master address."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from hotpair.errors import BadKey
from hotpair.host.address import Parity
from hotpair.io.bus.dialect import BusSettings, Dialect, Frame, Station
from hotpair.io.device.driver import Device
from hotpair.io.profibus import frames as dp
from hotpair.io.profibus.frames import Service
from hotpair.io.profibus.station import DpDevice, DpStation

BAUDS = (9600, 19200, 45450, 93750, 187_500, 500_000, 1_500_000)
ADDRESSES = range(1, 126)  # 126 is for commissioning only, and 127 is everyone
FRAME_OVERHEAD = 9
IDLE_BYTES = 4  # a slave needs 33 idle bits before a request


class ProfibusSettings(BusSettings, kw_only=True, frozen=True):
    baud: int = 19200
    parity: Parity = "even"
    reply_ms: Annotated[int, Meta(ge=1, le=2000)] = 50
    scan_ms: Annotated[int, Meta(ge=0, le=2000)] | None = 100
    master_address: Annotated[int, Meta(ge=0, le=125)] = 2
    retries: Annotated[int, Meta(ge=0, le=7)] = 2
    min_tsdr_bits: Annotated[int, Meta(ge=0, le=255)] = 0  # a slave's pause; 0 leaves its own

    def __post_init__(self) -> None:
        if self.baud not in BAUDS:
            raise BadKey("baud", f"a serial port can serve PROFIBUS at {str(BAUDS)[1:-1]}")
        if self.parity != "even":
            raise BadKey("parity", 'PROFIBUS is always "even"; remove this key')
        if self.stop_bits != 1:
            raise BadKey("stop_bits", "PROFIBUS always has 1; remove this key")


class Profibus(Dialect):
    Settings = ProfibusSettings
    settings: ProfibusSettings
    longest_frame = 32 + FRAME_OVERHEAD  # for timeouts; raise reply_ms for a slave with more data

    def framer(self) -> dp.DpFramer:
        return dp.DpFramer()

    def address_of(self, request: bytes) -> int:
        return request[4 if request[0] == dp.VARIABLE else 1] & 0x7F

    def answers(self, request: bytes, reply: Frame) -> bool:
        if reply.address is None:
            return dp.decode(request).target_sap in (Service.SET_PRM, Service.CHK_CFG)
        return reply.address == self.address_of(request)

    def gap_s(self) -> float:
        return self.wire_s(IDLE_BYTES)

    def stations(self, devices: Sequence[Device]) -> dict[int, Station]:
        groups: dict[int, list[DpDevice]] = {}
        for device in devices:
            table = f"device.{device.name}"
            if not isinstance(device, DpDevice):
                raise BadKey(f"{table}.type", "a PROFIBUS driver must be a DpDevice")
            if device.address not in ADDRESSES or device.address == self.settings.master_address:
                master = self.settings.master_address
                raise BadKey(f"{table}.address", f"use 1 to 125, but not the master's {master}")
            for other in groups.setdefault(device.address, []):
                shares = f"{other.name} has address {device.address} too"
                if (other.ident, other.configuration) != (device.ident, device.configuration):
                    raise BadKey(
                        f"{table}.{device.configuration_key}", f"{shares}; make them agree"
                    )
                if other.channel == device.channel:
                    raise BadKey(f"{table}.{device.channel_key}", f"{shares}; give each its own")
            groups[device.address].append(device)
        return {address: DpStation(group, self.settings) for address, group in groups.items()}
