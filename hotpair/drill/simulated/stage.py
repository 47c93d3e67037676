"""What a scenario can do to a rig. "master" and "standby" are the sides' roles at the start."""

import copy
import shutil
import signal
from collections.abc import Callable

import trio

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import ARBITER, Rig
from hotpair.drill.simulated.recorder import Recorder, TappedWiring
from hotpair.drill.verdict.evidence import Check, flatten
from hotpair.errors import Refused

PATIENCE_S = 20.0

# It watches a file named after its process, so that both sides can run the very same program.
SABOTEUR = """\
import os, pathlib, time
from hotpair.program.user_code import UserCode

Original = UserCode(pathlib.Path({folder!r})).load({program!r})
TRIGGER = pathlib.Path(__file__).with_name(f"trigger-{{os.getpid()}}")


class Drilled(Original):
    def step(self, cycle):
        super().step(cycle)
        order = TRIGGER.read_text() if TRIGGER.exists() else ""
        if order == "hold":
            cycle.hold_master()
        if order == "raise":
            raise RuntimeError("raised by a drill")
        while order == "hang":
            time.sleep(0.01)
"""


def plant_saboteur(rig: Rig) -> None:
    """Have both sides run a subclass of the program that can be told to hold, raise or hang."""
    source = SABOTEUR.format(folder=str(rig.plant.folder), program=rig.plant.table.program)
    (rig.folder / "drilled_program.py").write_text(source, "utf-8")
    for document in rig.documents.values():
        document["program"] = "drilled_program.py:Drilled"


class Stage:
    def __init__(self, rig: Rig, wiring: TappedWiring, recorder: Recorder, master: Side) -> None:
        self._rig = rig
        self._wiring = wiring
        self._recorder = recorder
        self._names = {"master": master.value, "standby": master.other.value}

    def name(self, role: str) -> str:
        return self._names.get(role, role)

    async def _await(self, what: str, condition: Callable[[], object]) -> None:
        if not await self._rig.until(condition, PATIENCE_S + 20 * self._rig.plant.cycle_s):
            raise Refused(f"waited in vain for {what}")

    def _observe(self, name: str, passed: bool | None, text: str) -> None:
        self._recorder.recording.phases[-1].observed.append(Check(name, passed, text))

    # Processes

    async def send(self, number: signal.Signals, *roles: str) -> None:
        for role in roles:
            self._rig.signal(self.name(role), number)

    async def stop(self, role: str) -> None:
        await self.send(signal.SIGTERM, role)
        await self._await("the side to exit", lambda: not self._rig.running(self.name(role)))
        code = self._rig.processes[self.name(role)].returncode
        self._observe("clean exit", code == 0, f"its exit status was {code}")

    async def start(self, *roles: str) -> None:
        for role in roles:
            self._rig.start(self.name(role))

    async def resume(self, role: str) -> None:
        await self.send(signal.SIGCONT, role)
        await trio.sleep(0.5)
        if not self._rig.running(self.name(role)):
            self._observe("fuse", None, "it ended rather than write late, and was restarted")
            await self.start(role)

    async def start_with_masters_letter(self) -> None:
        rig, own, letter = self._rig, self.name("standby"), self.name("master")
        right = rig.documents[own]
        sides = {letter: right["side"][own], own: right["side"][letter]}
        rig.documents[own] = copy.deepcopy(right) | {"side": sides, "state_dir": "other-pc"}
        rig.start(own, letter)
        rig.documents[own] = right

    async def power_cycle_arbiter(self) -> None:
        self._rig.kill(ARBITER)
        shutil.rmtree(self._rig.folder / "state" / ARBITER)
        self._rig.start(ARBITER)

    async def sabotage(self, order: str, *roles: str) -> None:
        for role in roles:
            pid = self._rig.processes[self.name(role)].pid
            (self._rig.folder / f"trigger-{pid}").write_text(order)

    async def press(self, button: str, role: str = "") -> None:
        await self._rig.post(ARBITER, "press", button=f"{button} {self.name(role)}".strip())

    # Wires and devices

    async def spoil(self, how: str, *wires: str) -> None:
        for wire in wires:
            faults = self._wiring.wire(">".join(map(self.name, wire.split(">"))))
            faults.cut, faults.garble = how == "cut", float(how == "garble")

    async def mend(self) -> None:
        self._wiring.mend()
        for device in self._wiring.devices.values():
            device.clear("dead")

    async def replug(self, swapped: bool) -> None:
        self._wiring.swapped = swapped
        await self.mend()

    async def kill_device(self, name: str) -> None:
        self._wiring.devices[name].inject("dead")

    # Conditions, without which a drill would not test what it claims to

    async def await_redundancy(self) -> None:
        await trio.sleep(3 * self._rig.plant.lease_s)  # let the old process's traffic die away
        await self._await("redundancy", lambda: self._wiring.redundant)

    async def require_lock(self) -> None:
        if not (self._wiring.status and self._wiring.status.locked):
            raise Refused("the arbiter's status shows neither a pause nor an inhibit")

    async def kill_at_next_command(self) -> None:
        """Between a device's taking a one-shot command and its reply."""
        taken = trio.Event()

        def look() -> None:
            if not taken.is_set() and any(d.commands for d in self._wiring.devices.values()):
                self._rig.signal(self.name("master"), signal.SIGKILL)
                taken.set()

        self._wiring.on_request_taken = look
        with trio.move_on_after(self._recorder.now + 3 * PATIENCE_S):
            await taken.wait()
        if not taken.is_set():
            raise Refused("waited in vain for a one-shot command")

    async def check_fallbacks(self) -> None:
        wanted: dict[str, float | bool] = {}
        for name, driver in self._rig.plant.make_devices().items():
            if driver.settings.fallback == "safe":
                driver.fall_back()
                wanted |= flatten(name, driver.image.commanded)

        def wrong() -> list[str]:
            devices = self._wiring.devices.items()
            found = (pair for name, device in devices for pair in flatten(name, device.outputs()))
            return [name for name, value in found if abs(value - wanted.get(name, value)) > 0.05]

        if await self._rig.until(lambda: not wrong(), 5 + 10 * self._rig.plant.cycle_s):
            self._observe("fallback", bool(wanted) or None, f"safe: {', '.join(wanted) or 'none'}")
        else:
            self._observe("fallback", False, f"not at their safe values: {', '.join(wrong())}")
