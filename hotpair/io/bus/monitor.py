"""Follows the exchanges on a bus, whoever makes them. Both sides count alike by sharing it."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hotpair.io.bus.dialect import Dialect, Frame, Kind, Station
from hotpair.io.bus.gate import ADAPTER_LATENCY_S
from hotpair.io.device.scan import BadReply

RESULTS = ("ok", "timeout", "garbled")
HISTORY = 1000
LATEST_REPLY_S = 1.0  # how far past its time a reply with no address is still looked out for
ACKNOWLEDGEMENT_BYTES = 2


@dataclass
class Exchange:
    request: bytes
    began: float
    deadline: float
    own: bool
    echo_due: bool
    spoiled: bool = False
    held: Frame | None = None  # counts only if no second reply follows
    ok: bool = False
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)  # as it showed them


class Monitor:
    def __init__(
        self,
        dialect: Dialect,
        stations: Mapping[int, Station],
        other_master_heard: Callable[[float], None],
    ) -> None:
        self.pending: Exchange | None = None
        self.adrift = False  # a late reply may be on its way
        self.quiet_at = -math.inf
        self.answered_at = -math.inf
        self.requested_at = -math.inf  # by the other side
        self.results: Counter[str] = Counter(dict.fromkeys(RESULTS, 0))
        self.history: deque[Exchange] = deque(maxlen=HISTORY)
        self.timeouts_in_a_row = 0
        self._dialect = dialect
        self._stations = stations
        self._other_master_heard = other_master_heard
        self._framer = dialect.framer()
        self._gap_s = dialect.gap_s()
        self._echoes = False
        self._straggler_until = -math.inf
        self.patience_s = (
            dialect.settings.reply_ms / 1000
            + dialect.wire_s(dialect.longest_frame)
            + ADAPTER_LATENCY_S
        )

    def sent(self, request: bytes, now: float) -> Exchange:
        self._framer.reset()
        self._framer.sent(request)
        deadline = now + self._dialect.wire_s(len(request)) + self.patience_s
        self.pending = Exchange(request, now, deadline, own=True, echo_due=self._dialect.shared)
        return self.pending

    def feed(self, data: bytes, now: float) -> None:
        if data:
            for frame in self._framer.feed(data):
                self._take(frame, now)
            self.quiet_at = now + self._gap_s + ADAPTER_LATENCY_S * self._framer.mid_frame
        elif now >= self.quiet_at + self.patience_s:
            self._framer.reset()
        if self.pending and now >= self.pending.deadline:
            self._framer.reset()
            self._end(self.pending, self.pending.held, now)

    def forget(self) -> None:
        """Input was lost: nothing can be concluded about the exchange under way."""
        self._framer.reset()
        self.adrift |= self.pending is not None
        self.pending = None

    def _take(self, frame: Frame, now: float) -> None:
        pending = self.pending
        if frame.kind is Kind.REQUEST:
            self._take_request(frame, now)
        elif pending is None:
            self.adrift = True
        elif frame.kind is Kind.NOISE:
            pending.spoiled = True
        elif self._dialect.answers(pending.request, frame):
            self._take_reply(pending, frame, now)

    def _take_reply(self, pending: Exchange, frame: Frame, now: float) -> None:
        anonymous_data = frame.address is None and len(frame.data) > ACKNOWLEDGEMENT_BYTES
        if pending.held:
            pending.spoiled = True
        elif anonymous_data and now < self._straggler_until:
            pending.held = frame
        else:
            self._end(pending, frame, now)

    def _take_request(self, frame: Frame, now: float) -> None:
        pending = self.pending
        if pending and pending.echo_due:
            pending.echo_due = False
            if frame.data == pending.request:
                self._echoes = True
                return
            if self._echoes and len(frame.data) == len(pending.request):
                pending.spoiled = True  # our own echo, damaged
                return
        if pending and not pending.own:
            self._end(pending, pending.held, now)
        self.pending = Exchange(frame.data, now, now + self.patience_s, own=False, echo_due=False)
        self.requested_at = now
        self._other_master_heard(now)

    def _end(self, exchange: Exchange, reply: Frame | None, now: float) -> None:
        self.pending = None
        self.history.append(exchange)
        address = self._dialect.address_of(exchange.request)
        if (station := self._stations.get(address)) is None:
            return
        for device in station.devices:
            device.image.attend(now)
        if reply and not exchange.spoiled:
            try:
                station.hear(exchange.request, reply.data)
                exchange.ok = True
                exchange.outputs = {d.name: dict(d.image.seen) for d in station.devices}
            except BadReply:
                pass
        silent = reply is None and not exchange.spoiled
        self.results["ok" if exchange.ok else "timeout" if silent else "garbled"] += 1
        self.timeouts_in_a_row = self.timeouts_in_a_row + 1 if silent else 0
        probe = self._dialect.probe(address)
        if reply is None and probe and exchange.request != probe:
            self._straggler_until = now + LATEST_REPLY_S
        if not exchange.ok:
            self.adrift = True
            self.miss(station)
            return
        self.answered_at = now
        self.adrift = self.adrift and exchange.own and reply is not None and reply.address is None
        if exchange.request != probe:  # a name is not yet data
            for device in station.devices:
                device.image.misses = 0

    @staticmethod
    def miss(station: Station) -> None:
        for device in station.devices:
            device.image.misses += 1
