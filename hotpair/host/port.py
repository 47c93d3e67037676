"""A port that may be absent or fail at any time, and is opened again with back-off."""

import logging
import math

from hotpair.errors import Refused
from hotpair.host.address import Line, network_address
from hotpair.host.machine import Host, Wire
from hotpair.host.serial_wire import PortBusy

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.05
LAST_RETRY_S = 0.5
READS_PER_DRAIN = 32
SILENT_SERVER_S = 5.0


class Port:
    """One task waits on a port; any task may read or write it."""

    def __init__(self, host: Host, line: Line) -> None:
        self.line = line
        self.waiter = host.waiter()
        self.problem = ""
        self.failures = 0
        self.openings = 0
        self.opened_at = -math.inf
        self.may_hang_up = False  # the far end closes after each reply, and that is no failure
        self.hung_up = False
        self.over_tcp = network_address(line.port) is not None
        self._host = host
        self._heard_at = -math.inf
        self._wire: Wire | None = None
        self._retry_at = -math.inf
        self._retry_s = FIRST_RETRY_S

    @property
    def is_open(self) -> bool:
        return self._wire is not None

    async def wait(self, deadline: float) -> None:
        """Wait for input or the deadline, at most; open the port if that is due."""
        if self._wire:
            await self.waiter.wait(deadline, self._wire.source)
        elif self._host.now() < self._retry_at:
            await self.waiter.wait(min(deadline, self._retry_at))
        else:
            await self._open()

    async def _open(self) -> None:
        try:
            self._wire = await self._host.open_wire(self.line)
        except OSError as error:
            if isinstance(error, PortBusy) and not self.failures and not self.openings:
                raise Refused(f"port {self.line.port}: {error.strerror}") from None
            self.fail(error.strerror or str(error))
        else:
            self.openings += 1
            self.opened_at = self._heard_at = self._host.now()

    def read(self) -> bytes:
        """All that has arrived."""
        data = b""
        try:
            for _ in range(READS_PER_DRAIN):
                if not (chunk := self._wire.read() if self._wire else b""):
                    break
                data += chunk
        except OSError as error:
            if self.may_hang_up and data:
                self.hung_up = True
                self.close()
            else:
                self.fail(error.strerror or str(error))
        if data:
            self._heard_at = self._host.now()
        if data and (self._wire or self.hung_up) and self.problem:
            log.info("port %s works again", self.line.port)
            self.problem, self._retry_s = "", FIRST_RETRY_S
        return data

    def write(self, data: bytes, within_s: float | None = None) -> bool:
        """Send now or never: nothing is kept for later."""
        try:
            if self._wire and self._wire.write(data, within_s) == len(data):
                return True
        except OSError as error:
            self.fail(error.strerror or str(error))
        self.discard()
        return False

    def expect_input(self, within_s: float = 0.0) -> None:
        """Call while input is due. A server can fall silent and yet keep the connection."""
        silent_s = self._host.now() - self._heard_at
        if self.over_tcp and self._wire and silent_s > SILENT_SERVER_S + within_s:
            self.fail("connected, but nothing comes")

    def discard(self) -> None:
        try:
            if self._wire:
                self._wire.discard()
        except OSError as error:
            self.fail(error.strerror or str(error))

    def fail(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("port %s: %s", self.line.port, problem)
        self.problem = problem
        self.failures += 1
        self._retry_at = self._host.now() + self._retry_s
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
        self.close()

    def close(self) -> None:
        if self._wire:
            wire, self._wire = self._wire, None
            wire.close()
            self.waiter.wake()
