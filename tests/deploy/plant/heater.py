"""A heater whose step hangs in one process, given a file named `hang-PID` or `stick-PID`."""

import os
import signal
import time
from pathlib import Path

from hotpair import Cycle, Program, setting, shown
from hotpair.io import Bun


class Heater(Program):
    heater: Bun
    steps: int = shown(0)
    note: str = shown('a "quoted" \\ нагрев\nin two lines')
    profile: tuple[int, ...] = shown(tuple(range(60)))  # more than is rendered at once
    level: float = setting(10.0, low=0, high=50, unit="%")

    def step(self, cycle: Cycle) -> None:
        while Path(f"hang-{os.getpid()}").exists():
            time.sleep(0.05)
        if Path(f"stick-{os.getpid()}").exists():  # as in a C library, where no limit reaches it
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
            time.sleep(3600)
        self.steps += 1
        self.heater.power = (self.steps % 100, self.level, 0.0)
        self.heater.contactor = True
