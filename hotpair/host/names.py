"""Looks host names up in the background, so that a slow name server holds nothing up."""

import errno
import ipaddress
import socket
import threading

import trio

WAIT_S = 0.4
POLL_S = 0.01


class _Name:
    def __init__(self, host: str) -> None:
        self.addresses: list[str] = []  # the latest that were found
        self.error = ""
        self._host = host
        self._thread: threading.Thread | None = None

    @property
    def is_looking(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def refresh(self) -> None:
        if not self.is_looking:
            self._thread = threading.Thread(target=self._look_up, daemon=True)
            self._thread.start()

    def _look_up(self) -> None:
        try:
            found = socket.getaddrinfo(self._host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            self.error = getattr(error, "strerror", None) or str(error)
        else:
            self.addresses = list(dict.fromkeys(str(entry[4][0]) for entry in found))


_names: dict[str, _Name] = {}


async def addresses_of(host: str) -> list[str]:
    """The last known addresses, at once. Each call has them looked up afresh for the next."""
    try:
        return [str(ipaddress.ip_address(host))]
    except ValueError:
        name = _names.setdefault(host, _Name(host))
    name.refresh()
    with trio.move_on_after(WAIT_S):
        while name.is_looking and not name.addresses:
            await trio.sleep(POLL_S)
    if not name.addresses:
        raise OSError(errno.EHOSTUNREACH, name.error or "its name is still being looked up")
    return name.addresses
