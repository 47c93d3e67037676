"""Makes a recording from what one side of an installed pair hears on its buses."""

from typing import Any

from hotpair.arbiter.frames import Side
from hotpair.drill.verdict.evidence import Recording
from hotpair.errors import Refused
from hotpair.panel.client import Client
from hotpair.plant.plant import Plant
from hotpair.sim.device import Simulator, simulator_for
from hotpair.sim.wiring import Transmission

OVERLAP_S = 3.0  # an exchange is listed by its start, but only once it has ended


def _largest_step(plant: Plant, device: str) -> float:
    try:
        return simulator_for(plant.drivers[device][0]).LARGEST_STEP
    except (KeyError, Refused):
        return Simulator.LARGEST_STEP


class Listener:
    """Times are on that side's own clock, from when this is made."""

    def __init__(self, plant: Plant, side: Side, client: Client) -> None:
        self.status: dict[str, Any] = client.get("/api/status")
        self.now = 0.0
        self._plant = plant
        self._side = side
        self._client = client
        self._zero: float = client.get("/api/heard?since=inf")["now"]
        self._requests: dict[tuple[float, str], tuple[bool, str, bool]] = {}
        self._outputs: dict[tuple[float, str], dict[str, Any]] = {}
        self._redundant: list[tuple[float, bool]] = []
        self._named: list[tuple[float, Side]] = []
        # The standby hears nothing of a master that has a path of its own.
        self._buses = [name for name, dialect in plant.dialects.items() if dialect.shared]

    def poll(self) -> None:
        since = self._zero + max(0.0, self.now - OVERLAP_S)
        heard = self._client.get(f"/api/heard?since={since!r}")
        if heard["now"] < self._zero + self.now:
            raise Refused(f"the clock of side {self._side} went back: its PC has restarted")
        self.now = heard["now"] - self._zero
        for time, bus, own, request, ok in heard["requests"]:
            if bus in self._buses:
                self._requests[time - self._zero, bus] = own, request, ok
        for time, _, device, outputs in heard["outputs"]:
            self._outputs[time - self._zero, device] = outputs
        self.status = self._client.get("/api/status")
        if not self._redundant or self._redundant[-1][1] != self.status["failover_ready"]:
            self._redundant.append((self.now, self.status["failover_ready"]))
        named = (self.status["arbiter"] or {}).get("master")
        if named and (not self._named or self._named[-1][1] != named):
            self._named.append((self.now, Side(named)))

    def recording(self) -> Recording:
        recording = Recording(self._plant.lease_s, self.now, redundant=list(self._redundant))
        recording.named = list(self._named)
        recording.reached = {bus: [] for bus in self._buses}
        for (time, bus), (own, request, ok) in sorted(self._requests.items()):
            side = self._side if own else self._side.other
            recording.sent.append(
                Transmission(time, side, bus, bytes.fromhex(request), True, False)
            )
            if ok:
                recording.reached[bus].append(time)
        for time, device in sorted(self._outputs):
            limit = _largest_step(self._plant, device)
            recording.note_outputs(time, device, self._outputs[time, device], limit)
        return recording
