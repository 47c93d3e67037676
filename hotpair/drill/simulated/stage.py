"""What a scenario can do to a rig. "master" and "standby" are the sides' roles at the start."""

import copy
import shutil
import signal
from collections.abc import Callable

import trio

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import ARBITER, Rig
from hotpair.drill.simulated.recorder import Recorder, TappedWiring
from hotpair.drill.simulated.saboteur import give_order
from hotpair.drill.simulated.witness import Witness
from hotpair.drill.verdict.evidence import Check
from hotpair.errors import Refused
from hotpair.sim.wiring import peer_wire

PATIENCE_S = 20.0


class Stage:
    def __init__(self, rig: Rig, wiring: TappedWiring, recorder: Recorder, master: Side) -> None:
        self._rig = rig
        self._wiring = wiring
        self._recorder = recorder
        self._witness = Witness(rig, wiring, recorder)
        self._names = {"master": master.value, "standby": master.other.value}

    def name(self, role: str) -> str:
        return self._names.get(role, role)

    async def _await(self, what: str, condition: Callable[[], object]) -> None:
        if not await self._rig.until(condition, PATIENCE_S + 20 * self._rig.plant.cycle_s):
            raise Refused(f"waited in vain for {what}")

    def _observe(self, check: Check) -> None:
        self._recorder.recording.phases[-1].observed.append(check)

    # Processes

    async def send(self, number: signal.Signals, *roles: str) -> None:
        for role in roles:
            self._rig.signal(self.name(role), number)

    async def cut_power(self, *roles: str) -> None:
        for role in roles:
            self._rig.cut_power(self.name(role))

    async def crash_master(self) -> None:
        side = Side(self.name("master"))
        self._observe(await self._witness.hand_over(side, self._rig.signal(side, signal.SIGKILL)))

    async def stop(self, role: str) -> None:
        await self.send(signal.SIGTERM, role)
        await self._await("the side to exit", lambda: not self._rig.running(self.name(role)))
        code = self._rig.processes[self.name(role)].returncode
        self._observe(Check("clean exit", code == 0, f"its exit status was {code}"))

    async def start(self, *roles: str) -> None:
        for role in roles:
            self._rig.start(self.name(role))

    async def resume(self, role: str) -> None:
        await self.send(signal.SIGCONT, role)
        await trio.sleep(0.5)
        if not self._rig.running(self.name(role)):
            self._observe(Check("fuse", None, "it ended rather than write late, and was restarted"))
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
            give_order(self._rig, self.name(role), order)

    async def press(self, button: str, role: str = "") -> None:
        await self._rig.post(ARBITER, "press", button=f"{button} {self.name(role)}".strip())

    # Wires and devices

    async def spoil(self, how: str, *wires: str) -> None:
        """A wire between the sides stands for that direction of every peer link."""
        for wire in wires:
            name = ">".join(map(self.name, wire.split(">")))
            links = [each for each in self._wiring.peer_wires if each.startswith(name)]
            for faults in map(self._wiring.wire, links or [name]):
                faults.cut, faults.garble = how == "cut", float(how == "garble")

    async def cut_peer_link(self, index: int) -> None:
        self._wiring.cut(*(peer_wire(side, index) for side in Side))

    async def mend(self) -> None:
        self._wiring.mend()
        for device in self._wiring.devices.values():
            device.clear("dead")
            device.clear("mute")

    async def replug(self, swapped: bool) -> None:
        self._wiring.swapped = swapped
        await self.mend()

    async def inject(self, device: str, fault: str) -> None:
        self._wiring.devices[device].inject(fault)

    async def restart_device(self, device: str) -> None:
        self._observe(await self._witness.restart(device))

    # Conditions, without which a drill would not test what it claims to

    async def await_redundancy(self) -> None:
        await trio.sleep(3 * self._rig.plant.lease_s)  # let the old process's traffic die away
        await self._await("redundancy", lambda: self._wiring.redundant)

    async def require_lock(self) -> None:
        if not (self._wiring.status and self._wiring.status.locked):
            raise Refused("the arbiter's status shows neither a pause nor an inhibit")

    async def end_at_next_command(self, whole_pc: bool) -> None:
        """Between a device's taking a one-shot command and its reply."""
        taken = trio.Event()

        def look() -> None:
            if not taken.is_set() and any(d.commands for d in self._wiring.devices.values()):
                if whole_pc:
                    self._rig.cut_power(self.name("master"))
                else:
                    self._rig.signal(self.name("master"), signal.SIGKILL)
                taken.set()

        self._wiring.on_request_taken = look
        with trio.move_on_after(self._recorder.now + 3 * PATIENCE_S):
            await taken.wait()
        if not taken.is_set():
            raise Refused("waited in vain for a one-shot command")

    # Checks

    async def check_fallbacks(self, devices: list[str]) -> None:
        self._observe(await self._witness.fallbacks(devices))

    async def check_other_units(self, failed: str) -> None:
        self._observe(await self._witness.other_units(failed))

    async def check_ready(self) -> None:
        ready = await self._rig.redundant()
        text = f"{'both sides say' if ready else 'a side denies'} that a failover would succeed"
        self._observe(Check("still ready", ready, text))
