"""Follows the exchanges on a bus, whoever makes them. Both sides count alike by sharing it."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hotpair.io.bus.dialect import Dialect, Frame, Kind, Station
from hotpair.io.bus.gate import ADAPTER_LATENCY_S
from hotpair.io.bus.noise import Noise
from hotpair.io.bus.outage import Outage
from hotpair.io.bus.punctuality import Punctuality
from hotpair.io.device.contact import MISSES_TO_FAIL
from hotpair.io.device.driver import Device
from hotpair.io.device.scan import BadReply, NoAnswer, Write

RESULTS = ("ok", "timeout", "garbled")
SILENCE = "it does not answer"
HISTORY = 1000
LATEST_REPLY_S = 1.0  # how far past its time a reply with no address is still looked out for
ACKNOWLEDGEMENT_BYTES = 2
MOST_OWED = 16
# A gateway serves its line one request at a time, and waits long for a dead unit.
GATEWAY_WAIT_S = 2.0
QUEUE_FACTOR = 2.2  # the other side's request for that unit may be ahead of ours
LONGEST_PATIENCE_S = 4.5
SLOW_MEMORY_S = 60.0


@dataclass(slots=True)
class Exchange:
    request: bytes
    began: float
    deadline: float
    own: bool
    echo_due: bool
    spoiled: bool = False
    held: Frame | None = None  # counts only if no second reply follows
    doubtful: bool = False  # its reply may be that to an earlier request
    ok: bool = False
    silent: bool = False
    why: str = ""  # what was wrong with its reply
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
        self.ended_at = -math.inf
        self.replied_at = -math.inf  # any reply, wrong and late ones too
        self.silent_since = math.inf  # when the present run of timeouts began
        self.timeouts_in_a_row = 0
        self.outage = Outage()
        self.noise = Noise()
        self._dialect = dialect
        self._stations = stations
        self._other_master_heard = other_master_heard
        self._framer = dialect.framer()
        self.gap_s = max(dialect.gap_s(), dialect.settings.pause_ms / 1000)
        self._probes = {address: dialect.probe(address) for address in stations}
        self._owed: deque[Exchange] = deque(maxlen=MOST_OWED)  # their replies may yet come
        # Replies name their station but not their request, and no probe can tell them apart.
        self._anonymous_within_station = dialect.late_replies and not any(self._probes.values())
        self._is_gateway = not dialect.shared and len(stations) > 1
        self._latest = (b"", b"")  # a request and its reply
        self._replies: dict[bytes, bytes] = {}
        self._punctuality = Punctuality(dialect.wire_s)
        self._slow_until = -math.inf
        self._snapshots: dict[str, dict[str, Any]] = {}
        self._echoes = False
        self._straggler_until = -math.inf
        self.patience_s = self.usual_patience_s = (
            dialect.settings.reply_ms / 1000
            + dialect.wire_s(dialect.longest_frame)
            + ADAPTER_LATENCY_S
        )
        scan_s = (dialect.settings.scan_ms or 0) / 1000
        stale_s = min((d.image.stale_s for s in stations.values() for d in s.devices), default=0)
        self._longest_lull_s = max(stale_s / 2, scan_s + self.gap_s + 1.0)

    def follows(self, now: float) -> bool:
        """Whether this side keeps up with the bus, so that its image is as fresh as it can be."""
        return now - self.ended_at <= self._longest_lull_s + 2 * self.patience_s

    def is_queued(self, address: int, now: float) -> bool:
        """Whether a request to it may still lie in a gateway, where more would only pile up."""
        return self._gateway_may_be_waiting(now) and self._is_owed(address)

    def _is_owed(self, address: int) -> bool:
        """Whether it has been asked during the present silence."""
        return any(
            owed.began >= self.silent_since and self._dialect.address_of(owed.request) == address
            for owed in self._owed
        )

    def _gateway_may_be_waiting(self, now: float) -> bool:
        return self._is_gateway and 0 <= now - self.silent_since < GATEWAY_WAIT_S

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
            rest_s = ADAPTER_LATENCY_S if self._framer.mid_frame else 0.0
            self.quiet_at = now + self.gap_s + rest_s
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
        if frame.kind is Kind.REQUEST and self._dialect.shared:
            self._take_request(frame, now)
        elif pending is None:
            self.adrift = True
            self._take_stray(frame, now)
        elif frame.kind is Kind.NOISE:
            pending.spoiled = True
        elif self._dialect.answers(pending.request, frame):
            self._take_reply(pending, frame, now)
        else:
            self._take_stray(frame, now)

    def _take_reply(self, pending: Exchange, frame: Frame, now: float) -> None:
        anonymous_data = frame.address is None and len(frame.data) > ACKNOWLEDGEMENT_BYTES
        if pending.held:
            pending.spoiled = True
        elif not pending.own and not self._is_in_time(pending, frame, now):
            self.pending = None  # no verdict: the device may well have answered
        elif anonymous_data and now < self._straggler_until:
            pending.held = frame
        elif self._owed and (earlier := self._also_answered(pending, frame, now)):
            # If it is the late one, ours may be just as late: let that pass too.
            pending.held, pending.doubtful = frame, True
            pending.deadline = max(pending.deadline, now + min(now - earlier.began, LATEST_REPLY_S))
        elif self._anonymous_within_station and self._may_be_double(pending, frame):
            pending.held, pending.doubtful = frame, True
        else:
            self._note_delay(now - pending.began, now)
            self._end(pending, frame, now)

    def _is_in_time(self, overheard: Exchange, frame: Frame, now: float) -> bool:
        if frame.address is not None and not self._anonymous_within_station:
            return True
        return self._punctuality.believes(overheard.request, frame.data, now - overheard.began)

    def _may_be_double(self, pending: Exchange, frame: Frame) -> bool:
        """Whether this is the previous request's reply once more, and would change a value."""
        (request, reply), self._latest = self._latest, (pending.request, frame.data)
        is_copy = frame.data == reply and pending.request != request
        if is_copy and frame.data != self._replies.get(pending.request):
            return True
        if len(self._replies) >= HISTORY:
            self._replies.clear()
        self._replies[pending.request] = frame.data
        return False

    def _also_answered(self, pending: Exchange, frame: Frame, now: float) -> Exchange | None:
        """An earlier, different request to which this may be the late reply."""
        if not self._anonymous_within_station:
            return None
        if now - self._owed[-1].deadline > LATEST_REPLY_S:
            self._owed.clear()
        rivals = [e for e in self._owed if self._dialect.answers(e.request, frame)]
        if not (others := [e for e in rivals if e.request != pending.request]):
            if rivals:  # whichever of the two this answers, one more reply may come
                rivals[-1].deadline = now
            return None
        for exchange in rivals:
            self._owed.remove(exchange)
        return others[-1]

    def _take_stray(self, frame: Frame, now: float) -> None:
        if frame.kind is not Kind.REPLY:
            return
        if self._dialect.shared:
            if frame.address is None and len(frame.data) > ACKNOWLEDGEMENT_BYTES:
                self._straggler_until = now + LATEST_REPLY_S  # a unit may answer twice
        elif late := next((e for e in self._owed if self._dialect.answers(e.request, frame)), None):
            self._owed.remove(late)
            self.outage.end()
            self.replied_at, self.silent_since, self.timeouts_in_a_row = now, math.inf, 0
            self._note_delay(now - late.began, now)
            if self.pending:
                self.pending.deadline = now + self.patience_s

    def _note_delay(self, delay_s: float, now: float) -> None:
        """Where replies say what they answer, a slow server is given the time that it needs."""
        if delay_s > self.usual_patience_s and not self._dialect.shared:
            needed_s = min(LONGEST_PATIENCE_S, QUEUE_FACTOR * delay_s)
            self.patience_s = max(self.patience_s, needed_s)
            self._slow_until = now + SLOW_MEMORY_S
        elif now > self._slow_until:
            self.patience_s = self.usual_patience_s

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
        self.noise.note(now, exchange.spoiled)
        if not self.follows(exchange.began):
            for each in self._stations.values():
                for device in each.devices:
                    device.image.lost_track()
        self.ended_at = now
        address = self._dialect.address_of(exchange.request)
        if (station := self._stations.get(address)) is None:
            return
        is_probe = exchange.request == self._probes[address]  # a name is not yet data
        returning = station.devices[0].image.failed
        for device in station.devices:
            device.image.attend(now)
        if reply and not exchange.spoiled and not exchange.doubtful:
            self._hear(station, exchange, reply, returning and not is_probe)
        exchange.silent = reply is None and not exchange.spoiled
        self.results["ok" if exchange.ok else "timeout" if exchange.silent else "garbled"] += 1
        if exchange.silent:
            self.timeouts_in_a_row += 1
            self.silent_since = min(self.silent_since, exchange.began)
        else:
            self.replied_at, self.silent_since, self.timeouts_in_a_row = now, math.inf, 0
        if exchange.ok:
            self.answered_at = now
            self.outage.end()
            self.adrift &= exchange.own and reply is not None and reply.address is None
            for device in station.devices:
                contact = device.image.contact
                name = subject(station, exchange.request) if contact.unanswered else ""
                if is_probe:
                    contact.unanswered.pop(name, None)
                    continue
                if contact.misses:
                    device.image.ledger.heard_again(now - contact.heard_at)
                contact.heard(now, name)
        elif not exchange.doubtful:
            self._failed(station, exchange, reply is None, is_probe, now)

    def _hear(self, station: Station, exchange: Exchange, reply: Frame, returning: bool) -> None:
        try:
            station.hear(exchange.request, reply.data)
        except NoAnswer as error:
            exchange.why = str(error) if SILENCE in str(error) else f"{SILENCE}: {error}"
        except BadReply as error:
            exchange.why = f"it answers wrongly: {error!s:.100}".removesuffix(": ")
        else:
            exchange.ok = True
            for device in station.devices:
                if returning:
                    device.image.restarted()
                exchange.outputs[device.name] = self._snapshot(device.name, device.image.seen)

    def _snapshot(self, name: str, seen: dict[str, Any]) -> dict[str, Any]:
        if self._snapshots.get(name) != seen:
            self._snapshots[name] = seen.copy()
        return self._snapshots[name]

    def _failed(
        self, station: Station, exchange: Exchange, is_owed: bool, is_probe: bool, now: float
    ) -> None:
        self.adrift |= not is_probe  # a late name carries its address, and misleads nobody
        if is_owed:
            self._owed.append(exchange)
            if (
                any(self._probes.values())
                and not is_probe
                and not isinstance(exchange.request, Write)
            ):
                self._straggler_until = now + LATEST_REPLY_S
        if not station.devices[0].image.failed:
            self.outage.missed(self._dialect.address_of(exchange.request), exchange.began)
        may_be_queued = self._gateway_may_be_waiting(now)
        name = subject(station, exchange.request)
        for device in station.devices:
            contact = device.image.contact
            is_overdue = now - contact.heard_at > contact.stale_s  # whatever the gateway waits for
            contact.missed(now, name, exchange.why, may_fail=is_overdue or not may_be_queued)
        if self._is_gateway and now - self.silent_since >= GATEWAY_WAIT_S:
            for address, other in self._stations.items():  # the whole path is dead: say so at once
                for _ in range(MISSES_TO_FAIL if self._is_owed(address) else 0):
                    self.miss(other, now)

    @staticmethod
    def miss(station: Station, now: float) -> None:
        """A request could not even be made."""
        for device in station.devices:
            device.image.contact.missed(now, "", "")


def subject(station: Station, request: bytes) -> str:
    return station.subject_of(request) if isinstance(station, Device) else ""
