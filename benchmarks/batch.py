"""How long it takes to test the diffusion example's whole batch, on all four tubes."""

import time

from hotpair.cli.arguments import EXAMPLES
from hotpair.sim import VirtualPlant, simulate


async def _whole_batch(plant: VirtualPlant) -> float:
    began = plant.now
    await plant.command("start_all")
    await plant.sleep(170 * 60)
    await plant.until(lambda: not plant.program.busy_tubes, within_s=30 * 60)
    if plant.alarms() or [tube.batches for tube in plant.program.tubes] != [1, 1, 1, 1]:
        raise SystemExit(f"the batch did not end well; alarms: {list(plant.alarms())}")
    return plant.now - began


def batch() -> None:
    wall_s, cpu_s = time.monotonic(), time.process_time()
    plant_s = simulate(EXAMPLES / "diffusion" / "plant.toml", _whole_batch, pair=False)
    wall_s, cpu_s = time.monotonic() - wall_s, time.process_time() - cpu_s
    print(
        f"batch: {plant_s / 60:.0f} minutes of four tubes took {wall_s:.0f} s, "
        f"{cpu_s:.0f} s of them on the processor: {plant_s / cpu_s:.0f} times real time"
    )
