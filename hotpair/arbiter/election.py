"""The UCR-2's decisions. Pure: frames, buttons and a time in; statuses out."""

import math
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

from hotpair.arbiter.frames import Report, Side, Status
from hotpair.errors import Refused

POWER_UP_S = 3.0
SWITCH_PAUSE_S = 20.0
INHIBIT_PAUSE_S = 5.0
DEFAULT_TIMEOUT_S = 1.0
DAMAGED_TO_FAULT = 3
IMMEDIATE_DIFFERENCE = 127


class Block(StrEnum):
    LEFT = "left"  # has the jumper, and is active after power-up
    RIGHT = "right"

    @property
    def other(self) -> "Block":
        return Block.RIGHT if self is Block.LEFT else Block.LEFT


@dataclass
class Link:
    heard_at: float
    timeout_s: float = DEFAULT_TIMEOUT_S
    collisions: int = 0
    inhibit: bool = False
    damaged_in_a_row: int = 0
    faulty: bool = True  # until its first good frame
    reported: bool = False  # in this round
    excused: bool = False  # in this silence


class Election:
    """Each method that takes a time returns the status to send to both sides, or None."""

    def __init__(self, now: float, master: Side | None = None, manual: bool = False) -> None:
        self.master = master
        self.manual = manual
        self.links = {side: Link(now) for side in Side}
        self.active: Block | None = None
        self.ready_at = dict.fromkeys(Block, now + POWER_UP_S)  # infinite while switched off
        self.switches = 0
        self.cause = "power-up"
        self._paused_until = -math.inf
        self._progress = Fraction()

    @property
    def inhibited(self) -> bool:
        return any(link.inhibit for link in self.links.values())

    def locked(self, now: float) -> bool:
        return self.inhibited or now < self._paused_until

    def status(self, now: float) -> Status | None:
        if self.active is None or self.master is None:
            return None
        faults = self.links[Side.A].faulty, self.links[Side.B].faulty
        right_block = self.active is Block.RIGHT
        return Status(self.master, *faults, self.manual, right_block, self.locked(now))

    # Links

    def receive(self, side: Side, report: Report | None, now: float) -> Status | None:
        """A frame from one side; None is a damaged one."""
        self._power_up(now)
        link = self.links[side]
        if report is None:
            link.damaged_in_a_row += 1
            if link.damaged_in_a_row >= DAMAGED_TO_FAULT and not link.faulty:
                self._fail(link, now)
                return self._decide(now)
            return None
        link.heard_at, link.damaged_in_a_row, link.faulty, link.reported = now, 0, False, True
        link.excused = False
        if report.cycle_ms is None:
            link.collisions = report.collisions
        else:
            link.timeout_s = 2 * report.cycle_ms / 1000
        self._set_inhibit(link, report.inhibit, now)
        return self._decide(now)

    def next_deadline(self) -> float:
        timeouts = [n.heard_at + n.timeout_s for n in self.links.values() if not n.faulty]
        return min(timeouts + ([] if self.active else [*self.ready_at.values()]), default=math.inf)

    def tick(self, now: float) -> Status | None:
        lost = [n for n in self.links.values() if not n.faulty and now >= n.heard_at + n.timeout_s]
        for link in lost:
            self._fail(link, now)
        self._power_up(now)
        return self._decide(now) if lost else None

    def excuse(self, now: float) -> None:
        """The arbiter itself stood still, so it cannot tell who else did: allow one more cycle."""
        for link in self.links.values():
            if not link.excused:
                link.heard_at, link.excused = max(link.heard_at, now - link.timeout_s / 2), True

    def _fail(self, link: Link, now: float) -> None:
        link.faulty, link.reported = True, False
        self._set_inhibit(link, False, now)

    def _set_inhibit(self, link: Link, inhibit: bool, now: float) -> None:
        if link.inhibit and not inhibit:
            self._pause(INHIBIT_PAUSE_S, now)
        link.inhibit = inhibit

    def _pause(self, seconds: float, now: float) -> None:
        self._paused_until = max(self._paused_until, now + seconds)

    def _power_up(self, now: float) -> None:
        if self.active is None and now >= min(self.ready_at.values()):
            self.active = min(Block, key=self.ready_at.__getitem__)
            for link in self.links.values():
                link.reported = False

    # Choosing

    def _decide(self, now: float) -> Status | None:
        alive = [side for side, link in self.links.items() if not link.faulty]
        if self.active is None or not alive:
            return None
        self.master = self.master or alive[0]
        whole_round = all(self.links[side].reported for side in alive)
        cause = self._reason_to_switch(self.master, whole_round, now)
        if cause:
            self._switch(self.master.other, cause, now)
        elif not whole_round:
            return None
        for link in self.links.values():
            link.reported = False
        return self.status(now)

    def _reason_to_switch(self, side: Side, whole_round: bool, now: float) -> str | None:
        master, standby = self.links[side], self.links[side.other]
        difference = master.collisions - standby.collisions
        if master.faulty and not self.manual:
            return "master lost" if self._loss_overrides(now) else None
        if self.manual or standby.faulty or self.locked(now):
            self._progress = Fraction()
        elif difference >= IMMEDIATE_DIFFERENCE:
            return "collisions"
        elif whole_round and difference > 0:
            self._progress += Fraction(1, self._rounds_to_switch(difference))
        elif whole_round and self._progress:
            self._progress = Fraction()
        return "collisions" if self._progress >= 1 else None

    def _rounds_to_switch(self, difference: int) -> int:
        return 3 if difference == 32 else math.ceil(64 / difference)  # the manual's table says 3

    def _loss_overrides(self, now: float) -> bool:
        """We read the manual so: losing the master overrides an inhibit and both pauses."""
        return True

    def _switch(self, side: Side, cause: str, now: float) -> None:
        self.master, self.cause, self._progress = side, cause, Fraction()
        self.switches += 1
        self._pause(SWITCH_PAUSE_S, now)

    # The front panel

    def set_manual(self, manual: bool, now: float) -> Status | None:
        self._require_active()
        self.manual = manual
        return self._decide(now)

    def choose(self, side: Side, now: float) -> Status | None:
        self._require_active()
        if not self.manual:
            raise Refused("the master buttons work in manual mode only; press `manual` first")
        if side is not self.master:
            self._switch(side, "button", now)
        return self.status(now)

    def change_block(self, now: float) -> Status | None:
        """The backup block takes over and resets the other: by its button, or on a failure."""
        active = self._require_active()
        if now < self.ready_at[active.other]:
            raise Refused(f"the {active.other} block is switched off or still starting")
        self.active = active.other
        self.ready_at[active] = now + POWER_UP_S
        self._pause(SWITCH_PAUSE_S, now)
        return None

    def power(self, block: Block, on: bool, now: float) -> Status | None:
        if on:
            self.ready_at[block] = min(self.ready_at[block], now + POWER_UP_S)
            return None
        if block is self.active and now >= self.ready_at[block.other]:
            self.change_block(now)
        elif block is self.active:
            self.active = None
        self.ready_at[block] = math.inf
        return None

    def _require_active(self) -> Block:
        if self.active is None:
            raise Refused("no block is active: the arbiter is starting or switched off")
        return self.active
