"""Each device has what the program wants or its fallback, or a problem names it."""

import math
from collections import defaultdict

from fault_schedules.checker import Checker
from hotpair.drill.verdict.evidence import flatten

RESOLUTION = 0.06
USUAL_LAG_S = 0.5
# Beyond a device's `stale_s`, by which a failure must be known: time to say so.
NAMING_S = 1.0
NAMING_ALL = ("rival", "idle")  # problems that say that no device is being served


def _outputs(name, device):
    """Those that the program has set, or that its driver found."""
    return dict(flatten(name, {point: getattr(device, point) for point in device.image.commanded}))


class Outputs(Checker):
    def __init__(self, faults, findings):
        super().__init__(faults, findings)
        self._wanted = defaultdict(dict)  # by point and value: when a master last wanted that
        self._right_at = {}  # by point: when it was last as it should be, or excused
        self._excused_at = dict.fromkeys(self.plant.devices, self.plant.now)
        self._looked_at = self.plant.now
        self._fallbacks, self._patience_s = {}, {}
        for name, device in self.plant.plant.make_devices().items():
            device.fall_back()
            self._fallbacks |= _outputs(name, device)
            self._patience_s[name] = device.settings.stale_s + NAMING_S

    def after_step(self, program, side, leads):
        steers = leads or self.plant.master is None  # a slow step outlasts its side's lease
        for name in self.plant.devices if steers else ():
            for point, value in _outputs(name, getattr(program, name)).items():
                wanted = self._wanted[point]
                wanted.pop(value, None)  # keeps the latest last
                wanted[value] = self.plant.now

    def settled_since(self, time):
        return all(at > time for at in self._right_at.values())

    def look(self):
        now = self.plant.now
        current = self.faults.during(now - self.cycle_s)
        failing = any(each.name == "program" for each in current)
        failing |= "program_failed" in self.plant.problems()  # a slow one is tried again late
        # Why there is no master, or no word from one, is for the other checkers.
        headless = self.plant.master is None and any(map(_can_cost_the_master, current))
        headless |= any(each.what == "frozen" and each.name != "arbiter" for each in current)
        headless |= now - self._looked_at > 2 * self.cycle_s  # nobody looks during an outage
        self._looked_at = now
        for name, simulator in self.plant.devices.items():
            if headless:
                self._excused_at[name] = now
            for point, value in flatten(name, simulator.outputs()):
                if point in self._wanted:
                    self._judge(name, point, value, failing)

    def _judge(self, name, point, value, failing):
        now, wanted = self.plant.now, self._wanted[point]
        self.tally["outputs judged"] += 1
        if failing and abs(self._fallbacks.get(point, value) - value) <= RESOLUTION:
            self._right_at[point] = now
            return
        times = (wanted[each] for each in reversed(wanted) if abs(each - value) <= RESOLUTION)
        right_at = max(self._right_at.get(point, now), next(times, -math.inf))
        self._right_at[point] = right_at
        wrong_s = now - max(right_at, self._excused_at[name])
        if wrong_s > USUAL_LAG_S and self._is_named(name):
            self.tally["outputs named as undelivered"] += 1
            self._excused_at[name] = now
        elif wrong_s > self._patience_s[name]:
            self.fail(
                f"{point} has been wrong for {wrong_s:.1f} s, and no problem names it: it is "
                f"{value}, and the program last wanted {next(reversed(wanted))}; "
                f"problems: {self.plant.problems()}"
            )

    def _is_named(self, name):
        subjects = (name, self.plant.devices[name].settings.bus)
        return any(
            kind in NAMING_ALL or subject in subjects or subject.startswith(f"{name}.")
            for key in self.plant.problems(self.plant.master)
            for kind, _, subject in [key.partition(":")]
            if kind != "noise"  # which does not say that anything failed to arrive
        )


def _can_cost_the_master(handicap):
    return handicap.name in ("A", "B") or "arbiter" in handicap.name
