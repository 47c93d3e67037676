"""Taps the simulated wires, and writes what passes into a recording."""

import math
from collections import defaultdict
from collections.abc import Callable

import trio

from hotpair.arbiter.framer import report_framer, status_framer
from hotpair.arbiter.frames import Side, Status
from hotpair.controller.companion import SHORTEST_CYCLE_MS
from hotpair.drill.bench.starvation import Starvation
from hotpair.drill.verdict.evidence import Recording
from hotpair.health.collisions import MOST_ORDINARY
from hotpair.plant.plant import Plant
from hotpair.sim.device import Simulator
from hotpair.sim.wiring import Deliver, Transmission, Wiring

SAMPLE_S = 0.02
PROCESS_SAMPLE_S = 0.25


class TappedWiring(Wiring):
    """Decodes the arbiter's wires at their far ends, and times the peer link."""

    def __init__(self, plant: Plant, devices: dict[str, Simulator] | None = None) -> None:
        super().__init__(plant, devices=devices)
        self.status: Status | None = None
        self.named: list[tuple[float, Side]] = []
        self.resigned_at = dict.fromkeys(Side, -math.inf)  # when a companion last spoke
        self.on_request_taken: Callable[[], None] = lambda: None
        self._counts = dict.fromkeys(Side, MOST_ORDINARY + 1)
        self._heard_at: dict[str, float] = defaultdict(lambda: -math.inf)
        self._statuses = {f"arbiter>{side}": status_framer() for side in Side}
        self._reports = {f"{side}>arbiter": report_framer() for side in Side}
        self._peer_paths = ["A>B", "B>A"] if plant.sides[Side.A].peers else []

    def carry(self, wire: str, data: bytes, deliver: Deliver) -> None:
        super().carry(wire, data, deliver)
        if ">bus." in wire:
            self.on_request_taken()

    def arrive(self, wire: str, data: bytes) -> None:
        super().arrive(wire, data)
        now = trio.current_time()
        if wire in self._statuses:
            for status in filter(None, self._statuses[wire].feed(data)):
                self.status, self._heard_at[wire] = status, now
                if status.master and (not self.named or self.named[-1][1] is not status.master):
                    self.named.append((now, status.master))
        elif wire in self._reports:
            for report in filter(None, self._reports[wire].feed(data)):
                if report.cycle_ms is None:
                    self._counts[Side(wire[0])] = report.collisions
                elif report.cycle_ms == SHORTEST_CYCLE_MS:
                    self.resigned_at[Side(wire[0])] = now
        elif wire in self.peer_wires and self.faults[wire].garble < 1:
            self._heard_at[wire.partition(".")[0]] = now  # any one link will do

    @property
    def redundant(self) -> bool:
        """Every path carries traffic, and the arbiter has a standby as good as its master."""
        status, since = self.status, trio.current_time() - 2 * self.plant.lease_s
        if not status or not status.master or status.manual or self.swapped:
            return False
        return (
            not (status.faulty_a or status.faulty_b)
            and all(self._heard_at[wire] > since for wire in (*self._statuses, *self._peer_paths))
            and self._counts[status.master.other] <= self._counts[status.master] <= MOST_ORDINARY
        )


class Recorder:
    """Time zero is when it is made."""

    def __init__(self, wiring: Wiring, starvation: Starvation | None = None) -> None:
        self._starvation = starvation or Starvation({})
        self.recording = Recording(wiring.plant.lease_s)
        self.recording.reached = {bus: [] for bus in wiring.plant.dialects}
        self._wiring = wiring
        self._zero = trio.current_time()
        self._sampled_at = -math.inf
        wiring.on_transmission = self._take
        for name, device in wiring.devices.items():
            self.recording.commands[name] = []
            device.commands.clear()
            self.recording.note_outputs(0.0, name, device.outputs(), device.LARGEST_STEP)
        wiring.changes.clear()

    @property
    def now(self) -> float:
        return trio.current_time() - self._zero

    def _take(self, sent: Transmission) -> None:
        if sent.commands:
            self.recording.sent.append(sent := sent._replace(time=sent.time - self._zero))
            faults = self._wiring.faults[f"{sent.side}>bus.{sent.bus}"]
            if not faults.cut and faults.garble < 1:
                self.recording.reached[sent.bus].append(sent.time)

    async def run(self) -> None:
        while True:
            self.sample()
            due = self.now + SAMPLE_S
            await trio.sleep(SAMPLE_S)
            stall_s = max(self.now - due, self._starvation.since_last_look_s())
            self.recording.stall_s = max(self.recording.stall_s, stall_s)

    def sample(self) -> None:
        wiring, recording, now = self._wiring, self.recording, self.now
        recording.end = now
        while wiring.changes:
            time, _, name, _, after = wiring.changes.popleft()
            limit = wiring.devices[name].LARGEST_STEP
            recording.note_outputs(time - self._zero, name, after, limit)
        for name, device in wiring.devices.items():
            while device.commands:
                recording.commands[name].append((now, device.commands.popleft()))
        if now - self._sampled_at >= PROCESS_SAMPLE_S:
            self._sampled_at = now
            wiring.advance()
            for name, device in wiring.devices.items():
                # A restart or a watchdog changes outputs with no request.
                recording.note_outputs(now, name, device.outputs(), device.LARGEST_STEP)
                for key, value in device.process().items():
                    recording.process.setdefault(f"{name}.{key}", []).append((now, float(value)))
        if isinstance(wiring, TappedWiring):
            recording.named = [(time - self._zero, side) for time, side in wiring.named]
            if not recording.redundant or recording.redundant[-1][1] != wiring.redundant:
                recording.redundant.append((now, wiring.redundant))
