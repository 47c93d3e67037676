"""The real controllers, arbiter and drivers on simulated wires, in virtual time."""

import random
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import greenback
import msgspec
import trio

from hotpair.arbiter.election import Election
from hotpair.arbiter.frames import Side
from hotpair.arbiter.memory import Memory
from hotpair.arbiter.service import Arbiter
from hotpair.controller import companion
from hotpair.controller.controller import Controller
from hotpair.controller.desk import Answer
from hotpair.controller.messages import Action, Order
from hotpair.errors import Refused
from hotpair.health import last_run, readiness
from hotpair.health.status import pair_status
from hotpair.host.address import Line
from hotpair.host.port import Port
from hotpair.plant.plant import Plant
from hotpair.program.annunciator import AlarmView
from hotpair.record.format import FOLDER
from hotpair.record.recorder import Recorder
from hotpair.sim.clock import run_virtually
from hotpair.sim.failures import FailureWatch
from hotpair.sim.host import EPOCH, MemoryFolder, VirtualHost, running_on
from hotpair.sim.lone import NO_PAIR, LoneCycle
from hotpair.sim.operator import Operator, Unconfirmed
from hotpair.sim.physics import STEP_S
from hotpair.sim.savepoint import Savepoint
from hotpair.sim.wiring import Wiring, peer_wire

T = TypeVar("T")
Run = Callable[[], Awaitable[None]]

KEY = b"only for simulation"
ARBITER = "arbiter"


class VirtualPlant(Operator):
    """Processes are named "A", "B" and "arbiter"."""

    _glance_cycles = 0.5  # how often `until` looks

    def __init__(
        self,
        plant: Plant,
        nursery: trio.Nursery,
        seed: int,
        *,
        resume: Savepoint | None = None,
        record: bool | Path | str = False,
    ) -> None:
        self.plant = plant
        self.wiring = Wiring(plant, seed, resume.simulators() if resume else None)
        self.devices: dict[str, Any] = self.wiring.devices
        self.controllers: dict[str, Controller] = {}  # those that are running
        self.arbiter: Arbiter | None = None
        self.hosts: dict[str, VirtualHost] = {}
        self.disks = {name: MemoryFolder() for name in (*Side, ARBITER)}
        self.election = Election  # the kind of arbiter that `start` makes
        self._nursery = nursery
        self._random = random.Random(seed)
        self._scopes: dict[str, trio.CancelScope] = {}
        self._companions: dict[str, tuple[VirtualHost, trio.CancelScope]] = {}
        self.last_answer: Answer | None = None  # to an order
        self._record = record
        self.full_pace = False  # without the pair: scan a calm plant as often as ever
        self._recorders: dict[str, Recorder] = {}
        self._failures = FailureWatch()
        for side in Side:
            if resume:
                resume.store(self.disks[side], EPOCH + self.now)
        nursery.start_soon(self.wiring.run)

    # Looking

    @property
    def now(self) -> float:
        return trio.current_time()

    @property
    def master(self) -> Side | None:
        return next((c.side for c in self.controllers.values() if c.is_master), None)

    @property
    def program(self) -> Any:
        """The master's program or, between masters, the newest copy."""
        return self._newest().runner.program

    def _newest(self) -> Controller:
        self._running(None)
        return max(
            self.controllers.values(),
            key=lambda c: (c.is_master, c.replica.lineage.turn, c.replica.revision),
        )

    def savepoint(self) -> Savepoint:
        """The state and the simulators as they stand, for `simulate(resume=...)` or a drill."""
        self.wiring.advance()
        return Savepoint(self._newest().replica.snapshot(), self.devices)

    @property
    def redundant(self) -> bool:
        """Both sides run, and agree that a failover would succeed."""
        sides = self.controllers.values()
        blocked = any(readiness.failover_obstacles(c.standing()) for c in sides)
        return len(sides) == 2 and self.master is not None and not blocked

    def alarms(self) -> dict[str, AlarmView]:
        """Those that are active or wait to be acknowledged, in the order in which they came."""
        views = self._newest().runner.alarms()
        return {view.name: view for view in views if view.state != "normal"}

    def status(self, side: str | None = None) -> dict[str, Any]:
        """What `/api/status` gives at `side`; by default at the master, or any that runs."""
        document = msgspec.json.encode(self._status(self._running(side)))
        return msgspec.json.decode(document, type=dict[str, Any])

    def _status(self, controller: Controller) -> dict[str, Any]:
        return pair_status(controller.standing())

    def problems(self, side: str | None = None) -> dict[str, str]:
        """What is wrong at `side`, by key; by default at either, in the master's words."""
        master_last = sorted(self.controllers.values(), key=lambda each: each.is_master)
        sides = [self._running(side)] if side else master_last
        return {key: p.text for each in sides for key, p in each.narrator.problems.items()}

    def journal(self, side: str | None = None) -> list[str]:
        return [event.text for event in self._running(side).journal.events]

    def _running(self, side: str | None) -> Controller:
        at = side or self.master or next(iter(self.controllers), None)
        if at not in self.controllers:
            raise Refused(f"side {at} is not running" if at else "no side is running")
        return self.controllers[at]

    # Waiting

    async def sleep(self, seconds: float) -> None:
        self._stir()
        await self._sleep(seconds)

    def _stir(self) -> None:
        """The scenario has had its turn, and may have changed a simulator."""

    async def _sleep(self, seconds: float) -> None:
        await trio.sleep(seconds)
        self._catch_up()

    def _catch_up(self) -> None:
        physics = self.wiring.physics
        (physics.advance if self.controllers else physics.coast)(self.now)

    async def until(self, condition: Callable[[], object], within_s: float = 60.0) -> None:
        self._stir()
        deadline = self.now + within_s
        while not condition():
            if self.now >= deadline:
                problems = {side: [*self.problems(side).values()] for side in self.controllers}
                raise AssertionError(f"not within {within_s:g} s; problems: {problems}")
            await self._sleep(self._glance_cycles * self.plant.cycle_s)

    # Operating

    async def order(self, action: Action, name: str = "", value: Any = None, **how: Any) -> str:
        """Give an order at side `at`, or the master. Raises `Refused` unless it is done."""
        controller = self._running(how.pop("at", None))
        order = Order(
            id=self._random.randbytes(8).hex(), action=action, name=name, value=value, **how
        )
        answer = await self._submit(controller, order)
        self.last_answer = answer
        if answer.outcome != "done":
            raise (Refused if answer.outcome == "refused" else Unconfirmed)(answer.text)
        return answer.text

    async def _submit(self, controller: Controller, order: Order) -> Answer:
        return await controller.desk.submit(order)

    # Processes

    def start(
        self,
        name: str,
        plant: Plant | None = None,
        *,
        drift: float = 0.0,
        letter: str = "",
        wall_offset_s: float = 0.0,
    ) -> None:
        """Start a process, perhaps with another `plant`, a wrong clock or the wrong --side."""
        self._catch_up()
        self.kill(name)
        seed = self._random.getrandbits(64)
        if name == ARBITER:
            wires = {side.value: (f"arbiter>{side}", f"{side}>arbiter") for side in Side}
            host = VirtualHost(self.wiring, wires, seed, drift)
            ports = {side: Port(host, Line(side)) for side in Side}
            memory = Memory(self.disks[name], host)
            self.arbiter = Arbiter(host, ports, memory, election=self.election)
            run: Run = self.arbiter.run
        else:
            side, plant = Side(letter or name), plant or self.plant
            self.wiring.lay_peer_links(len(plant.peer_links(side)))
            host = VirtualHost(self.wiring, _wires(plant, side, Side(name)), seed, drift)
            host.wall_offset_s = wall_offset_s
            recorder = self._recorder(plant, name)
            controller = Controller(plant, side, host, self.disks[name], KEY, recorder=recorder)
            self.controllers[name] = controller
            run = self._drive(controller, host)
        self.hosts[name], self._scopes[name] = host, trio.CancelScope()
        self._nursery.start_soon(self._supervise, name, host, run, self._scopes[name])

    def _drive(self, controller: Controller, host: VirtualHost) -> Run:
        controller.on_cycle = partial(self._failures.look, controller.side, host, controller.runner)
        return controller.run

    def _recorder(self, plant: Plant, name: str) -> Recorder | None:
        if self._record is False:
            return None
        usual = plant.state_path(Side(name)) / FOLDER
        folder = usual if self._record is True else Path(self._record) / name
        self._recorders[name] = Recorder.inline(plant, Side(name), folder)
        return self._recorders[name]

    def close_recordings(self) -> None:
        while self._recorders:
            self._recorders.popitem()[1].close()

    async def _supervise(
        self,
        name: str,
        host: VirtualHost,
        run: Run,
        scope: trio.CancelScope,
    ) -> None:
        running_on.set(host)
        with scope:
            await greenback.with_portal_run(run)  # so that a step can wait, in `spend`
        if self._scopes.get(name) is scope:
            self.kill(name)

    def crash(self, name: str) -> None:
        """A side's process dies and its PC lives, so its companion hands over."""
        controller, host = self._running(name), self.hosts[name].sibling()
        plant, box = controller.plant, controller.box
        self.kill(name)
        last_run.record(self.disks[name], last_run.inquest(box, plant.cycle_s, host.now()))
        self._companions[name] = host, (scope := trio.CancelScope())
        hand_over = partial(companion.hand_over, plant, controller.side, host, KEY, box)
        self._nursery.start_soon(self._supervise, name, host, hand_over, scope)

    def kill(self, name: str) -> None:
        """As if its PC lost power."""
        if name in self._companions:
            host, scope = self._companions.pop(name)
            scope.cancel()
            host.die()
        if name in self._scopes:
            self._scopes.pop(name).cancel()
            self.hosts.pop(name).die()
            self.controllers.pop(name, None)
            if recorder := self._recorders.pop(name, None):
                recorder.close()
            self.arbiter = None if name == ARBITER else self.arbiter

    def stop(self, name: str) -> None:
        """As SIGTERM does."""
        self.controllers[name].stop()

    async def start_all(self) -> None:
        self.start(ARBITER)
        self.start(Side.A)
        await self.until(lambda: self.master, 10 + 10 * self.plant.cycle_s)
        self.start(Side.B)
        await self.until(lambda: self.redundant, 30 + 20 * self.plant.cycle_s)

    async def fail_over(self) -> None:
        """Kill the master, see the standby take over, and bring the dead side back."""
        await self.until(lambda: self.redundant)
        old = Side(self.master or "")
        self.kill(old)
        await self.until(lambda: self.master is old.other)
        self.start(old)
        await self.until(lambda: self.redundant)


def _wires(plant: Plant, side: Side, pc: Side) -> dict[str, tuple[str, str]]:
    ends = {plant.bus_line(side, bus).port: f"bus.{bus}" for bus in plant.dialects}
    ends |= {plant.arbiter_line(side, KEY).port: "arbiter"}
    return {port: (f"{pc}>{end}", f"{end}>{pc}") for port, end in ends.items()} | {
        str(here): (peer_wire(pc, link), peer_wire(pc.other, link))
        for link, (here, _) in enumerate(plant.peer_links(side))
    }


class LonePlant(VirtualPlant):
    """Side A alone, and always master."""

    _glance_cycles = 1.0
    _cycle: LoneCycle

    def _stir(self) -> None:
        if self.controllers:
            self._cycle.pace.stir(for_good=self.full_pace)

    @property
    def redundant(self) -> bool:
        return False

    def problems(self, side: str | None = None) -> dict[str, str]:
        if side:
            self._running(side)
        return self._cycle.problems() if self.controllers else {}

    def _status(self, controller: Controller) -> dict[str, Any]:
        return self._cycle.status()

    async def _submit(self, controller: Controller, order: Order) -> Answer:
        return await self._cycle.submit(order)

    def start(self, name: str, plant: Plant | None = None, **how: Any) -> None:
        if name != Side.A:
            raise Refused(f"{NO_PAIR}, so only A can be started; leave out pair=False")
        super().start(name, plant, **how)

    def _drive(self, controller: Controller, host: VirtualHost) -> Run:
        window = controller.window()
        self._cycle = LoneCycle(
            window, host, controller.gate, controller.replica, controller.execution
        )
        return self._cycle.run

    def stop(self, name: str) -> None:
        self._running(name)
        self._cycle.stop()

    async def start_all(self) -> None:
        await self._sleep(2 * STEP_S)  # the first scan finds what the model has put in the sensors
        self.start(Side.A)
        await self.until(lambda: self._cycle.has_stepped, 30 + 20 * self.plant.cycle_s)

    async def fail_over(self) -> None:
        raise Refused(f"{NO_PAIR}, so it cannot fail over; leave out pair=False")


def simulate(
    config: Path | str | Plant,
    scenario: Callable[[VirtualPlant], Awaitable[T]],
    *,
    seed: int = 0,
    started: bool = True,
    pair: bool = True,
    resume: Savepoint | None = None,
    record: bool | Path | str = False,
) -> T:
    """Run `scenario` on a redundant pair, or with `started=False` on a plant that is still off.

    With `pair=False` only the program, the drivers and the simulators run: that is much faster,
    and a failing step raises here. `resume` begins at a `plant.savepoint()` of an earlier run.
    `record` keeps a recording, in each side's usual folder or under the one given.
    Nothing else that is real is opened, and the same seed gives the same run.
    """
    plant = config if isinstance(config, Plant) else Plant(config)

    async def main() -> T:
        async with trio.open_nursery() as nursery:
            kind = VirtualPlant if pair else LonePlant
            virtual = kind(plant, nursery, seed, resume=resume, record=record)
            try:
                if started:
                    await virtual.start_all()
                result = await scenario(virtual)
            finally:
                virtual.close_recordings()
            nursery.cancel_scope.cancel()
        return result

    return run_virtually(main, seed)
