"""The real controllers, arbiter and drivers on simulated wires, in virtual time."""

import random
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

import greenback
import msgspec
import trio

from hotpair.arbiter.election import Election
from hotpair.arbiter.frames import Side
from hotpair.arbiter.memory import Memory
from hotpair.arbiter.service import Arbiter
from hotpair.controller.controller import Controller
from hotpair.controller.messages import Action, Order
from hotpair.errors import Refused
from hotpair.health import readiness
from hotpair.health.status import pair_status
from hotpair.host.address import Line
from hotpair.host.port import Port
from hotpair.plant.plant import Plant
from hotpair.sim.clock import run_virtually
from hotpair.sim.host import MemoryFolder, VirtualHost, running_on
from hotpair.sim.wiring import Wiring, peer_wire

T = TypeVar("T")

KEY = b"only for simulation"
ARBITER = "arbiter"


class VirtualPlant:
    """Processes are named "A", "B" and "arbiter"."""

    def __init__(self, plant: Plant, nursery: trio.Nursery, seed: int) -> None:
        self.plant = plant
        self.wiring = Wiring(plant, seed)
        self.devices: dict[str, Any] = self.wiring.devices
        self.controllers: dict[str, Controller] = {}  # those that are running
        self.arbiter: Arbiter | None = None
        self.hosts: dict[str, VirtualHost] = {}
        self.disks = {name: MemoryFolder() for name in (*Side, ARBITER)}
        self.election = Election  # the kind of arbiter that `start` makes
        self._nursery = nursery
        self._random = random.Random(seed)
        self._scopes: dict[str, trio.CancelScope] = {}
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
        newest = max(self.controllers.values(), key=lambda c: (c.is_master, c.replica.revision))
        return newest.runner.program

    @property
    def redundant(self) -> bool:
        """Both sides run, and agree that a failover would succeed."""
        sides = self.controllers.values()
        blocked = any(readiness.failover_obstacles(c.standing()) for c in sides)
        return len(sides) == 2 and self.master is not None and not blocked

    def status(self, side: str | None = None) -> dict[str, Any]:
        """What `/api/status` gives at `side`; by default at the master, or any that runs."""
        at = side or self.master or next(iter(self.controllers), None)
        if at not in self.controllers:
            raise Refused(f"side {at} is not running" if at else "no side is running")
        document = msgspec.json.encode(pair_status(self.controllers[at].standing()))
        return msgspec.json.decode(document, type=dict[str, Any])

    # Waiting

    async def sleep(self, seconds: float) -> None:
        await trio.sleep(seconds)
        self.wiring.advance()

    async def until(self, condition: Callable[[], object], within_s: float = 60.0) -> None:
        deadline = self.now + within_s
        while not condition():
            if self.now >= deadline:
                problems = {
                    n: [*c.narrator.headlines.values()] for n, c in self.controllers.items()
                }
                raise AssertionError(f"not within {within_s:g} s; problems: {problems}")
            await self.sleep(self.plant.cycle_s / 2)

    # Operating

    async def order(self, action: Action, name: str = "", value: Any = None, **how: Any) -> str:
        """Give an order at side `at`, or the master. Raises `Refused` unless it is done."""
        at = how.pop("at", None) or self.master or next(iter(self.controllers))
        order = Order(
            id=self._random.randbytes(8).hex(), action=action, name=name, value=value, **how
        )
        answer = await self.controllers[at].desk.submit(order)
        if answer.outcome != "done":
            raise Refused(answer.text)
        return answer.text

    async def set(self, name: str, value: Any) -> None:
        await self.order("set", name, value)

    async def command(self, name: str, **arguments: Any) -> None:
        await self.order("command", name, arguments)

    # Processes

    def start(
        self, name: str, plant: Plant | None = None, *, drift: float = 0.0, letter: str = ""
    ) -> None:
        """Start a process, perhaps with another `plant`, a drifting clock or the wrong --side."""
        self.kill(name)
        seed = self._random.getrandbits(64)
        if name == ARBITER:
            wires = {side.value: (f"arbiter>{side}", f"{side}>arbiter") for side in Side}
            host = VirtualHost(self.wiring, wires, seed, drift)
            ports = {side: Port(host, Line(side)) for side in Side}
            memory = Memory(self.disks[name], host)
            self.arbiter = Arbiter(host, ports, memory, election=self.election)
            run = self.arbiter.run
        else:
            side, plant = Side(letter or name), plant or self.plant
            self.wiring.lay_peer_links(len(plant.peer_links(side)))
            host = VirtualHost(self.wiring, _wires(plant, side, Side(name)), seed, drift)
            self.controllers[name] = Controller(plant, side, host, self.disks[name], KEY)
            run = self.controllers[name].run
        self.hosts[name], self._scopes[name] = host, trio.CancelScope()
        self._nursery.start_soon(self._supervise, name, host, run, self._scopes[name])

    async def _supervise(
        self,
        name: str,
        host: VirtualHost,
        run: Callable[[], Awaitable[None]],
        scope: trio.CancelScope,
    ) -> None:
        running_on.set(host)
        with scope:
            await greenback.with_portal_run(run)  # so that a step can wait, in `spend`
        if self._scopes.get(name) is scope:
            self.kill(name)

    def kill(self, name: str) -> None:
        if scope := self._scopes.pop(name, None):
            scope.cancel()
            self.hosts.pop(name).die()
            self.controllers.pop(name, None)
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


def simulate(
    config: Path | str | Plant,
    scenario: Callable[[VirtualPlant], Awaitable[T]],
    *,
    seed: int = 0,
    started: bool = True,
) -> T:
    """Run `scenario` on a redundant pair, or with `started=False` on a plant that is still off.

    Nothing real is opened, and the same seed gives the same run.
    """
    plant = config if isinstance(config, Plant) else Plant(config)

    async def main() -> T:
        async with trio.open_nursery() as nursery:
            virtual = VirtualPlant(plant, nursery, seed)
            if started:
                await virtual.start_all()
            result = await scenario(virtual)
            nursery.cancel_scope.cancel()
        return result

    return run_virtually(main, seed)
