"""A bus's port: waits for this side's turn, makes one exchange, and listens in between."""

import math
from collections.abc import Callable, Mapping

from hotpair.host.address import Line
from hotpair.host.machine import Host
from hotpair.host.port import Port
from hotpair.io.bus.dialect import Dialect, Station
from hotpair.io.bus.gate import Gate
from hotpair.io.bus.monitor import Exchange, Monitor

LONGEST_WAIT_S = 0.25
FROZEN_S = 2 * LONGEST_WAIT_S  # input that sat unread for this long has no known age
JUST_READ_S = 0.0005
SILENT_SERVER_TIMEOUTS = 3
SILENT_SERVER_S = 2.5
DEAF_AT_FIRST_S = (4.0, 8.0, 16.0)  # how long each new connection in a row may ignore us
HANG_UPS_TO_LEARN = 2
HANG_UP_MEMORY = 1000  # connections; then the server is given another chance to keep one


class Channel:
    def __init__(
        self,
        host: Host,
        gate: Gate,
        line: Line,
        dialect: Dialect,
        stations: Mapping[int, Station],
        single_client: bool,
        on_role: Callable[[bool, bool], None],
    ) -> None:
        """`on_role` is told whether this side may write, and whether a new turn has begun."""
        self.port = Port(host, line)
        self.monitor = Monitor(dialect, stations, self._other_master_heard)
        self.has_own_path = not dialect.shared and not single_client  # so a standby can poll
        self.has_master = True
        self.leading = False
        self.turn = -math.inf  # the gate's `opens_at` when this side last had the bus
        self._host, self._gate, self._dialect, self._stations = host, gate, dialect, stations
        self._single_client = single_client
        self._on_role = on_role
        longest = max((s.longest_request for s in stations.values()), default=0)
        self.longest_wire_s = dialect.wire_s(longest)
        self._sent_until: float | None = None  # set while output may be queued in the kernel
        self._read_at = host.now()
        self._failures_counted = 0
        self._opening = self._replies = 0  # which connection this is, and its replies so far
        self._deaf_connections = self._hang_ups = 0
        gate.watch(self.port.waiter)

    async def await_turn(self, pause_s: float = 0.0) -> None:
        """Listen until the port is open, the line is free and the gate would let us through."""
        monitor, noise_limit = self.monitor, math.inf
        if (now := self._host.now()) - self._read_at > JUST_READ_S:
            self._take_input()
        while True:
            start = self._gate.next_chance(now, self.longest_wire_s, self.port.waiter)
            if self.has_own_path and self.has_master and not self._gate.is_open(now):
                start = now
            if start > now or not self.port.is_open:
                noise_limit = math.inf
                await self.listen(start if start > now else math.inf)
            elif monitor.pending:
                await self.listen(monitor.pending.deadline)
            else:  # endless noise must end in failed exchanges, not in an endless wait
                noise_limit = min(noise_limit, now + monitor.patience_s + monitor.gap_s)
                free_at = max(min(monitor.quiet_at, noise_limit), monitor.replied_at + pause_s)
                if now >= free_at:
                    break
                await self.listen(free_at)
            now = self._host.now()
        self._follow_gate(now)

    async def idle(self, deadline: float) -> None:
        """Listen once, but no longer than until this side becomes master."""
        now = self._host.now()
        if not self.leading:
            chance = self._gate.next_chance(now, self.longest_wire_s, self.port.waiter)
            deadline = min(deadline, chance)
        await self.listen(deadline)

    def send(self, station: Station, request: bytes) -> Exchange | None:
        now, wire_s = self._host.now(), self._dialect.wire_s(len(request))
        if self.has_own_path and self._dialect.only_reads(request):
            sent = self.port.write(request)
        elif self._gate.next_chance(now, wire_s) > now:
            return None
        else:
            sent = self._gate.write(self.port, request, wire_s)
            self._sent_until = now + wire_s
        if sent:
            return self.monitor.sent(request, self._host.now())
        if not self._server_hung_up():  # stalled or broken: that counts as a lost reply
            self.monitor.miss(station, now)
            self.monitor.quiet_at = now + self.monitor.patience_s
        return None

    async def finish(self, exchange: Exchange) -> None:
        while self.monitor.pending is exchange:
            await self.listen(exchange.deadline)
        if exchange.ok:
            self._sent_until = None
        else:
            self._discard_output()
            await self._recover()
        if self._hang_ups >= HANG_UPS_TO_LEARN and self._replies and self.port.is_open:
            self._hang_ups = (self._hang_ups + 1) % HANG_UP_MEMORY
            self.port.close()  # before the server does, and takes the next request with it

    async def _recover(self) -> None:
        monitor, now = self.monitor, self._host.now()
        deaf_s = DEAF_AT_FIRST_S[self._deaf_connections % len(DEAF_AT_FIRST_S)]
        limit_s = SILENT_SERVER_S if self._replies else deaf_s
        is_silent = now - max(monitor.silent_since, self.port.opened_at) > limit_s
        if self.port.over_tcp and is_silent and monitor.timeouts_in_a_row >= SILENT_SERVER_TIMEOUTS:
            monitor.timeouts_in_a_row = 0
            self._deaf_connections = 0 if self._replies else self._deaf_connections + 1
            self._replies = 0
            self.port.fail("connected, but nothing answers")
        elif self._dialect.late_replies:  # let a late reply pass before anything else is asked
            drained = now + monitor.patience_s / 4
            while self._host.now() < drained:
                await self.listen(drained)

    async def listen(self, deadline: float) -> None:
        """Wait once, until the deadline at the latest, and take in what has come."""
        now = self._host.now()
        deadline = min(deadline, now + LONGEST_WAIT_S)
        if self.monitor.pending:
            deadline = min(deadline, self.monitor.pending.deadline)
        if self._sent_until is not None:
            deadline = min(deadline, max(self._sent_until, self._gate.closes_at))
        if self._single_client and not self._gate.is_open(now) and not self._may_stay(now):
            self.port.close()
            self.port.problem = ""  # it is closed on purpose, and nothing more is known
            await self.port.waiter.wait(deadline)
        else:
            await self.port.wait(deadline)
        self._take_input()

    def _may_stay(self, now: float) -> bool:
        """A short lapse keeps the connection; a side that is no longer master gives it up."""
        return self.port.is_open and now < self._gate.closes_at + LONGEST_WAIT_S

    def _take_input(self) -> None:
        now, port, monitor = self._host.now(), self.port, self.monitor
        self._follow_gate(now)
        if self._sent_until is not None and now >= max(self._sent_until, self._gate.closes_at):
            self._discard_output()
        if port.openings != self._opening:
            self._opening, self._replies = port.openings, 0
        data = port.read()
        if now - self._read_at > FROZEN_S:
            data = b""
            monitor.forget()
        self._read_at, was_pending = now, monitor.pending
        monitor.feed(data, now)
        if data and was_pending and not monitor.pending:
            self._replies += 1
        if port.failures != self._failures_counted or port.hung_up:
            self._connection_ended(now)

    def _server_hung_up(self) -> bool:
        """Whether the server ended the connection after one reply, as some always do."""
        return self.port.over_tcp and not self.port.is_open and self._replies == 1

    def _connection_ended(self, now: float) -> None:
        self._failures_counted, self.port.hung_up = self.port.failures, False
        self.monitor.forget()
        if self._server_hung_up():
            self._hang_ups, self._replies = self._hang_ups + 1, 0
        else:
            self._hang_ups = 0
            for station in self._stations.values():
                self.monitor.miss(station, now)
        self.port.may_hang_up = self._hang_ups > 0

    def _follow_gate(self, now: float) -> None:
        leading = self._gate.is_open(now)
        is_new = leading and self.turn != self._gate.opens_at
        if is_new or leading != self.leading:
            self.leading, self.turn = leading, self._gate.opens_at if leading else self.turn
            self._on_role(leading, is_new)

    def _discard_output(self) -> None:
        self._sent_until = None
        self.port.discard()

    def _other_master_heard(self, now: float) -> None:
        if self._dialect.shared and self._gate.is_open(now):
            self._gate.rival_heard(now)
