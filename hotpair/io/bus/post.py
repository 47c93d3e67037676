"""What a bus remembers of each station, to decide when it is served."""

import math

from hotpair.io.bus.dialect import Station
from hotpair.io.bus.monitor import subject
from hotpair.io.device.driver import Device
from hotpair.io.device.scan import Scan

RETRY_FAILED_S = 0.3
LONGEST_RETRY_S = 10.0
LIVE_SHARE = 2  # live stations get this many times the time that dead ones take
WATCHDOG_MARGIN = 1.1
TAKEOVER_S = 3.0
PAUSES_S = (0.0, 0.025, 0.05, 0.1, 0.2)
MISSES_TO_PAUSE = 2
UNLEARN_S = 300.0  # if no pause helps, so long before pauses are tried again


class Post:
    def __init__(self, address: int, station: Station, probe: bytes | None) -> None:
        self.address = address
        self.station = station
        self.probe = probe
        self.images = [device.image for device in station.devices]
        apart = isinstance(station, Device) and station.reports_writes and not station.cyclic
        # The driver, if its writes are apart from its scan. Any other scan is played whole.
        self.writer = station if isinstance(station, Device) and apart else None
        # Those whose drivers write whatever is published.
        self.unguarded = [d.image for d in station.devices if not d.reports_writes]
        self.unfinished: Scan | None = None  # its latest request was not answered
        self.retry_at = -math.inf
        self.retry_s = 0.0
        self.pause = Pause()
        self._watchdog_s = max(device.drops_outputs_after_s or 0.0 for device in station.devices)
        self._asked_at = -math.inf
        self._has_tripped = False
        self._left_since = self._left_at = -math.inf  # by the other side, as far as we were told
        self._inherited = False

    @property
    def failed(self) -> bool:
        return self.images[0].contact.failed

    def ignores(self, request: bytes) -> bool:
        """Whether it has left this request unanswered, and answered others since."""
        entry = self.images[0].contact.unanswered.get(subject(self.station, request))
        return bool(entry and entry.alone and not self.failed)

    def asked(self, now: float) -> None:
        self._asked_at = now

    def left_by_master(self, now: float) -> None:
        if now - self._left_at > TAKEOVER_S:
            self._left_since = now
        self._left_at = now

    def take_over(self, now: float) -> None:
        """A silence that the last master began goes on. Otherwise it may have asked just now."""
        self._inherited = now - self._left_at <= TAKEOVER_S
        self._asked_at = self._left_since if self._inherited else now

    def back_off(self, now: float, took_s: float, dead: int, live: int) -> None:
        fair_s = LIVE_SHARE * took_s * dead if live else 0.0
        self.retry_s = min(LONGEST_RETRY_S, max(RETRY_FAILED_S, fair_s))
        self.retry_at = now + self.retry_s

    def is_silenced(self, now: float) -> bool:
        """Whether it gets no request, so that its watchdog acts. That is needed only once."""
        if not self._watchdog_s:
            return False
        if not (self._inherited or any(image.ledger.needs_watchdog(now) for image in self.images)):
            self._has_tripped = False
            return False
        self._has_tripped |= now - self._asked_at > WATCHDOG_MARGIN * self._watchdog_s + 1
        self._inherited &= not self._has_tripped
        return not self._has_tripped

    def must_withhold(self) -> bool:
        """Whether a driver that writes whatever is published must now be shown nothing."""
        return not all(
            ledger.may_command
            or ledger.fallbacks is not None
            or (self.failed and ledger.wants_safety)
            for ledger in (image.ledger for image in self.unguarded)
        )


class Pause:
    """Learns how long a silence a unit needs before a request, from the requests it misses."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._misses = 0
        self._useless_until = -math.inf

    def note(self, now: float, silence_s: float, answered: bool) -> None:
        """`silence_s` went before a request, since the latest reply on the bus."""
        if silence_s > self.seconds + PAUSES_S[1] / 2:
            return
        self._misses = 0 if answered else self._misses + 1
        if self._misses >= MISSES_TO_PAUSE and now >= self._useless_until:
            self._misses = 0
            self.seconds = next((pause_s for pause_s in PAUSES_S if pause_s > self.seconds), 0.0)
            if not self.seconds:
                self._useless_until = now + UNLEARN_S

    def forget(self) -> None:
        self.seconds, self._misses = 0.0, 0
