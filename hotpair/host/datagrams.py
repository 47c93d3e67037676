"""The peer link's UDP socket. It never blocks."""

import contextlib
import socket

from hotpair.errors import Refused
from hotpair.host.address import Address
from hotpair.host.network import cannot_listen

DATAGRAM_BUFFER_BYTES = 1 << 20


class UdpLink:
    def __init__(self, local: Address, remote: Address) -> None:
        try:
            family, _, _, _, here = socket.getaddrinfo(*local, type=socket.SOCK_DGRAM)[0]
            self._remote = socket.getaddrinfo(*remote, family, socket.SOCK_DGRAM)[0][4]
        except OSError as error:
            raise Refused(f"cannot resolve {local} and {remote}: {error.strerror}") from None
        self._socket = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.source = self._socket
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            self._socket.setsockopt(socket.SOL_SOCKET, option, DATAGRAM_BUFFER_BYTES)
        try:
            self._socket.bind(here)
        except OSError as error:
            self._socket.close()
            raise cannot_listen(local, error) from None

    def receive(self) -> bytes | None:
        try:
            return self._socket.recv(65536)
        except OSError:
            return None

    def send(self, datagram: bytes) -> None:
        with contextlib.suppress(OSError):  # a lost datagram shows as a silent link
            self._socket.sendto(datagram, self._remote)

    def close(self) -> None:
        self._socket.close()
