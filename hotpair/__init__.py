"""hotpair runs one control program on two PCs. These names are what a program needs."""

from hotpair.errors import Refused
from hotpair.program.blocks import OffDelay, OnDelay, Pid, Ramp, Sequence, Stopwatch, Tuning
from hotpair.program.declarations import Cycle, Program, command, setting, shown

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
