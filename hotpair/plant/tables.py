"""The tables of `plant.toml`, as they are written."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from hotpair.arbiter.frames import can_carry
from hotpair.errors import BadKey, Refused
from hotpair.host.address import Address, network_address
from hotpair.plant.opcua import OpcuaTable
from hotpair.plant.recording import RecordingTable
from hotpair.plant.users import AccessTable, UserTable, check_user_names

MOST_PEER_LINKS = 4
MOST_BUSES = 32
MOST_DEVICES = 256


def _check(key: str, parse: Any, text: str | None) -> None:
    try:
        if text is not None:
            parse(text)
    except Refused as error:
        raise BadKey(key, str(error)) from None


class SideTable(Struct, kw_only=True, frozen=True):
    arbiter: str
    peer: str | list[str] | None = None
    http: str | None = None
    ports: dict[str, str] = {}
    tls_cert: str | None = None
    tls_key: str | None = None
    opcua: str | None = None
    url: str | None = None  # where people reach this side's page, if not at `http`

    def __post_init__(self) -> None:
        _check("arbiter", network_address, self.arbiter)
        if len(self.peers) > MOST_PEER_LINKS or len(set(self.peers)) < len(self.peers):
            raise BadKey("peer", f"give up to {MOST_PEER_LINKS} addresses, each once")
        for address in self.peers:
            _check("peer", Address.parse, address)
        _check("opcua", Address.parse, self.opcua)
        _check("http", Address.parse, self.http)
        for bus, port in self.ports.items():
            _check(f"ports.{bus}", network_address, port)
        if (self.tls_cert is None) != (self.tls_key is None):
            raise BadKey("tls_cert", "give tls_cert and tls_key together")
        if self.url and not self.url.startswith(("http://", "https://")):
            raise BadKey("url", "begin it with http:// or https://")

    @property
    def peers(self) -> list[str]:
        return [self.peer] if isinstance(self.peer, str) else self.peer or []


class SimulationTable(Struct, kw_only=True, frozen=True):
    model: str | None = None  # a file of simulators, or FILE:FUNCTION that couples them
    start: str | None = None  # the command that a demo or drill gives first


class PlantTable(Struct, kw_only=True, frozen=True):
    program: str
    cycle_ms: int
    state_dir: str = "state"
    key_file: str = "pair.key"
    margin_ms: Annotated[float, Meta(gt=0)] | None = None
    peer_wait_s: Annotated[float, Meta(ge=0, le=600)] = 3.0
    long_outage_s: Annotated[float, Meta(ge=5, le=86_400)] = 120.0
    side: dict[str, SideTable]
    bus: dict[str, dict[str, Any]] = {}
    device: dict[str, dict[str, Any]] = {}
    user: dict[str, UserTable] = {}
    access: AccessTable = AccessTable()
    recording: RecordingTable = RecordingTable()
    opcua: OpcuaTable = OpcuaTable()
    simulation: SimulationTable = SimulationTable()

    def __post_init__(self) -> None:
        check_user_names(self.user)
        if not can_carry(self.cycle_ms):
            raise BadKey(
                "cycle_ms",
                f"a UCR-2 frame cannot carry {self.cycle_ms}; "
                "use a multiple of 10 up to 2550, or of 100 up to 25500",
            )
        if self.margin_ms and self.margin_ms > 0.7 * self.cycle_ms:
            raise BadKey("margin_ms", "it may be 0.7 of cycle_ms at most; use a longer cycle")
        for key, tables, most in (
            ("bus", self.bus, MOST_BUSES),
            ("device", self.device, MOST_DEVICES),
        ):
            if len(tables) > most:
                raise BadKey(key, f"there are {len(tables)}, and the limit is {most}")
