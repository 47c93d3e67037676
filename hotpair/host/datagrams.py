"""A peer link's UDP socket. It never blocks."""

import contextlib
import ipaddress
import socket

from hotpair.host.address import Address

DATAGRAM_BUFFER_BYTES = 1 << 20  # a peer of version 1 sends its whole state in one burst


def _family(address: Address) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address.host else socket.AF_INET


def is_local(address: Address) -> bool:
    """Whether this PC has that address now. A name is not looked up, since that can block."""
    try:
        ipaddress.ip_address(address.host)
        with socket.socket(_family(address), socket.SOCK_DGRAM) as probe:
            probe.bind((address.host, 0))
    except (OSError, ValueError):
        return False
    return True


class UdpLink:
    def __init__(self, local: Address, remote: Address) -> None:
        """Both addresses are numeric."""
        self.source = socket.socket(_family(local), socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._remote = tuple(remote)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            self.source.setsockopt(socket.SOL_SOCKET, option, DATAGRAM_BUFFER_BYTES)
        try:
            self.source.bind(tuple(local))
        except OSError:
            self.source.close()
            raise

    def receive(self) -> bytes | None:
        try:
            return self.source.recv(65536)
        except OSError:
            return None

    def send(self, datagram: bytes) -> None:
        with contextlib.suppress(OSError):  # a lost datagram shows as a silent link
            self.source.sendto(datagram, self._remote)

    def close(self) -> None:
        self.source.close()
