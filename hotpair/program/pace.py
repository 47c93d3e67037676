"""Decides which units are too slow to run, and when to try them again. Times in, decisions out.

A unit that hangs, or keeps the steps from fitting into the cycle, is suspended. It is then given
trials: steps that are cut short at the end of the cycle's budget, so that the lease survives, and
whose changes are dropped, so that its outputs stay at their fallbacks. A run of good trials ends
the suspension.
"""

import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass

BUDGET = 0.9  # of a cycle, for all steps together
SLOW_RUNNING = 3
SLOW_OF_TEN = 5
TRIALS = 10
TRIALS_AFTER_AN_ORDER = 3
FIRST_REST_S = 5.0
LONGEST_REST_S = 60.0  # between trials that fail
LONGEST_REST_AFTER_RELAPSE_S = 3600.0
RELAPSE_S = 600.0  # slow again within this time: its trials had proved nothing


@dataclass
class _Suspension:
    rest_s: float  # infinite after a hang, which waits for an order
    trial_at: float
    trials_left: int = TRIALS


class Pace:
    def __init__(self, cycle_s: float) -> None:
        self.budget_s = BUDGET * cycle_s
        self.suspended: dict[str, _Suspension] = {}
        self._recent: deque[Mapping[str, float]] = deque(maxlen=10)  # empty for a cycle in time
        self._resumed: dict[str, tuple[float, float]] = {}  # when, and after how long a rest

    @property
    def was_slow(self) -> bool:
        """Whether the latest cycle's steps did not fit."""
        return bool(self._recent and self._recent[-1])

    def stepped(self, took_s: Mapping[str, float], now: float) -> tuple[str, float] | None:
        """Returns the unit that is suspended from now on, if any, and how long its step takes."""
        is_slow = sum(took_s.values()) > self.budget_s
        self._recent.append(took_s if is_slow else {})
        if not is_slow:
            return None
        slow = [cycle for cycle in self._recent if cycle]
        running = sum(map(bool, list(self._recent)[-SLOW_RUNNING:]))
        if running < SLOW_RUNNING and len(slow) < SLOW_OF_TEN:
            return None
        total: Counter[str] = Counter()
        for cycle in slow:
            total.update(cycle)
        unit = max(took_s, key=total.__getitem__)
        resumed_at, rest_s = self._resumed.get(unit, (-math.inf, 0.0))
        relapsed = now - resumed_at < RELAPSE_S
        rest_s = min(8 * rest_s, LONGEST_REST_AFTER_RELAPSE_S) if relapsed else FIRST_REST_S
        self.suspended[unit] = _Suspension(rest_s, now + rest_s)
        self._recent.clear()
        return unit, total[unit] / len(slow)

    def hung(self, unit: str) -> None:
        self.suspended[unit] = _Suspension(math.inf, math.inf)

    def next_trial(self, now: float) -> str | None:
        """One unit a cycle at most."""
        return next((unit for unit, s in self.suspended.items() if s.trial_at <= now), None)

    def tried(self, unit: str, in_time: bool, now: float) -> None:
        suspension = self.suspended[unit]
        if not in_time:
            rest_s = max(suspension.rest_s, min(2 * suspension.rest_s, LONGEST_REST_S))
            self.suspended[unit] = _Suspension(rest_s, now + rest_s)
        elif suspension.trials_left > 1:
            suspension.trials_left -= 1
        else:
            self._resumed[unit] = now, self.suspended.pop(unit).rest_s

    def retry(self) -> None:
        """An order may have mended the cause."""
        for suspension in self.suspended.values():
            suspension.trial_at, suspension.trials_left = -math.inf, TRIALS_AFTER_AN_ORDER
