"""What a drill leaves behind: a recording, and the verdicts drawn from it. Times are in seconds."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from msgspec import Struct

from hotpair.arbiter.frames import Side
from hotpair.sim.wiring import Transmission

Trace = list[tuple[float, float]]  # each value holds until the next
Writer = Literal["A", "B", "either", "nobody"]


class Check(Struct, frozen=True):
    name: str
    passed: bool | None  # None: measured, but there is nothing to hold it against
    text: str
    nothing_to_judge: bool = False  # it could not have failed

    @classmethod
    def idle(cls, name: str, why: str) -> Self:
        return cls(name, None, why, nothing_to_judge=True)


def some(items: list[str]) -> str:
    return ", ".join(items[:4]) + (f" and {len(items) - 4} more" if len(items) > 4 else "")


class Phase(Struct):
    """From one act of a drill to the next, and what is expected in that time."""

    text: str
    start: float
    end: float
    writer: Writer
    gap_s: float  # allowed, beyond a bus's usual silence
    observed: list[Check] = []
    changes: int = 1  # of master, at most


class Recording(Struct):
    lease_s: float
    end: float = 0.0
    phases: list[Phase] = []
    sent: list[Transmission] = []  # every command, whether or not it arrived
    reached: dict[str, list[float]] = {}  # by bus: when a command reached its devices
    named: list[tuple[float, Side]] = []  # by the arbiter, in a status that reached a side
    redundant: list[tuple[float, bool]] = []
    analog: dict[str, Trace] = {}  # by DEVICE.OUTPUT
    largest_steps: dict[str, float] = {}  # what a failover may do to each of those
    switches: dict[str, Trace] = {}
    commands: dict[str, list[tuple[float, str]]] = {}  # one-shot, by device
    process: dict[str, Trace] = {}
    stall_s: float = 0.0  # the longest that the test machine kept the wires or a process waiting
    problem: str = ""  # why the drill could not be carried out
    logs: dict[str, str] = {}

    @property
    def first_fault_at(self) -> float:
        return self.phases[min(1, len(self.phases) - 1)].start

    def value_at(self, output: str, time: float) -> float:
        trace = self.analog.get(output) or self.switches[output]
        return trace[max(0, bisect_right(trace, time, key=lambda point: point[0]) - 1)][1]

    def at_work(self, time: float) -> list[str]:
        """The analog outputs whose drop to zero would count as a bump."""
        return [n for n in self.analog if abs(self.value_at(n, time)) > self.largest_steps[n]]

    def events(self) -> dict[str, list[tuple[float, str]]]:
        """What must happen exactly once: one-shot commands, and each change of a switch."""
        flips = {
            name: [(time, "on" if value else "off") for time, value in trace[1:]]
            for name, trace in self.switches.items()
        }
        return self.commands | flips

    def note_outputs(
        self, time: float, device: str, outputs: Mapping[str, Any], largest_step: float
    ) -> None:
        for name, value in flatten(device, outputs):
            is_switch = isinstance(value, bool)
            trace = (self.switches if is_switch else self.analog).setdefault(name, [])
            if not is_switch:
                self.largest_steps[name] = largest_step
            if not trace or trace[-1][1] != value:
                trace.append((time, float(value)))


def flatten(device: str, outputs: Mapping[str, Any]) -> Iterator[tuple[str, float | bool]]:
    """`power = (1, 2)` becomes `power_1` and `power_2`, as simulators name them."""
    for name, value in outputs.items():
        if isinstance(value, list | tuple):
            yield from flatten(device, {f"{name}_{n}": v for n, v in enumerate(value, 1)})
        elif isinstance(value, int | float):
            yield f"{device}.{name}", value


class Figures(Struct):
    """None where it could not be measured."""

    writers_at_a_time: int = 0
    gap_s: float | None = None
    largest_step: float | None = None
    commands_lost: int | None = None
    commands_repeated: int | None = None
    redundant_after_s: float | None = None


class Result(Struct):
    name: str
    expects: str
    passed: bool
    figures: Figures
    checks: list[Check]
    recording: Recording
    discarded: list[str] = []  # earlier attempts, which the test machine spoiled by stalling

    @property
    def failures(self) -> list[str]:
        return [f"{check.name}: {check.text}" for check in self.checks if check.passed is False]

    @property
    def not_judged(self) -> list[str]:
        return list(dict.fromkeys(check.name for check in self.checks if check.nothing_to_judge))
