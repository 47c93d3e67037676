"""How fast virtual time runs. All figures are CPU time."""

import logging
import time

from common import FURNACE, report

from hotpair.sim import simulate


def _speed(seconds, pair=False, full_pace=False):
    async def batch(plant):
        plant.full_pace = full_pace
        await plant.set("soak_s", 3600)
        await plant.command("start_batch")
        began = time.process_time()
        await plant.sleep(seconds)
        return seconds / (time.process_time() - began)

    return max(simulate(FURNACE / "plant.toml", batch, pair=pair) for _ in range(3))


async def _outage(plant):
    await plant.command("start_batch")
    await plant.sleep(40)
    plant.kill("A")
    began = time.process_time()
    await plant.sleep(24 * 3600)
    return time.process_time() - began


def simulation():
    logging.disable()
    alone = _speed(600)
    report("furnace without the pair", f"{alone:.0f} times real time")
    report("the same at full pace", f"{_speed(150, full_pace=True):.0f} times real time")
    report("furnace with the pair", f"{_speed(60, pair=True):.0f} times real time")
    outage_s = simulate(FURNACE / "plant.toml", _outage, pair=False)
    report("a day's outage of a hot furnace", f"{outage_s:.2f} s")
    logging.disable(logging.NOTSET)
