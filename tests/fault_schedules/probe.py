"""A part added to a program, through which the checkers see what each step sees and wants."""

from contextvars import ContextVar

from hotpair import Cycle, Program, command, setting
from hotpair.sim import spend

BLOCK_BYTES = 2048

witness = ContextVar("witness", default=None)


class Probe(Program):
    dial: int = setting(0)
    marks: list[int] = []
    progress_s: float = 0.0  # how far this history has come
    led_at: float = 0.0  # the true time of the latest step that a master made in this history
    ballast: list[bytes] = []

    @command
    def mark(self, number: int, takes_s: float = 0.0) -> None:
        """Leave a mark in the state."""
        self.marks.append(number)
        spend(takes_s)

    @command
    def weigh(self, kib: int) -> None:
        """Make the state large. One block of it changes at each step."""
        self.ballast = [bytes([n]) * BLOCK_BYTES for n in range(kib * 1024 // BLOCK_BYTES)]

    def step(self, cycle: Cycle) -> None:
        if (watching := witness.get()) is None:
            return super().step(cycle)
        side, leads = watching.before_step(self)
        super().step(cycle)
        self.progress_s += cycle.dt_s
        if leads:
            self.led_at = watching.plant.now
        if self.ballast:
            turn = int(self.progress_s * 10)
            self.ballast[turn % len(self.ballast)] = turn.to_bytes(4) * (BLOCK_BYTES // 4)
        return watching.after_step(self, side, leads)
