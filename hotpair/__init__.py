"""hotpair runs one control program on two PCs. These names are what a program needs."""

from hotpair.errors import Refused
from hotpair.program.alarms import Alarm
from hotpair.program.blocks import OffDelay, OnDelay, Pid, Ramp, Sequence, Stopwatch, Tuning
from hotpair.program.declarations import Cycle, Limits, Program, Unit, command, setting, shown

__all__ = [
    "Alarm",
    "Cycle",
    "Limits",
    "OffDelay",
    "OnDelay",
    "Pid",
    "Program",
    "Ramp",
    "Refused",
    "Sequence",
    "Stopwatch",
    "Tuning",
    "Unit",
    "command",
    "setting",
    "shown",
]
