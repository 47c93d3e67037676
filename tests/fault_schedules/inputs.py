"""Every input that a step saw as good was true within its `stale_s`."""

from fault_schedules.checker import Checker
from hotpair.io import Bun, Buvs, Buz, Coolvac, Modbus

# What passes before a side gets a value, which it cannot know: a BUN samples once a second, and
# a rude device lags or answers late.
UNSEEN_AGE_S = 2.0
LOOK_BACK_S = 30.0


def _bun(unit):
    return {"temperature_1": unit.tube.celsius[0], "water": "no_water" not in unit.faults}


def _buz(unit):
    return {"loading": unit.operation == "load", "shutter_closed": unit.axes["shutter"] == 0}


def _buvs(unit):
    return {
        "gate_valve_open": unit.position["gate_valve"] == 1,
        "fore_pump_running": unit.position["fore_pump"] == 1,
        "compressed_air": "no_air" not in unit.faults,
    }


def _coolvac(unit):
    return {"temperature_2": unit.pump.kelvin[1]}


def _modbus(unit):
    return {name: unit[name] for name, point in unit.settings.points.items() if not point.output}


# For each driver: the true values, and how finely the wire carries them.
TRUTHS = {
    Bun: (_bun, 0.051),
    Buz: (_buz, 0),
    Buvs: (_buvs, 0),
    Coolvac: (_coolvac, 0.51),
    Modbus: (_modbus, 0),
}


class Inputs(Checker):
    def __init__(self, faults, findings):
        super().__init__(faults, findings)
        drivers = self.plant.plant.drivers
        self._truths = {name: TRUTHS[driver] for name, (driver, _) in drivers.items()}
        self._stale_s = {name: settings.stale_s for name, (_, settings) in drivers.items()}
        self._history = {name: [] for name in drivers}  # [until when, the true values]
        self.plant.wiring.physics.on_step = self._sample
        self._sample(self.plant.now)

    def _sample(self, now):
        if now < self.plant.now - LOOK_BACK_S:  # deep in an outage
            return
        for name, history in self._history.items():
            values = self._truths[name][0](self.plant.devices[name])
            if history:
                history[-1][0] = now
            if not history or history[-1][1] != values:
                history.append([now, values])

    def before_step(self, program, side, leads):
        self.plant.wiring.advance()
        for name, history in self._history.items():
            device, oldest = getattr(program, name), self.plant.now - self._stale_s[name]
            if self._was_frozen_in_this_cycle(side, device):
                return
            for point in history[-1][1]:
                if (reading := getattr(device, point)).quality == "good":
                    self.tally["inputs judged"] += 1
                    self._judge(side, name, point, reading.value, oldest - UNSEEN_AGE_S)

    def _was_frozen_in_this_cycle(self, side, device):
        """Then it ends the step with the inputs that it began the cycle with."""
        lately = self.faults.during(self.plant.now - self.cycle_s)
        was_frozen = any(each.what == "frozen" and each.name == side for each in lately)
        return was_frozen and self.plant.hosts[side].now() - device.image.now > self.cycle_s

    def _judge(self, side, name, point, value, oldest):
        resolution = self._truths[name][1]
        for until, values in reversed(self._history[name]):
            if until < oldest:
                break
            if values[point] is not None and abs(values[point] - value) <= resolution:
                return
        truth = self._history[name][-1][1][point]
        self.fail(f"a step at {side} saw {name}.{point} = {value} as good; it is {truth}")
