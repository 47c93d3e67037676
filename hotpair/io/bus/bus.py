"""The task that scans one bus as master, and listens to it as standby."""

import logging
import math
from collections.abc import Sequence

from hotpair.host.address import Line
from hotpair.host.machine import Host
from hotpair.host.port import Port
from hotpair.io.bus.dialect import Dialect, Station
from hotpair.io.bus.gate import Gate
from hotpair.io.bus.monitor import Monitor
from hotpair.io.device.driver import Device
from hotpair.io.device.scan import Scan

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 0.25
FROZEN_S = 2 * LONGEST_WAIT_S  # input that sat unread for this long has no known age
RETRY_FAILED_S = 0.3  # a dead device must not take the bus from the live ones
IDLE_S = 0.02
SILENT_SERVER_TIMEOUTS = 3


class Bus:
    def __init__(
        self,
        name: str,
        host: Host,
        gate: Gate,
        line: Line,
        dialect: Dialect,
        devices: Sequence[Device],
        *,
        scan_s: float,
        single_client: bool = False,
    ) -> None:
        self.name = name
        self.devices = devices
        self.dialect = dialect
        self.single_client = single_client
        self.port = Port(host, line)
        self._stations = dialect.stations(devices)
        self.monitor = Monitor(dialect, self._stations, self._other_master_heard)
        self._host = host
        self._gate = gate
        self._scan_s = scan_s
        self._polls_as_standby = not dialect.shared and not single_client
        longest = max((s.longest_request for s in self._stations.values()), default=0)
        self._longest_wire_s = dialect.wire_s(longest)
        self._turn = math.nan  # the gate's `opens_at` when this side last had the bus
        self._retry_at = dict.fromkeys(self._stations, -math.inf)
        self._sent_until: float | None = None  # set while output may be queued in the kernel
        self._read_at = host.now()
        self._failures_counted = 0
        gate.watch(self.port.waiter)

    async def run(self) -> None:
        try:
            while True:
                began, exchanges = self._host.now(), self.monitor.results.total()
                for address, station in self._stations.items():
                    if self._host.now() >= self._retry_at[address]:
                        await self._scan(address, station)
                was_idle = exchanges == self.monitor.results.total()
                next_scan = began + max(self._scan_s, IDLE_S * was_idle)
                while self._host.now() < next_scan:
                    await self._listen(next_scan)
        finally:
            self.port.close()

    async def _scan(self, address: int, station: Station) -> None:
        await self._await_turn()
        turn, scan, ok = self._turn, station.scan(), None
        while turn == self._turn:
            if self.monitor.adrift and (probe := self.dialect.probe(address)):
                if not await self._exchange(station, probe):
                    break
            elif request := self._next_request(station, scan, ok):
                if (ok := await self._exchange(station, request)) is None:
                    break
            else:
                break
            await self._await_turn()
        if all(device.image.failed for device in station.devices):
            self._retry_at[address] = self._host.now() + RETRY_FAILED_S

    def _next_request(self, station: Station, scan: Scan, ok: bool | None) -> bytes | None:
        now = self._host.now()
        for device in station.devices:
            device.image.now = now
        try:
            request = next(scan) if ok is None else scan.send(ok)
            while not self._gate.is_open(now) and self._polls_as_standby:
                if self.dialect.only_reads(request):
                    break
                request = scan.send(False)
        except StopIteration:
            return None
        return request

    async def _exchange(self, station: Station, request: bytes) -> bool | None:
        """Whether a good reply came; None if the request was not sent."""
        wire_s = self.dialect.wire_s(len(request))
        if self._polls_as_standby and self.dialect.only_reads(request):
            sent = self.port.write(request)
        else:
            now = self._host.now()
            if self._gate.next_chance(now, wire_s) > now:
                return None
            sent = self._gate.write(self.port, request, wire_s)
            self._sent_until = now + wire_s
        if not sent:  # stalled or broken: that costs the time of a lost reply, and counts as one
            self.monitor.miss(station)
            await self._listen(self._host.now() + self.monitor.patience_s)
            return None
        exchange = self.monitor.sent(request, self._host.now())
        while self.monitor.pending is exchange:
            await self._listen(exchange.deadline)
        if exchange.ok:
            self._sent_until = None
        else:
            self._discard_output()
            await self._recover()
        return exchange.ok

    async def _recover(self) -> None:
        if self.port.over_tcp and self.monitor.timeouts_in_a_row >= SILENT_SERVER_TIMEOUTS:
            self.monitor.timeouts_in_a_row = 0
            self.port.fail("connected, but nothing answers")
        elif self.dialect.late_replies:  # let a late reply pass before anything else is asked
            drained = self._host.now() + self.monitor.patience_s / 4
            while self._host.now() < drained:
                await self._listen(drained)

    async def _await_turn(self) -> None:
        """Listen until the port is open, the line is free and the gate would let us through."""
        self._take_input()
        noise_limit = math.inf
        while True:
            now = self._host.now()
            start = self._gate.next_chance(now, self._longest_wire_s, self.port.waiter)
            if self._polls_as_standby and not self._gate.is_open(now):
                start = now
            if start > now or not self.port.is_open:
                noise_limit = math.inf
                await self._listen(start if start > now else math.inf)
            elif self.monitor.pending:
                await self._listen(self.monitor.pending.deadline)
            else:  # endless noise must end in failed exchanges, not in an endless wait
                noise_limit = min(noise_limit, now + self.monitor.patience_s)
                if now >= (free_at := min(self.monitor.quiet_at, noise_limit)):
                    break
                await self._listen(free_at)
        if self._gate.is_open(now) and self._turn != self._gate.opens_at:
            self._turn = self._gate.opens_at
            for station in self._stations.values():
                station.resume()
        elif math.isnan(self._turn):
            self._turn = -math.inf

    async def _listen(self, deadline: float) -> None:
        """Wait once, until the deadline at the latest, and take in what has come."""
        now = self._host.now()
        deadline = min(deadline, now + LONGEST_WAIT_S)
        if self.monitor.pending:
            deadline = min(deadline, self.monitor.pending.deadline)
        if self._sent_until is not None:
            deadline = min(deadline, max(self._sent_until, self._gate.closes_at))
        if self.single_client and not self._gate.is_open(now) and not self._may_stay(now):
            self.port.close()
            await self.port.waiter.wait(deadline)
        else:
            await self.port.wait(deadline)
        self._take_input()

    def _may_stay(self, now: float) -> bool:
        """A short lapse keeps the connection; a side that is no longer master gives it up."""
        return self.port.is_open and now < self._gate.closes_at + LONGEST_WAIT_S

    def _take_input(self) -> None:
        now = self._host.now()
        if self._sent_until is not None and now >= max(self._sent_until, self._gate.closes_at):
            self._discard_output()
        data = self.port.read()
        if now - self._read_at > FROZEN_S:
            data = b""
            self.monitor.forget()
        self._read_at = now
        self.monitor.feed(data, now)
        if self.port.failures != self._failures_counted:
            self._failures_counted = self.port.failures
            self.monitor.forget()
            for station in self._stations.values():
                self.monitor.miss(station)

    def _discard_output(self) -> None:
        self._sent_until = None
        self.port.discard()

    def _other_master_heard(self, now: float) -> None:
        if self.dialect.shared and self._gate.is_open(now):
            self._gate.rival_heard(now)
