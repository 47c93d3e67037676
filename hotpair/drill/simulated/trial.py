"""Carries out one scenario on a rig. Each runs in a process of its own, so its wires keep time."""

import contextlib
import gc
import os
import signal
import sys
from functools import partial
from pathlib import Path
from typing import cast

import msgspec
import trio

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import Rig, open_rig
from hotpair.drill.bench.starvation import Starvation
from hotpair.drill.script import Act, Scenario
from hotpair.drill.simulated import late_start
from hotpair.drill.simulated.recorder import Recorder, TappedWiring
from hotpair.drill.simulated.reference import await_zero
from hotpair.drill.simulated.saboteur import plant_saboteur
from hotpair.drill.simulated.scenarios import catalogue
from hotpair.drill.simulated.stage import PATIENCE_S, Stage
from hotpair.drill.verdict.evidence import Check, Phase, Recording, Writer
from hotpair.errors import Refused, lone_error
from hotpair.host import linux
from hotpair.plant.plant import Plant

LOG_BYTES = 20_000
NAMING_S = 10.0


class Order(msgspec.Struct):
    plant: str
    scenario: str
    fault_at_s: float
    command: list[str]  # starts the hotpair that is to be drilled; empty for this one
    savepoint: bytes = b""  # packed; empty to begin with the program's start


class Trial:
    def __init__(self, rig: Rig, scenario: Scenario, fault_at_s: float, resumed: bool) -> None:
        self._rig = rig
        self._wiring = cast(TappedWiring, rig.wiring)
        self._scenario = scenario
        self._fault_at_s = fault_at_s
        self._resumed = resumed
        self._named: set[str] = set()  # keys of the problems that the acts have caused
        self._cycle_s = rig.plant.cycle_s
        self._recorder = Recorder(rig.wiring, Starvation(rig.processes))  # of the start

    async def run(self) -> Recording:
        rig, problem = self._rig, ""
        if self._scenario.sabotaged:
            plant_saboteur(rig)
        async with trio.open_nursery() as nursery:
            try:
                await self._start_pair()
                await await_zero(rig.wiring, self._resumed)
                self._recorder = Recorder(rig.wiring, Starvation(rig.processes))
                nursery.start_soon(self._recorder.run)
                await self._play()
            except* Refused as refusals:
                problem = str(lone_error(refusals))
            nursery.cancel_scope.cancel()
        self._recorder.sample()
        recording = self._recorder.recording
        recording.problem = problem
        recording.logs = {name: rig.log(name)[-LOG_BYTES:] for name in rig.http}
        for phase in recording.phases[-1:]:
            phase.end = recording.end
        return recording

    async def _start_pair(self) -> None:
        """Watched, so that a start which the machine spoils by stalling is tried again."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._recorder.run)
            await self._rig.start_pair()
            nursery.cancel_scope.cancel()

    async def _play(self) -> None:
        wiring, recorder = self._wiring, self._recorder
        stage = Stage(self._rig, wiring, recorder, wiring.named[-1][1])
        self._begin(stage, Act("Run undisturbed", (), "master"))
        async with trio.open_nursery() as nursery:
            if self._scenario.at_once:  # a command can reach a device before the start is confirmed
                nursery.start_soon(self._start_program_unconfirmed)
            else:
                await self._start_program()
                await trio.sleep(max(0.0, self._fault_at_s - recorder.now))
                self._require_calm()
            for act in self._scenario.acts:
                await self._perform(stage, act)
        await self._rig.until(lambda: wiring.redundant, PATIENCE_S + 20 * self._cycle_s)
        if self._named:
            recorder.recording.phases[-1].observed.append(await self._await_clearing())

    def _require_calm(self) -> None:
        """Otherwise the roles are not those that the acts are meant for."""
        if any(time > 0 for time, _ in self._recorder.recording.named):
            raise Refused("the master changed before any fault was made")
        for name in self._rig.processes:
            if not self._rig.running(name):
                raise Refused(
                    f"{name} ended before any fault: {self._rig.log(name).strip()[-200:]}"
                )

    async def _start_program(self) -> None:
        if not self._resumed:
            await self._rig.start_program()

    async def _start_program_unconfirmed(self) -> None:
        with contextlib.suppress(Refused):  # the side that was asked may be killed first
            await self._start_program()

    def _begin(self, stage: Stage, act: Act) -> Phase:
        phases, now = self._recorder.recording.phases, self._recorder.now
        for phase in phases[-1:]:
            phase.end = now
        writer = cast(Writer, stage.name(act.writer))
        phases.append(Phase(act.text, now, now, writer, act.gap.limit_s(self._cycle_s)))
        phases[-1].changes = act.changes
        return phases[-1]

    async def _perform(self, stage: Stage, act: Act) -> None:
        phase, sent = self._begin(stage, act), self._recorder.recording.sent
        for deed in act.deeds:
            await deed(stage)
        done_at = self._recorder.now

        def writes() -> bool:
            last = sent[-1] if sent else None
            return bool(last and last.time > done_at and phase.writer in ("either", last.side))

        if phase.writer != "nobody":
            await self._rig.until(writes, phase.gap_s + 3)
        await trio.sleep(act.lasts_s + 10 * self._cycle_s)
        if act.names:
            phase.observed.append(await self._await_naming(act.names))

    async def _problems(self) -> list[tuple[str, str]]:
        """The key and the words of whatever a side reports."""
        return [
            (key, f"side {side} says: {text}")
            for side in Side
            if (status := await self._rig.get(side))
            for key, text in status["sides"][status["side"]]["problems"].items()
        ]

    async def _await_naming(self, kinds: tuple[str, ...]) -> Check:
        found: list[str] = []

        async def named() -> bool:
            for key, text in await self._problems():
                if key in kinds or key.partition(":")[0] in kinds:
                    self._named.add(key)
                    found.append(text)
            return bool(found)

        if await self._rig.until(named, NAMING_S + 10 * self._cycle_s):
            return Check("fault named", True, found[0])
        return Check("fault named", False, f"neither side reports {' or '.join(kinds)}")

    async def _await_clearing(self) -> Check:
        left: list[str] = []

        async def cleared() -> bool:
            left[:] = [text for key, text in await self._problems() if key in self._named]
            return not left

        if await self._rig.until(cleared, PATIENCE_S + 10 * self._cycle_s):
            return Check("fault cleared", True, "neither side reports it any more")
        return Check("fault cleared", False, left[0] if left else "no side answers")


async def _end_with_parent() -> None:
    """The kernel's signal for this would come when the thread that started us ends."""
    parent = os.getppid()
    while os.getppid() == parent:
        await trio.sleep(0.5)
    raise KeyboardInterrupt


async def _record(order: Order) -> Recording:
    plant = Plant(order.plant)
    scenario = next(each for each in catalogue(plant) if each.name == order.scenario)
    savepoint = late_start.unpack(plant, order.savepoint) if order.savepoint else None
    make_wiring = partial(TappedWiring, devices=savepoint.simulators() if savepoint else None)
    gc.freeze()  # a full collection would hold up the wires
    async with open_rig(plant, make_wiring) as rig, trio.open_nursery() as nursery:
        nursery.start_soon(_end_with_parent)
        rig.command = order.command or rig.command
        if savepoint:
            late_start.store(rig, savepoint)
        recording = await Trial(rig, scenario, order.fault_at_s, savepoint is not None).run()
        nursery.cancel_scope.cancel()
    return recording


def main() -> None:
    """Reads an `Order` from stdin. The recording goes to a file: a plant's own code may print."""
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    order = msgspec.json.decode(sys.stdin.buffer.read(), type=Order)
    Path(sys.argv[1]).write_bytes(msgspec.msgpack.encode(linux.run(lambda: _record(order))))
