"""The outputs that a COOLVAC should hold. It acts on edges only, so a level proves nothing."""

from collections.abc import Mapping
from typing import Any

from hotpair.io.coolvac.memory import FEW_TRIES, SHOWN_WITHIN_S, Memory, Running, Setpoints, Tries
from hotpair.io.coolvac.readings import SATURATED_K, Readings
from hotpair.io.coolvac.tables import CONTROL, SETPOINTS, START
from hotpair.io.device.driver import Device

STEADY_S = 300.0  # a pump that has followed for this long begins its tries anew

Pair = tuple[int, int]


def _pair(first: int | None, second: int | None) -> Pair | None:
    return None if first is None or second is None else (first, second)


def _named(pair: Pair | None) -> dict[str, Any]:
    return {f"setpoint_{stage}": kelvin for stage, kelvin in enumerate(pair or (), 1)}


class Held:
    def __init__(self, device: Device, readings: Readings) -> None:
        self._device = device
        self._readings = readings

    @property
    def _memory(self) -> Memory:
        memory: Memory = self._device.memory  # replication replaces the object
        return memory

    @property
    def _outputs(self) -> Mapping[str, Any]:
        return self._device.image.published or {}

    def tick(self, dt_s: float) -> None:
        running = self._memory.running
        running.tries.tick(dt_s)
        self._memory.setting.tries.tick(dt_s)
        if running.astray_s is not None and running.astray_s <= STEADY_S:
            running.astray_s += dt_s

    def follow(self) -> None:
        """After each status that is believed."""
        self._follow_running()
        self._follow_setpoints()
        ledger = self._device.image.ledger
        ledger.found({"running": self._readings.is_on, **_named(self._active)})
        if self._is_astray and (obstacle := self._obstacle()):
            ledger.refused(["running"], obstacle)

    def book(self, word: int) -> None:
        """Tell the ledger which outputs this word carries. Setpoints that it holds need none."""
        ledger = self._device.image.ledger
        if due := ledger.due():
            carried = _named(self._memory.setpoints if word & SETPOINTS else self._active)
            if word & CONTROL:
                carried["running"] = bool(word & START)
            ledger.sent(dict(due.items() & carried.items()))

    # Running

    def _follow_running(self) -> None:
        memory, wanted = self._memory, self._outputs.get("running")
        if wanted is None:
            return
        if wanted != memory.running.wanted:
            memory.running = Running(wanted)
        running = memory.running
        was_told = memory.word & CONTROL and bool(memory.word & START) == wanted
        if self._readings.is_on == wanted:
            running.astray_s = None
            if running.tries.since_s > STEADY_S:
                running.tries = Tries()
        elif was_told and running.astray_s is None:
            running.astray_s = 0.0

    @property
    def _is_astray(self) -> bool:
        running = self._memory.running
        still_wanted = running.wanted == self._outputs.get("running")
        return still_wanted and (running.astray_s or 0) > SHOWN_WITHIN_S

    def _obstacle(self) -> str:
        measured = self._device.image.measured
        if self._readings.status["fault"]:
            return "it has a fault"
        if measured("service_mode"):
            return "it is in service mode"
        if self._memory.running.wanted and measured("gate_valve_open"):
            return "its gate valve is open"
        return ""

    @property
    def repeat_is_due(self) -> bool:
        """Whether to command `running` again. The pump is then known to do the opposite."""
        if not (self._is_astray and self._readings.status_is_sure and not self._obstacle()):
            return False
        running = self._memory.running
        does_the_opposite = self._readings.is_on == (not running.wanted)
        return does_the_opposite and running.tries.due and self._device.image.ledger.may_command

    def running_trouble(self) -> str:
        if not self._is_astray:
            return ""
        state = {True: "on", False: "off", None: "neither on nor off"}[self._readings.is_on]
        text = f"running is {str(self._memory.running.wanted).lower()}, but the pump shows {state}"
        if obstacle := self._obstacle():
            return f"{text}; it is not commanded again while {obstacle}"
        return f"{text}; it refuses" if self._readings.status["command_refused"] else text

    # Setpoints

    @property
    def _wanted(self) -> Pair | None:
        return _pair(self._outputs.get("setpoint_1"), self._outputs.get("setpoint_2"))

    @property
    def _active(self) -> Pair | None:
        measured = self._device.image.measured
        return _pair(measured("active_setpoint_1"), measured("active_setpoint_2"))

    def _follow_setpoints(self) -> None:
        memory, wanted, active = self._memory, self._wanted, self._active
        if wanted is None or active is None:
            return
        if wanted != memory.setting.wanted:
            memory.setting = Setpoints(wanted, found=active)
        setting = memory.setting
        if wanted == active:
            setting.found, setting.stored, memory.setpoints_sent = active, None, False
            if setting.tries.since_s > STEADY_S:
                setting.tries = Tries()
        elif setting.stored is None and active != setting.found and self._tried(FEW_TRIES):
            setting.stored, setting.tries = active, Tries()

    def _tried(self, count: int) -> bool:
        """Whether so many tries have had their time to read back."""
        tries = self._memory.setting.tries
        return tries.count > count or (tries.count == count and tries.since_s >= SHOWN_WITHIN_S)

    def setpoints_due(self) -> Pair | None:
        """The pair to send now: the one wanted, or else the one found, to be put back."""
        setting, active = self._memory.setting, self._active
        if active is None or setting.wanted != self._wanted or not setting.tries.due:
            return None
        pair = setting.wanted if setting.stored is None else setting.found
        gave_up = setting.stored is not None and setting.tries.count >= FEW_TRIES
        return None if gave_up or not pair or pair == active or max(pair) > SATURATED_K else pair

    def setpoints_trouble(self) -> str:
        setting, active = self._memory.setting, self._active
        if setting.wanted != self._wanted or active in (None, setting.wanted):
            return ""
        if setting.stored is not None or self._tried(1):
            return f"the setpoints {setting.wanted} K read back as {setting.stored or active}"
        return ""
