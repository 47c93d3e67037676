"""Everything outside the three processes: cables, buses, devices and physics.

It runs on trio's clock, real or virtual, and keeps the record from which verdicts are drawn.
Wires are named by direction: `A>arbiter`, `arbiter>A`, `A>B`, `A>bus.NAME`, `bus.NAME>A`.
A second peer link is `A>B.2` and `B>A.2`.
"""

import math
import random
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from hotpair.arbiter.frames import Side
from hotpair.errors import BadKey, Refused, suggest
from hotpair.io.bus.dialect import Kind
from hotpair.plant.plant import Plant
from hotpair.sim.clock import agenda
from hotpair.sim.device import Responder, Simulator, simulator_for
from hotpair.sim.physics import Model, Physics

RECORDS_KEPT = 200_000
PACKET_BYTES = 1472  # of a datagram, at an MTU of 1500
TCP_DAMAGE_BYTES = 4  # TCP lets no damaged data through, so only a message's header is spoiled

Deliver = Callable[[bytes], None]


@dataclass
class Faults:
    """What is wrong with one wire. Chances are for each burst of bytes, or each IP packet."""

    cut: bool = False
    loss: float = 0.0
    garble: float = 0.0
    delay_s: float = 0.0
    drops_fragments: bool = False  # on a peer link: a datagram too long for one packet is lost


class Transmission(NamedTuple):
    time: float
    side: Side
    bus: str
    data: bytes
    commands: bool  # false for a read that a standby may send on a path of its own
    collided: bool  # it began during an exchange of the other side's


class Change(NamedTuple):
    """A request changed what a device has been told to do."""

    time: float
    side: Side
    device: str
    before: dict[str, float | bool]
    after: dict[str, float | bool]


def peer_wire(sender: Side, link: int) -> str:
    return f"{sender}>{sender.other}" + (f".{link + 1}" if link else "")


class Wiring:
    def __init__(
        self, plant: Plant, seed: int = 0, devices: dict[str, Simulator] | None = None
    ) -> None:
        """`devices` are simulators to go on with, in place of new ones."""
        self.plant = plant
        self._agenda = agenda()
        self.now, self.at = self._agenda.current_time, self._agenda.at
        self.leap = self._agenda.leap
        self.echo = False  # adapters hear their own requests
        self.swapped = False  # the arbiter's two cables have changed places
        self.sent: deque[Transmission] = deque(maxlen=RECORDS_KEPT)
        self.changes: deque[Change] = deque(maxlen=RECORDS_KEPT)
        self.reply_ended_at: dict[str, float] = defaultdict(lambda: -math.inf)  # by bus
        self.on_transmission: Callable[[Transmission], None] = lambda _: None
        self.on_change: Callable[[Change], None] = lambda _: None
        ends = ["arbiter", *(f"bus.{name}" for name in plant.dialects)]
        names = [f"{a}>{b}" for s in Side for end in ends for a, b in ((s, end), (end, s))]
        self.faults = {name: Faults() for name in names}
        self.peer_wires: list[str] = []
        self.lay_peer_links(max(1, len(plant.peer_links(Side.A))))
        separate = {f"bus.{name}" for name, each in plant.dialects.items() if not each.shared}
        self._tcp_wires = {name for name in names if separate.intersection(name.split(">"))}
        model = self._load_model()  # first, as its file may declare simulators
        self.devices = devices or {
            name: simulator_for(driver)(settings, plant.dialects[settings.bus].settings)
            for name, (driver, settings) in plant.drivers.items()
        }
        self._segments = {name: _Segment(self, name) for name in plant.dialects}
        self._random = random.Random(seed)
        self._receivers: dict[str, Deliver] = {}
        self._last_arrival: dict[str, float] = defaultdict(lambda: -math.inf)
        self.physics = Physics(self.devices, model, self.now())

    def _load_model(self) -> Model | None:
        if not (reference := self.plant.table.simulation.model):
            return None
        with self.plant.blame_file():
            try:
                model = self.plant.code.load(reference)
            except Refused as error:
                raise BadKey("simulation.model", str(error)) from None
        return model if callable(model) else None

    def lay_peer_links(self, count: int) -> None:
        for index in range(len(self.peer_wires) // 2, count):
            for side in Side:
                self.peer_wires.append(wire := peer_wire(side, index))
                self.faults[wire] = Faults()

    # Faults

    def wire(self, name: str) -> Faults:
        if name not in self.faults:
            raise Refused(f"there is no wire {name!r}; {suggest(name, self.faults)}")
        return self.faults[name]

    def cut(self, *names: str) -> None:
        for name in names:
            self.wire(name).cut = True

    def mend(self) -> None:
        self.faults = {name: Faults() for name in self.faults}

    # The processes' ends

    def attach(self, wire: str, deliver: Deliver | None) -> None:
        """Receive what comes down a wire. `A>arbiter` is the arbiter's port A."""
        if deliver:
            self._receivers[wire] = deliver
        else:
            self._receivers.pop(wire, None)

    def send(self, wire: str, data: bytes) -> None:
        source, _, target = wire.partition(">")
        if target.startswith("bus."):
            self._segments[target[4:]].transmit(Side(source), data)
        elif self.swapped and "arbiter" in (source, target):
            other = wire.translate(str.maketrans("AB", "BA"))
            self.carry(wire if target == "arbiter" else other, data, partial(self.arrive, other))
        else:
            self.carry(wire, data, partial(self.arrive, wire))

    def arrive(self, wire: str, data: bytes) -> None:
        if deliver := self._receivers.get(wire):
            deliver(data)

    def carry(self, wire: str, data: bytes, deliver: Deliver) -> None:
        faults, chance, now = self.faults[wire], self._random.random, self.now()
        is_datagram = wire in self.peer_wires
        packets = math.ceil(len(data) / PACKET_BYTES) if is_datagram else 1
        if faults.cut or (faults.drops_fragments and packets > 1):
            return
        if faults.loss and chance() >= (1 - faults.loss) ** packets:
            return
        if faults.garble and chance() < faults.garble:
            head = TCP_DAMAGE_BYTES if wire in self._tcp_wires else len(data)
            data = self.garble(data[:head]) + data[head:]
        arrival = now + faults.delay_s * chance() if faults.delay_s else now
        if not is_datagram:  # only datagrams can overtake each other
            arrival = self._last_arrival[wire] = max(arrival, self._last_arrival[wire])
        if arrival > now:
            self.at(arrival, partial(deliver, data))
        else:
            deliver(data)

    def garble(self, data: bytes) -> bytes:
        """Flip one byte's top bit. DCON has no checksum to catch a digit that became another."""
        index = self._random.randrange(len(data))
        return data[:index] + bytes([data[index] ^ 0x80]) + data[index + 1 :]

    # Time

    async def run(self) -> None:
        await self._agenda.run()

    def advance(self) -> None:
        """Bring the physics up to the present."""
        self.physics.advance(self.now())


class _Segment:
    """One bus: a shared line, or a server to which each side has a path of its own."""

    def __init__(self, wiring: Wiring, name: str) -> None:
        self._wiring = wiring
        self._name = name
        self._dialect = wiring.plant.dialects[name]
        self._framers = {side: self._dialect.framer() for side in Side}
        self._busy_until = dict.fromkeys(Side, -math.inf)
        self._devices = {n: d for n, d in wiring.devices.items() if d.settings.bus == name}
        by_address: dict[int, list[Simulator]] = defaultdict(list)
        for device in self._devices.values():
            by_address[device.address].append(device)
        self._stations: list[Responder] = [type(g[0]).station(g) for g in by_address.values()]

    def transmit(self, side: Side, data: bytes) -> None:
        wiring, dialect, now = self._wiring, self._dialect, self._wiring.now()
        wire, end = f"{side}>bus.{self._name}", now + dialect.wire_s(len(data))
        on_line = dialect.shared and not wiring.faults[wire].cut
        collided = on_line and now < self._busy_until[side.other]
        commands = dialect.shared or not dialect.only_reads(data)
        wiring.sent.append(sent := Transmission(now, side, self._name, data, commands, collided))
        wiring.on_transmission(sent)
        if on_line:
            self._busy_until[side] = max(self._busy_until[side], end)
        data = wiring.garble(data) if collided else data
        wiring.at(end, partial(wiring.carry, wire, data, partial(self._on_line, side)))

    def _on_line(self, sender: Side, data: bytes) -> None:
        if self._dialect.shared:
            self._broadcast([*Side] if self._wiring.echo else [sender.other], data)
        framer = self._framers[sender]
        for frame in framer.feed(data):
            if frame.kind is Kind.REQUEST:
                self._answer(sender, frame.data)
        if not framer.mid_frame:
            framer.reset()

    def _answer(self, sender: Side, request: bytes) -> None:
        wiring, now = self._wiring, self._wiring.now()
        wiring.advance()
        address = self._dialect.address_of(request)
        addressed = {n: d for n, d in self._devices.items() if d.address == address}
        concerned = addressed or self._devices  # it may be a broadcast
        before = {name: device.outputs() for name, device in concerned.items()}
        for station in self._stations:
            if reply := station.respond(request):
                end = now + station.reply_delay_s + self._dialect.wire_s(len(reply))
                self._busy_until[sender] = wiring.reply_ended_at[self._name] = end
                listeners = [*Side] if self._dialect.shared else [sender]
                wiring.at(end, partial(self._broadcast, listeners, reply))
        for name, device in concerned.items():
            if (after := device.outputs()) != before[name]:
                wiring.changes.append(change := Change(now, sender, name, before[name], after))
                wiring.on_change(change)

    def _broadcast(self, sides: list[Side], data: bytes) -> None:
        for side in sides:
            wire = f"bus.{self._name}>{side}"
            self._wiring.carry(wire, data, partial(self._wiring.arrive, wire))
