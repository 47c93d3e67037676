"""What the four checkers of promises share. None reads a controller's insides: they have the
simulators, the schedule's own faults, what a side says, and what a program's step can see."""

import logging

log = logging.getLogger("schedule")


class Checker:
    def __init__(self, faults, findings):
        self.faults, self.plant, self.tally = faults, faults.plant, faults.tally
        self.cycle_s = self.plant.plant.cycle_s
        self._findings = findings

    def before_step(self, program, side, leads):
        """`leads` is whether that side is master."""

    def after_step(self, program, side, leads):
        """Only if the step succeeded."""

    def look(self):
        """Once a cycle, while a side runs."""

    def conclude(self):
        """When the pair is whole again."""

    def fail(self, text):
        """An exception here would pass for a failure of the program."""
        log.error("%s", text)
        self._findings.append(f"at {self.plant.now:.2f}: {text}")
