"""Draws a drill's verdicts from its recording. Pure."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from functools import cached_property
from itertools import pairwise

from hotpair.drill.verdict.evidence import Check, Figures, Phase, Recording, Result, Trace, some
from hotpair.sim import verdict

ONE_WRITER = "one writer"
REGULAR_S = 2.0  # beyond a lease: a bus that is commanded less often than this shows no gap
SLIP_S = 3.0  # how far two runs of a program may drift apart with no fault at all
SCAN_S = 0.5  # an output may wait this long for its turn on the bus
BLIP_S = 1.0
STOP = "stop"  # it makes safe, so it is rightly repeated to a unit that is not heard


def usual_silences(reference: Recording) -> dict[str, float]:
    """For each bus that is commanded regularly, its longest silence when nothing is wrong."""
    longest = {
        bus: _longest_silence(times, 0.0, reference.end) for bus, times in reference.reached.items()
    }
    regular = {bus: s for bus, s in longest.items() if s <= REGULAR_S + reference.lease_s}
    return {bus: s for bus, s in regular.items() if reference.reached[bus]}


def _longest_silence(times: list[float], start: float, end: float) -> float:
    inside = times[bisect_left(times, start) : bisect_right(times, end)]
    return max(b - a for a, b in pairwise([start, *inside, end]))


def _swing(trace: Trace, start: float, end: float, within_s: float) -> float:
    """The most that an output moves in any `within_s` that ends between `start` and `end`."""
    times, most = [time for time, _ in trace], 0.0
    for index in range(bisect_left(times, start), bisect_right(times, end)):
        time, value = trace[index]
        earlier = trace[max(0, bisect_left(times, time - within_s) - 1) : index]
        most = max([most, *(abs(value - before) for _, before in earlier)])
    return most


class Judge:
    """`reference` is the same program left alone or, if `live`, the time before the drill.

    With `reacts`, the program has cause to take another course than it does there.
    """

    def __init__(
        self, recording: Recording, reference: Recording, reacts: bool = False, live: bool = False
    ) -> None:
        self._run = recording
        self._reference = reference
        self._reacts = reacts
        self._live = live
        self._usual = usual_silences(reference)
        self._figures = Figures()

    def result(self, name: str, expects: str) -> Result:
        run, checks = self._run, [self._writers()]
        if run.problem:
            checks.append(Check("carried out", False, run.problem))
        else:
            checks += [self._master(), self._gap(), self._steps()]
            checks += [self._blips() if self._live else self._commands(), self._redundancy()]
        checks += [check for phase in run.phases for check in phase.observed]
        passed = all(check.passed is not False for check in checks)
        return Result(name, expects, passed, self._figures, checks, run)

    def _writers(self) -> Check:
        run = self._run
        offences = verdict.overlaps(run.sent, run.lease_s, () if self._live else run.named)
        if not self._live:  # there, `named` is polled too coarsely
            offences += verdict.usurpations(run.sent, run.named, run.lease_s + run.stall_s)
        self._figures.writers_at_a_time = 2 if offences else min(1, len(run.sent))
        if offences:
            text = f"{len(offences)} commands were out of turn, the first at {min(offences):.3f} s"
            return Check(ONE_WRITER, False, text)
        if not run.sent:
            return Check.idle(ONE_WRITER, "no command was seen")
        return Check(ONE_WRITER, True, f"none of {len(run.sent)} commands was out of turn")

    def _master(self) -> Check:
        takeovers = verdict.takeovers(self._run.sent)
        for number, phase in enumerate(self._run.phases):
            if wrong := self._wrong_master(phase, takeovers):
                return Check("master", False, f"in step {number}, {wrong}")
        text = ", ".join(f"{each.side} took over at {each.time:.2f} s" for each in takeovers)
        if not self._run.sent:
            return Check.idle("master", "no command was seen")
        return Check("master", True, text or "it did not change")

    def _wrong_master(self, phase: Phase, takeovers: list[verdict.Takeover]) -> str | None:
        sent = [each for each in self._run.sent if phase.start <= each.time < phase.end]
        changes = [each.side for each in takeovers if phase.start <= each.time < phase.end]
        if phase.writer == "nobody":
            late = sent and sent[-1].time > phase.start + phase.gap_s
            return f"{sent[-1].side} wrote although no side may" if late else None
        if not sent:
            due = phase.end - phase.start > min(self._usual.values(), default=math.inf)
            return "no side wrote" if due else None
        if len(changes) > phase.changes:
            return f"the master changed {len(changes)} times"
        if phase.writer not in ("either", sent[-1].side):
            return f"{sent[-1].side} wrote, and {phase.writer} should have"
        return None

    def _gap(self) -> Check:
        run = self._run
        gaps = [
            (_longest_silence(run.reached.get(bus, []), p.start, p.end), usual + p.gap_s, bus, n)
            for n, p in enumerate(run.phases)
            for bus, usual in self._usual.items()
            if p.writer != "nobody"
        ]
        if not gaps:
            return Check.idle("gap", "no bus is commanded regularly enough to show one")
        self._figures.gap_s = max(
            _longest_silence(run.reached.get(bus, []), run.phases[0].start, run.end)
            for bus in self._usual
        )
        gap, limit, bus, number = max(gaps, key=lambda g: (g[0] > g[1], g[0]))
        text = f"{gap * 1000:.0f} ms on bus {bus} in step {number}; {limit * 1000:.0f} ms allowed"
        if any(phase.writer == "nobody" for phase in run.phases):
            text += f"; {self._figures.gap_s:.1f} s with the time in which no side may write"
        return Check("gap", gap <= limit, text)

    @property
    def _slip_s(self) -> float:
        return SLIP_S + self._run.lease_s + (self._figures.gap_s or 0.0)

    def _steps(self) -> Check:
        run, steps = self._run, []
        within_s, slip_s = (self._figures.gap_s or run.lease_s) + SCAN_S, self._slip_s
        until = math.inf if self._live else self._reference.end - slip_s
        for name, trace in run.analog.items():
            for (_, before), (time, value) in pairwise(trace):
                if run.first_fault_at <= time <= until and (
                    not self._live or self._near_takeover(time)
                ):
                    steps.append((abs(value - before), time, name))
        self._figures.largest_step = max(steps, default=(0.0,))[0] if run.analog else None

        def allowed(time: float, name: str) -> float:
            span = (-math.inf, math.inf) if self._live else (time - slip_s, time + slip_s)
            own = _swing(self._reference.analog.get(name, []), *span, within_s)
            return run.largest_steps[name] + own

        bumps = [s for s in steps if s[0] > run.largest_steps[s[2]] and s[0] > allowed(*s[1:])]
        if self._live and not self._takeovers:
            return Check.idle("output step", "the master did not change")
        moments = self._takeovers or [run.first_fault_at]
        if not bumps and not any(run.at_work(time - run.lease_s) for time in moments):
            return Check.idle("output step", "no analog output was far enough from zero to bump")
        if not steps:
            return Check("output step", True, "no analog output moved")
        size, time, name = max(bumps or steps)
        text = f"{name} moved by {size:.3g} at {time:.2f} s"
        if self._reacts:
            return Check("output step", None, f"{text}; the program may react to this fault")
        return Check("output step", not bumps, f"{text}; {allowed(time, name):.3g} allowed")

    @cached_property
    def _takeovers(self) -> list[float]:
        return [each.time for each in verdict.takeovers(self._run.sent)]

    def _near_takeover(self, time: float) -> bool:
        return any(abs(time - each) <= BLIP_S for each in self._takeovers)

    @property
    def _any_switch_on(self) -> bool:
        return any(value for trace in self._run.switches.values() for _, value in trace)

    def _commands(self) -> Check:
        end = min(self._run.end, self._reference.end - self._slip_s)
        lost: list[str] = []
        repeated: list[str] = []
        total, expected = 0, self._reference.events()
        for name, events in self._run.events().items():
            given, known = [text for t, text in events if t <= end], expected.get(name, [])
            total += len(given)
            due = Counter(text for time, text in known if time <= end - self._slip_s)
            possible = Counter(text for time, text in known if time <= end + self._slip_s)
            missing, extra = due - Counter(given), Counter(given) - possible
            if self._reacts:  # on another course, only the same thing twice running is telling
                twice = Counter(a for a, b in pairwise(given) if a == b != STOP)
                missing, extra = Counter(), extra & twice
            lost += [f"{name} {text}" for text in missing.elements()]
            repeated += [f"{name} {text}" for text in extra.elements()]
        self._figures.commands_lost = None if self._reacts else len(lost)
        self._figures.commands_repeated = len(repeated)
        found = [f"lost: {some(lost)}"] * bool(lost)
        found += [f"repeated or uncalled for: {some(repeated)}"] * bool(repeated)
        if not found and not total and (self._reacts or not self._any_switch_on):
            return Check.idle("commands", "no one-shot command was given, and no switch changed")
        fine = "none repeated" if self._reacts else "as in the undisturbed run"
        text = "; ".join(found) or f"{total} one-shot commands and switch changes, {fine}"
        return Check("commands", not found, text)

    def _blips(self) -> Check:
        blips = [
            name
            for name, trace in self._run.switches.items()
            if sum(self._near_takeover(time) for time, _ in trace[1:]) > 1
        ]
        if blips:
            return Check("switches", False, f"changed and back at a takeover: {some(blips)}")
        if not self._takeovers or not self._any_switch_on:
            return Check.idle("switches", "no switch was on at a change of master")
        return Check("switches", True, "none changed and changed back at a takeover")

    def _redundancy(self) -> Check:
        run = self._run
        if not run.redundant or not run.redundant[-1][1]:
            return Check("redundancy", False, "it did not come back")
        self._figures.redundant_after_s = max(0.0, run.redundant[-1][0] - run.phases[-1].start)
        if len(run.redundant) == 1:
            return Check("redundancy", True, "no loss of it was seen")
        text = f"back {self._figures.redundant_after_s:.1f} s after the last step"
        return Check("redundancy", True, text)
