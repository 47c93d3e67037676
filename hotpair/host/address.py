"""Names of ports and network addresses, and the settings of a serial line."""

import ipaddress
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from hotpair.errors import Refused

TCP = "tcp://"
KEYED_TCP = "tcp+key://"

Parity = Literal["none", "even", "odd"]


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]{1,253})):([0-9]{1,5})", text.strip())
        if not match or not 0 < int(match[3]) < 65536:
            raise Refused(f"{text!r} is not HOST:PORT; write it like 127.0.0.1:9100")
        return cls(match[1] or match[2], int(match[3]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def network_address(port: str) -> Address | None:
    """Where a `tcp://` or `tcp+key://` port is; None for a serial device."""
    scheme, found, rest = port.partition("://")
    if not port or "\0" in port or re.fullmatch(r"(?i)COM\d+", port):
        raise Refused(f"{port!r} is not a port; write a path such as /dev/ttyS0, or {TCP}HOST:PORT")
    if not found:
        return None
    if scheme.lower() + found not in (TCP, KEYED_TCP):
        raise Refused(
            f"{scheme}:// ports are not supported; write a device path, "
            f"or {TCP}HOST:PORT for a serial server in raw mode"
        )
    return Address.parse(rest)


@dataclass(frozen=True)
class Line:
    """A port's name and how to open it."""

    port: str
    baud: int = 38400
    parity: Parity = "none"
    stop_bits: int = 1
    rs485: bool = False
    key: bytes = field(default=b"", repr=False)

    @property
    def keyed(self) -> bool:
        return self.port.lower().startswith(KEYED_TCP)

    def wire_s(self, byte_count: float) -> float:
        return byte_count * (9 + (self.parity != "none") + self.stop_bits) / self.baud
