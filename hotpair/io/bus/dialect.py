"""What a bus protocol must supply. All of it is pure: bytes in, decisions out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import Annotated, ClassVar, NamedTuple, Protocol

from msgspec import Meta, Struct

from hotpair.errors import BadKey
from hotpair.host.address import Line, Parity
from hotpair.io.device.driver import Device
from hotpair.io.device.scan import Scan

IDLE_LINE = b"\x00\xff"  # what a UART makes of a driver switching on or off


class Kind(Enum):
    REQUEST = auto()
    REPLY = auto()
    NOISE = auto()


class Frame(NamedTuple):
    kind: Kind
    data: bytes
    address: int | None = None  # the station's, if the frame carries it


class Framer(Protocol):
    """Cuts both directions of a bus into frames, however the bytes are batched."""

    @property
    def mid_frame(self) -> bool: ...

    def feed(self, data: bytes) -> list[Frame]: ...

    def sent(self, request: bytes) -> None:
        """Our own request has gone out. Its echo, if one comes, must be framed as a REQUEST."""

    def reset(self) -> None:
        """The line has gone quiet: drop any part of a frame."""


class Station(Protocol):
    """What answers at one address. Usually that is a `Device`."""

    @property
    def devices(self) -> Sequence[Device]: ...

    @property
    def longest_request(self) -> int: ...

    def scan(self) -> Scan:
        """Runs on the master only, and may be dropped at any yield."""

    def hear(self, request: bytes, reply: bytes) -> None:
        """Take in a finished exchange, our own or the other side's. May raise `BadReply`."""

    def resume(self) -> None:
        """This side begins a turn as master; the other may have used the bus since the last."""


class BusSettings(Struct, kw_only=True, frozen=True):
    """A `[bus.NAME]` table. A dialect subclasses it to add keys or change defaults."""

    protocol: str
    baud: Annotated[int, Meta(ge=300, le=12_000_000)] = 9600
    parity: Parity = "none"
    stop_bits: Annotated[int, Meta(ge=1, le=2)] = 1
    rs485: bool = False  # let the kernel switch the driver's direction
    reply_ms: Annotated[int, Meta(ge=1, le=2000)] = 100  # the latest that a reply may start
    scan_ms: Annotated[int, Meta(ge=0, le=2000)] | None = None  # least time a scan; default a cycle
    pause_ms: Annotated[int, Meta(ge=0, le=2000)] = 0  # least silence before a request
    single_client: bool | None = None  # the standby must not connect to this server

    def line(self, port: str) -> Line:
        return Line(port, self.baud, self.parity, self.stop_bits, self.rs485)


class Dialect(ABC):
    Settings: ClassVar[type[BusSettings]] = BusSettings
    longest_frame: ClassVar[int]
    shared: ClassVar[bool] = True  # one line for both sides; otherwise each has its own path
    late_replies: ClassVar[bool] = False  # one could pass for the reply to the next request

    def __init__(self, settings: BusSettings) -> None:
        self.settings = settings
        self._line = settings.line("")

    @abstractmethod
    def framer(self) -> Framer: ...

    @abstractmethod
    def address_of(self, request: bytes) -> int: ...

    @abstractmethod
    def answers(self, request: bytes, reply: Frame) -> bool:
        """Whether this can be the reply to `request`, and not a late one to another."""

    def wire_s(self, byte_count: float) -> float:
        return self._line.wire_s(byte_count)

    def gap_s(self) -> float:
        """The silence needed between a reply and the next request."""
        return 0.0

    def probe(self, address: int) -> bytes | None:
        """Where replies carry no address: a harmless request whose reply does."""
        return None

    def only_reads(self, request: bytes) -> bool:
        """Where each side has its own path: whether the standby may send this too."""
        return False

    def stations(self, devices: Sequence[Device]) -> dict[int, Station]:
        """Group the devices by address. A `BadKey` names its key from the top of the config."""
        stations: dict[int, Station] = {}
        for device in devices:
            if other := stations.get(device.address):
                raise BadKey(
                    f"device.{device.name}.address",
                    f"{other.devices[0].name} has {device.address} too; give each its own",
                )
            stations[device.address] = device
        return stations
