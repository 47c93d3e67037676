"""Checks that a scenario asks for, at the simulated devices and on the arbiter's wires."""

from collections import defaultdict, deque
from collections.abc import Collection
from typing import Any

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import Rig
from hotpair.drill.simulated.recorder import Recorder, TappedWiring
from hotpair.drill.verdict.evidence import Check, flatten, some
from hotpair.plant.plant import Plant

TOLERANCE = 0.05
DELIVERY_S = 15.0
WISHES_KEPT = 40  # a moving output reaches its device some looks after it was wanted

Values = dict[str, float | bool]


def devices_of(plant: Plant, unit: str) -> list[str]:
    """Those that no step looks after while that unit's fails."""
    units = plant.schema.units
    own = [f"{unit}.{name}" for name in units[unit].devices]
    inner = (f"{unit}.{name}" for name in units[unit].units)
    return own + [d for name in inner if not units[name].steps for d in devices_of(plant, name)]


def _differ(a: float, b: float) -> bool:
    return abs(a - b) > TOLERANCE


class Witness:
    def __init__(self, rig: Rig, wiring: TappedWiring, recorder: Recorder) -> None:
        self._rig = rig
        self._wiring = wiring
        self._recorder = recorder
        self._patience_s = DELIVERY_S + 10 * rig.plant.cycle_s

    def _held(self) -> Values:
        devices = self._wiring.devices.items()
        return dict(pair for name, device in devices for pair in flatten(name, device.outputs()))

    def _fallbacks(self, devices: Collection[str]) -> Values:
        safe: Values = {}
        for name, driver in self._rig.plant.make_devices().items():
            if name in devices and driver.settings.fallback == "safe":
                driver.fall_back()
                safe |= flatten(name, driver.image.commanded)
        return {name: safe[name] for name in self._held() if name in safe}

    def _unsafe(self, safe: Values) -> list[str]:
        held = self._held()
        return [name for name, value in safe.items() if _differ(held[name], value)]

    def _unsafe_at_first(self, safe: Values) -> list[str]:
        run = self._recorder.recording
        return [n for n, v in safe.items() if _differ(run.value_at(n, run.first_fault_at), v)]

    async def fallbacks(self, devices: Collection[str]) -> Check:
        safe = self._fallbacks(devices)
        if not await self._rig.until(lambda: not self._unsafe(safe), self._patience_s):
            return Check("fallback", False, f"not at their safe values: {some(self._unsafe(safe))}")
        if moved := self._unsafe_at_first(safe):
            return Check("fallback", True, f"made safe: {some(moved)}")
        return Check.idle("fallback", "no output had to move to a fallback")

    async def other_units(self, failed: str) -> Check:
        plant = self._rig.plant
        status = await self._rig.get(self._rig.writer or Side.A)
        if status is None:
            return Check("other units", False, "the master does not answer")
        for key, text in status["sides"][status["side"]]["problems"].items():
            if key.startswith(("program_failed", "unit_failed")) and key != f"unit_failed:{failed}":
                return Check("other units", False, text)
        safe = self._fallbacks(plant.drivers.keys() - devices_of(plant, failed))
        if not (at_work := self._unsafe_at_first(safe)):
            return Check.idle("other units", "none had an output away from its fallback")
        if stopped := sorted({*at_work} - {*self._unsafe(safe)}):
            text = f"none has failed, but these were made safe, maybe by a step: {some(stopped)}"
            return Check("other units", None, text)
        return Check("other units", True, f"{len(at_work)} of their outputs stayed at work")

    async def _points(self, device: str) -> dict[str, dict[str, Any]]:
        """The master's word on each output that the program has set."""
        document = await self._rig.get(self._rig.writer or Side.A, "/api/values")
        described = (each for each in (document or {}).get("devices", []) if each["name"] == device)
        return {
            name: point | {"value": value}
            for each in described
            for point in each["points"]
            if point["output"] and point["delivery"] != "unknown"
            for name, value in flatten(device, {point["name"]: point["value"]})
        }

    async def restart(self, device: str) -> Check:
        """Restart it. What it loses must come back as the program then wants it, or be named."""
        set_by_program, before = await self._points(device), self._held()
        self._wiring.devices[device].inject("restarted")
        after = self._held()
        lost = [n for n in before if n in set_by_program and _differ(before[n], after[n])]
        if not lost:
            return Check.idle("delivered", f"{device} lost no output that the program had set")
        wishes: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=WISHES_KEPT))
        states: dict[str, str] = {}

        async def settled() -> bool:
            points, held = await self._points(device), self._held()
            states.clear()
            for name in points.keys() & lost:
                (wanted := wishes[name]).append(points[name]["value"])
                if isinstance(held[name], bool):
                    wanted = deque([wanted[-1]])
                if min(wanted) - TOLERANCE <= held[name] <= max(wanted) + TOLERANCE:
                    states[name] = (
                        "written again" if _differ(held[name], after[name]) else "not wanted"
                    )
                elif points[name]["delivery"] == "failed":
                    states[name] = "named as not arrived"
            return len(states) == len(lost)

        if not await self._rig.until(settled, self._patience_s):
            missing = some([name for name in lost if name not in states])
            return Check("delivered", False, f"neither as the program wants nor named: {missing}")
        text = some([f"{name} {states[name]}" for name in lost])
        return Check("delivered", True, text)

    async def hand_over(self, side: Side, died_at: float) -> Check:
        """A dead master's companion tells the arbiter not to wait for it."""

        def spoke() -> bool:
            return self._wiring.resigned_at[side] >= died_at

        if not await self._rig.until(spoke, 1 + self._rig.plant.lease_s):
            return Check("companion", False, "it did not speak for the dead process")
        delay_ms = (self._wiring.resigned_at[side] - died_at) * 1000
        return Check("companion", True, f"it told the arbiter {delay_ms:.0f} ms after the crash")
