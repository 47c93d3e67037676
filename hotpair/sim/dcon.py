"""What all simulated DCON units share: addressing, the name, and `%AANNTTCCFF`."""

import re
from abc import abstractmethod
from typing import Any, ClassVar

from hotpair.io.dcon import BAUD_CODES
from hotpair.sim.device import Simulator


class DconSimulator(Simulator):
    BAUDS: ClassVar[tuple[int, ...]] = (9600, 19200, 38400)
    identity: str

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.baud: int = bus.baud

    @abstractmethod
    def execute(self, command: str) -> str | None:
        """The reply to a command without its address and CR; None refuses it."""

    def addressed(self) -> None:
        """Any request has reached the unit."""

    def is_addressed(self, request: bytes) -> bool:
        return request[1:3] == b"%02X" % self.address

    def refusal(self, request: bytes) -> bytes:
        self.addressed()
        return b"?%02X\r" % self.address

    def answer(self, request: bytes) -> bytes | None:
        text, address = request[:-1].decode("latin-1"), f"{self.address:02X}"
        if text[1:3] != address:
            return None
        self.addressed()
        command = text[0] + text[3:]
        if command == "$M":
            reply: str | None = f"!{address}{self.identity}"
        elif command[0] == "%":
            reply = self._configure(command)
        else:
            reply = self.execute(command)
        return f"{reply or '?' + address}\r".encode()

    def _configure(self, command: str) -> str | None:
        bauds = {f"{BAUD_CODES[baud]:02X}": baud for baud in self.BAUDS}
        match = re.fullmatch("%([0-9A-F]{2})00([0-9A-F]{2})00", command)
        if not match or match[2] not in bauds:
            return None
        self.address, self.baud = int(match[1], 16), bauds[match[2]]
        return f"!{match[1]}"
