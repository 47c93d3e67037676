"""A pair rides out a failing step, which a test would not notice without a warning."""

import warnings

from hotpair.arbiter.frames import Side
from hotpair.program.runner import Runner
from hotpair.sim.host import VirtualHost


class StepFailed(UserWarning):
    """A step failed in a simulated pair."""


class FailureWatch:
    """Warns once for each unit and kind of error."""

    def __init__(self) -> None:
        self._warned_of: set[tuple[str, type]] = set()

    def look(self, side: Side, host: VirtualHost, runner: Runner) -> None:
        if not host.alive:  # a kill ends a step too
            return
        for unit, failure in runner.failures.items():
            if (kind := (unit, type(failure.error))) not in self._warned_of:
                self._warned_of.add(kind)
                text = f"a step failed at side {side}: {failure}\n{failure.traceback}"
                warnings.warn(text.strip(), StepFailed, stacklevel=1)
