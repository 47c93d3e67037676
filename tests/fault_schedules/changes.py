"""Every acknowledged change is in force, or is named as lost; no batch goes back unannounced."""

import math

import trio

from fault_schedules.checker import Checker, log
from hotpair.controller.messages import Order

SET_BACK_S = 3.0  # a checkpoint may be this much older than the last step, beyond a few cycles


class Changes(Checker):
    def __init__(self, faults, findings):
        super().__init__(faults, findings)
        self._numbers = iter(range(1, 1000))
        self._acknowledged = []  # (the order, when, whether it came with a warning)
        self._turns = trio.Lock()  # two settings at once could be made in either order
        self._progress_s = 0.0
        self._set_backs = []  # (when, by how much)
        self._announced_at = -math.inf

    async def make_one(self, side=None):
        """As an operator would, at either side."""
        async with self._turns:
            if (side := side or self.faults.pick("A", "B")) not in self.plant.controllers:
                return
            order = self._next_order()
            with trio.move_on_after(5 + 10 * self.cycle_s):
                answer = await self.plant.controllers[side].desk.submit(order)
                log.info("%s at %s: %s", order.value, side, answer)
                if answer.outcome == "done":
                    self.tally["changes acknowledged"] += 1
                    self._acknowledged.append((order, self.plant.now, bool(answer.warnings)))

    def _next_order(self):
        number = next(self._numbers)
        if self.faults.pick(True, False, False):
            return Order(id=f"n{number}", action="set", name="dial", value=number)
        arguments = {"number": number, "takes_s": self.faults.pick(0, 0, 0, 3 * self.cycle_s)}
        return Order(id=f"n{number}", action="command", name="mark", value=arguments)

    def before_step(self, program, side, leads):
        if not leads:
            return
        if len(set(program.marks)) < len(program.marks):
            self.fail(f"a command ran twice: {program.marks}")
        for order, _, warned in self._acknowledged:
            on_two_disks = not warned and not self.faults.emptied
            if on_two_disks and not _in_force(order, program):
                self.fail(f"{order.name} {order.value} was done on both sides; {side} lacks it")

    def after_step(self, program, side, leads):
        """A step that never ends has steered nothing, so it has set no batch back."""
        if not leads:
            return
        if (lost_s := self._progress_s - program.progress_s) > SET_BACK_S + 10 * self.cycle_s:
            self._set_backs.append((self.plant.now, lost_s))
        self._progress_s = program.progress_s

    def look(self):
        if "state_origin" in self.plant.problems():
            self._announced_at = self.plant.now

    def conclude(self):
        # With the only copy gone, no side can know what it held.
        disk_failed = any(each.name == "disk" for each in self.faults.handicaps)
        copies_gone = max(len(self.faults.emptied), disk_failed)
        for order, at, warned in self._acknowledged:
            if not _in_force(order, self.plant.program) and copies_gone < (1 if warned else 2):
                self._expect_word(at, f"{order.name} {order.value} was done, and is lost")
        for at, lost_s in self._set_backs if not copies_gone else ():
            self._expect_word(at, f"the batch went back by {lost_s:.1f} s at {at:.2f}")

    def _expect_word(self, since, loss):
        self.tally["losses checked for a word"] += 1
        if self._announced_at < since:
            self.fail(f"{loss}, and no problem said so")


def _in_force(order, program):
    if order.action == "set":
        return program.dial >= order.value  # or a later one is
    return order.value["number"] in program.marks
