"""Reaches a late stage of a batch without the pair, and carries it to each drill's process."""

import io
import pickle
import time
from typing import Any, NamedTuple

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import Rig
from hotpair.drill.simulated.recorder import Recorder
from hotpair.drill.simulated.reference import settling_s
from hotpair.drill.verdict.evidence import Recording
from hotpair.errors import Refused
from hotpair.host.disk import DiskFolder
from hotpair.plant.plant import Plant
from hotpair.program.user_code import describe
from hotpair.sim.device import _Quirks
from hotpair.sim.savepoint import Savepoint
from hotpair.sim.virtual import VirtualPlant, simulate

SEQUEL_S = 30.0


class LateStart(NamedTuple):
    savepoint: Savepoint
    sequel: Recording  # how the batch goes on from there, if nothing interrupts it


def fast_forward(plant: Plant, saved_at_s: float, lead_s: float) -> LateStart:
    """`lead_s` is the time from the savepoint to the first fault."""

    async def scenario(virtual: VirtualPlant) -> LateStart:
        # Scanned less often, a device that needs a steady exchange would go stale.
        virtual.full_pace = any(driver.cyclic for driver, _ in plant.drivers.values())
        await virtual.sleep(settling_s(plant))
        if start := plant.table.simulation.start:
            await virtual.order("command", start, {})
        await virtual.sleep(saved_at_s)
        savepoint, recorder = virtual.savepoint(), Recorder(virtual.wiring)
        await virtual.sleep(lead_s + SEQUEL_S)
        recorder.sample()
        return LateStart(savepoint, recorder.recording)

    try:
        return simulate(plant, scenario, pair=False)
    except Exception as error:  # without the pair, a step's own error comes out here
        raise Refused(
            f"the program fails on the way there, with no fault: {describe(error)}"
        ) from None


def deviations(sequel: Recording, resumed: Recording, at_s: float) -> list[str]:
    """Switches that stand, `at_s` into a resumed batch, as they never do in the sequel."""
    return [
        name
        for name in resumed.switches
        if resumed.value_at(name, at_s) not in {value for _, value in sequel.switches.get(name, [])}
    ]


def pack(plant: Plant, savepoint: Savepoint) -> bytes:
    """Only for `unpack` in a process of this very run; it is never stored."""
    tables = {name: settings for name, (_, settings) in plant.drivers.items()}

    class Pickler(pickle.Pickler):
        def persistent_id(self, thing: Any) -> str | None:
            """A device's settings may be of a class that was made as the plant was loaded."""
            if isinstance(thing, _Quirks):  # an undisturbed simulator has none
                return ""
            alike = (name for name, table in tables.items() if type(table) is type(thing))
            return next((name for name in alike if tables[name] == thing), None)

    try:
        Pickler(packed := io.BytesIO()).dump(savepoint)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise Refused(f"a simulator cannot be copied to another process: {error}") from None
    return packed.getvalue()


def unpack(plant: Plant, packed: bytes) -> Savepoint:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            return plant.drivers[name][1] if name else _Quirks()

    if model := plant.table.simulation.model:
        plant.code.load(model)  # its file may declare simulators
    savepoint: Savepoint = Unpickler(io.BytesIO(packed)).load()
    return savepoint


def store(rig: Rig, savepoint: Savepoint) -> None:
    """As if both sides had stopped just now."""
    for side in Side:
        (path := rig.folder / "state" / side).mkdir(parents=True)
        savepoint.store(DiskFolder(path), time.time())
