"""A simulated plant at one moment, from which other runs can go on."""

from copy import deepcopy

from msgspec.structs import replace

from hotpair.controller import retained
from hotpair.controller.messages import Snapshot
from hotpair.host.machine import Folder
from hotpair.sim.device import Simulator


class Savepoint:
    def __init__(self, state: Snapshot, devices: dict[str, Simulator]) -> None:
        self._state = state
        self._devices = deepcopy(devices)

    def simulators(self) -> dict[str, Simulator]:
        """A new copy of them, for a `Wiring`."""
        return deepcopy(self._devices)

    def store(self, folder: Folder, wall_time: float) -> None:
        """Make it a side's retained state, as if that side had stopped at `wall_time`."""
        for name in retained.FILES:
            folder.replace(name, retained.pack(replace(self._state, wall_time=wall_time), 1))
