"""hotpair runs one control program on two PCs. These names are what a program needs."""

from hotpair.controller.blocks import OffDelay, OnDelay, Pid, Ramp, Sequence, Stopwatch, Tuning
from hotpair.controller.program import Cycle, Program, command, setting, shown
from hotpair.errors import Refused

__all__ = [
    "Cycle",
    "OffDelay",
    "OnDelay",
    "Pid",
    "Program",
    "Ramp",
    "Refused",
    "Sequence",
    "Stopwatch",
    "Tuning",
    "command",
    "setting",
    "shown",
]
