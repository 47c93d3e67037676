"""The task that decides what is sent next on one bus. docs/delivery.md gives the rules.

Stations are visited in turn: a scan, and then the writes that are due. An urgent write goes ahead
of the next request of any scan. A standby on a shared line never gets its turn, and so listens.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, partial

from hotpair.host.address import Line
from hotpair.host.machine import Host
from hotpair.io.bus.channel import Channel
from hotpair.io.bus.dialect import Dialect
from hotpair.io.bus.gate import Gate
from hotpair.io.bus.monitor import subject
from hotpair.io.bus.outage import LEAST_STATIONS
from hotpair.io.bus.post import Post
from hotpair.io.bus.shares import SlowShare, WriteShare
from hotpair.io.device.contact import MISSES_TO_FAIL
from hotpair.io.device.driver import Device
from hotpair.io.device.scan import Scan, Write

IDLE_S = 0.05  # between scans in which nothing was asked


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
        self.left_alone: Collection[str] = ()  # by the master, so a standby must not poll them
        stations = dialect.stations(devices)
        self._channel = Channel(host, gate, line, dialect, stations, single_client, self._take_role)
        self.port, self.monitor = self._channel.port, self._channel.monitor
        self.longest_wire_s = self._channel.longest_wire_s
        self._host = host
        self._scan_s = scan_s
        self._least_scan_s = 0.0
        self._posts = [Post(at, station, dialect.probe(at)) for at, station in stations.items()]
        self._slow, self._writes = SlowShare(), WriteShare()
        self._urgent: dict[Post, None] = {}  # in the order in which they asked
        # Urgent visits spend it and other requests earn it, so they get at most half of the bus.
        self._credit = self._most_credit = 2 * len(self._posts)
        self._is_idle = False
        self._sent = 0
        for post in self._posts:
            for device in post.station.devices:
                device.image.ledger.on_urgent = partial(self._hurry, post)
                device.image.slow_turn = self._slow.asker(device.name)

    # For the cycle

    @property
    def has_master(self) -> bool:
        return self._channel.has_master

    @has_master.setter
    def has_master(self, runs: bool) -> None:
        self._channel.has_master = runs

    @property
    def keeps_silent(self) -> bool:
        """Whether a standby that could poll does not, so as to feed no watchdog."""
        is_left_alone = bool(self.left_alone) and all(
            d.name in self.left_alone for d in self.devices
        )
        return self._channel.has_own_path and (is_left_alone or not self.has_master)

    def settled(self, now: float) -> bool:
        """Whether every device has been read, has failed, or is not to be asked."""
        follows = self.monitor.follows(now)
        return all(
            (image.settled(now) and (follows or image.failed or not image.inputs))
            or self._is_left_alone(post, now)
            for post in self._posts
            for image in post.images
        )

    def silenced(self) -> Iterator[str]:
        now = self._host.now()
        for post in self._posts:
            if post.is_silenced(now):
                yield from (device.name for device in post.station.devices)

    @cached_property
    def unpolled(self) -> Sequence[Device]:
        """The devices of which a standby sees nothing."""
        if self.single_client or self.dialect.shared:
            return self.devices if self.single_client else ()
        return [d for d in self.devices if not d.image.inputs and not d.scan_sizes()]

    def leave_alone(self, names: Collection[str]) -> None:
        if names or self.left_alone:
            self.left_alone, now = names, self._host.now()
            for post in self._posts:
                if any(device.name in names for device in post.station.devices):
                    post.left_by_master(now)
                self._is_left_alone(post, now)

    def slow_to(self, scan_s: float) -> None:
        """Begin scans no more often than this. Urgent writes go out as ever."""
        self._least_scan_s = scan_s
        if self._is_idle:
            self.port.waiter.wake()

    def lag_s(self) -> float:
        """With a path for each side: how much later than usual one may notice a change."""
        extra_patience_s = self.monitor.patience_s - self.monitor.usual_patience_s
        retry_s = max(post.retry_s for post in self._posts)
        return retry_s + MISSES_TO_FAIL * extra_patience_s

    def outage_lag_s(self) -> float:
        """As `lag_s`, for noticing an outage. Failed units have no part in that."""
        extra_patience_s = self.monitor.patience_s - self.monitor.usual_patience_s
        return self._scan_s + LEAST_STATIONS * extra_patience_s

    def _hurry(self, post: Post) -> None:
        if self._channel.leading:
            self._urgent[post] = None
            if self._is_idle:
                self.port.waiter.wake()

    def _take_role(self, leading: bool, new_turn: bool) -> None:
        for post in self._posts:
            for image in post.images:
                image.ledger.leading = leading
                if new_turn:
                    image.now = self._host.now()
                    image.ledger.begin_turn()
            if new_turn:
                post.unfinished = None
                post.take_over(self._host.now())
                post.station.resume()

    # The task

    async def run(self) -> None:
        try:
            while True:
                await self._channel.await_turn()
                began, sent = self._host.now(), self._sent
                self._slow.begin_scan(began)
                self._writes.begin_scan()
                for post in self._posts:
                    await self._visit(post)
                least_s = self._scan_s if self._sent != sent else max(self._scan_s, IDLE_S)
                await self._rest(began, least_s)
        finally:
            self.port.close()

    async def _rest(self, began: float, least_s: float) -> None:
        turn = self._channel.turn
        while turn == self._channel.turn:
            if self._host.now() >= (until := began + max(least_s, self._least_scan_s)):
                return
            if self._urgent:
                self._credit = max(self._credit, 1)  # there is time to spare
                await self._serve_urgent()
            else:
                self._is_idle = True
                await self._channel.idle(until)
                self._is_idle = False

    def _is_left_alone(self, post: Post, now: float) -> bool:
        if self.left_alone and not self._channel.leading:
            is_left = any(device.name in self.left_alone for device in post.station.devices)
        else:
            is_left = post.is_silenced(now)
        for image in post.images:
            image.silenced = is_left
        return is_left

    async def _visit(self, post: Post) -> None:
        if self._urgent:
            await self._serve_urgent()
        began = self._host.now()
        if (began < post.retry_at and post.failed) or self._is_left_alone(post, began):
            return
        if self.monitor.is_queued(post.address, began):
            return
        await self._scan(post, interruptible=True)
        if post.writer and self._channel.leading and self._writes.admits(post):
            read_at, sent = self._host.now(), self._sent
            await self._play(post, post.writer.deliver_due(), probes=not post.failed)
            self._writes.took(post, self._host.now() - read_at if self._sent != sent else 0.0)
        if self.unpolled:
            self._fail_all_if_none_answers()
        if post.failed:
            now, dead = self._host.now(), sum(each.failed for each in self._posts)
            post.back_off(now, now - began, dead, len(self._posts) - dead)
            post.pause.forget()
        else:
            post.retry_s = 0.0

    def _fail_all_if_none_answers(self) -> None:
        """Where the standby cannot be asked for its view, one whole round of misses is proof."""
        outage, now = self.monitor.outage, self._host.now()
        if outage.stands(now) and all(
            p.failed or p.address in outage.addresses for p in self._posts
        ):
            for post in self._posts:
                for _ in range(0 if post.failed else MISSES_TO_FAIL):
                    self.monitor.miss(post.station, now)
            outage.end()

    async def _serve_urgent(self, but: Post | None = None) -> None:
        while self._credit > 0 and (post := next((p for p in self._urgent if p is not but), None)):
            del self._urgent[post]
            self._credit -= 1
            owes_safety = any(image.ledger.owes_safety for image in post.images)
            is_silenced = post.is_silenced(self._host.now()) and not owes_safety
            if is_silenced or not self._channel.leading:
                continue
            if post.writer:
                await self._play(post, post.writer.deliver_due(), probes=False)
            else:
                await self._scan(post, interruptible=False)

    async def _scan(self, post: Post, interruptible: bool) -> None:
        withheld = bool(post.unguarded) and post.must_withhold()
        for image in post.unguarded:
            image.withheld = withheld
        scan, resumed = post.unfinished or post.station.scan(), post.unfinished is not None
        post.unfinished = None
        is_blind = post.failed and bool(post.unguarded) and not withheld
        if await self._play(post, scan, not is_blind, interruptible, False if resumed else None):
            for image in post.images:
                image.scanned()
        for image in post.unguarded:
            image.withheld = False

    async def _play(
        self,
        post: Post,
        scan: Scan,
        probes: bool,
        interruptible: bool = False,
        ok: bool | None = None,
    ) -> bool:
        """Make the requests of a scan or of `deliver_due`. Returns whether it came to its end."""
        channel, turn = self._channel, self._channel.turn
        is_writing = post.writer is not None and not interruptible
        while True:
            await channel.await_turn(post.pause.seconds)
            if turn != channel.turn:
                return False
            if interruptible and self._urgent and self._credit > 0:
                sent = self._sent
                await self._serve_urgent(but=None if post.writer else post)
                if sent != self._sent:
                    continue
            if probes and post.probe and self.monitor.adrift and not post.ignores(post.probe):
                if not await self._exchange(post, post.probe):
                    return False
                continue
            if post.unguarded and not post.unguarded[0].withheld and post.must_withhold():
                return False
            if (request := self._next_request(post, scan, ok)) is None:
                return True
            if (ok := await self._exchange(post, request)) is None:
                return False
            if interruptible:
                self._credit = min(self._most_credit, self._credit + 1)
            if not ok and post.writer and not is_writing and post.images[0].misses:
                post.unfinished = scan  # a unit that may be dead gets one timeout a visit
                return False
            if not ok and is_writing and post.failed and not post.images[0].ledger.owes_safety:
                return False

    def _next_request(self, post: Post, scan: Scan, ok: bool | None) -> bytes | None:
        now = self._host.now()
        for image in post.images:
            image.now = now
        try:
            request = next(scan) if ok is None else scan.send(ok)
            while self._is_skipped(post, request, now):
                request = scan.send(False)
        except StopIteration:
            return None
        return request

    def _is_skipped(self, post: Post, request: bytes, now: float) -> bool:
        if not self._channel.leading:
            if not self.dialect.only_reads(request):
                return True
        elif isinstance(request, Write) or not post.writer:  # it may carry a command
            return False
        contact = post.images[0].contact
        return bool(contact.unanswered) and contact.rests(now, subject(post.station, request))

    async def _exchange(self, post: Post, request: bytes, again: bool = True) -> bool | None:
        """Whether a good reply came; None if the request was not sent."""
        silence_s = self._host.now() - self.monitor.replied_at
        if (exchange := self._channel.send(post.station, request)) is None:
            return None
        self._sent += 1
        post.asked(exchange.began)
        ledger = post.images[0].ledger
        if isinstance(request, Write):
            ledger.sent(request.outputs)
        await self._channel.finish(exchange)
        if exchange.ok or (exchange.silent and not post.failed):
            post.pause.note(exchange.began, silence_s, exchange.ok)
        if isinstance(request, Write):
            if not exchange.ok:
                ledger.unanswered(request.outputs, exchange.why)
        elif exchange.doubtful and post.writer and again:
            await self._channel.await_turn(post.pause.seconds)
            return await self._exchange(post, request, again=False)
        return exchange.ok
