"""A controller's side of the conversation with the arbiter. Pure."""

import math
from collections import deque

from hotpair.arbiter.framer import status_framer
from hotpair.arbiter.frames import Report, Side, Status

CYCLE_TIME_PERIOD_S = 1.0
LOST_AFTER_CYCLES = 5
PORT_CHECK_CYCLES = 5
FIRST_RETRY_S, LAST_RETRY_S = 3.0, 30.0  # of a port check that showed nothing
UNPLUGGED_S = 1.0  # a silence long enough for cables to have changed places


class ArbiterLink:
    """Chooses each frame, and works out what the statuses say about the wiring.

    A status does not say which port it was sent to. So a side that is not master keeps silent
    for a moment, at its start and after the link was out, and sees whose fault bit rises.
    """

    def __init__(self, side: Side, cycle_ms: int, now: float) -> None:
        self.status: Status | None = None
        self.heard_at = -math.inf
        self.on_own_port: bool | None = None
        self.damaged = 0
        self._side = side
        self._cycle_ms = cycle_ms
        self._cycle_s = cycle_ms / 1000
        self._framer = status_framer()
        self._told_cycle_at = -math.inf
        self._last: Report | None = None
        self._unanswered = 0
        self._silent_until = now + PORT_CHECK_CYCLES * self._cycle_s
        self._next_check_at = now
        self._retry_s = FIRST_RETRY_S
        self._wrong_signs = 0
        self._wrong_sign_at = -math.inf
        self._not_blamed_at = now
        self._rounds_s: deque[float] = deque(maxlen=8)

    def lost(self, now: float) -> bool:
        return now - self.heard_at > LOST_AFTER_CYCLES * max(self._cycle_s, self.other_cycle_s)

    def current(self, now: float) -> Status | None:
        return None if self.lost(now) else self.status

    @property
    def other_cycle_s(self) -> float:
        """Rounds go at the slower side's pace. Zero unless that is clearly not ours."""
        rounds = self._rounds_s
        if len(rounds) == rounds.maxlen and min(rounds) > 1.3 * self._cycle_s:
            return sorted(rounds)[len(rounds) // 2]
        return 0.0

    def frame(self, collisions: int, inhibit: bool, now: float) -> bytes | None:
        if now < self._silent_until:
            return None
        report, last = Report(collisions, None, inhibit), self._last
        unheard = self._unanswered > 2 or (self.status and self.status.faulty(self._side))
        due = unheard or now - self._told_cycle_at >= CYCLE_TIME_PERIOD_S
        # A cycle time takes a count's place, so it never displaces news or follows itself.
        if last is None or (due and last == report):
            report, self._told_cycle_at = Report(0, self._cycle_ms, inhibit), now
        self._last = report
        self._unanswered += 1
        return report.encode()

    def feed(self, data: bytes, now: float) -> list[Status | None]:
        statuses = self._framer.feed(data)
        for status in statuses:
            if status is None:
                self.damaged += 1
            else:
                self._take(status, now)
        return statuses

    def _take(self, status: Status, now: float) -> None:
        silence_s = now - self.heard_at
        if self.status and silence_s > UNPLUGGED_S + LOST_AFTER_CYCLES * self._cycle_s:
            self.on_own_port, self._next_check_at = None, now + UNPLUGGED_S
        if status.faulty_a or status.faulty_b:
            self._rounds_s.clear()
        elif self.status:
            self._rounds_s.append(silence_s)
        self.status, self.heard_at, self._unanswered = status, now, 0
        if now < self._silent_until or not status.faulty(self._side):
            self._not_blamed_at = now
        if now < self._silent_until:
            self._judge_port(status, now)

    def _judge_port(self, status: Status, now: float) -> None:
        mine, theirs = status.faulty(self._side), status.faulty(self._side.other)
        # One status may answer our last frame, and a stalled arbiter answers old ones in a burst.
        if theirs and not mine and now - self._wrong_sign_at > self._cycle_s / 2:
            self._wrong_signs, self._wrong_sign_at = self._wrong_signs + 1, now
        if mine and not theirs:
            self.on_own_port, self._silent_until = True, -math.inf
        elif self._wrong_signs >= 2:
            self.on_own_port, self._silent_until = False, -math.inf

    def check_port(self, now: float) -> bool:
        """Whether one begins. Call on a standby whose grants carry the master through it."""
        status = self.current(now)
        healthy = status and not status.faulty_a and not status.faulty_b
        if due := bool(self.on_own_port is None and healthy and now >= self._next_check_at):
            self._silent_until = now + PORT_CHECK_CYCLES * self._cycle_s
            self._next_check_at = self._silent_until + self._retry_s
            self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
            self._wrong_signs = 0
        return due

    def unheard_s(self, now: float) -> float:
        """For how long statuses have called this side faulty although it reports."""
        return now - self._not_blamed_at

    def checking(self, now: float) -> bool:
        return now < self._silent_until
