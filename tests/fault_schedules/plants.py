"""The plants that schedules run on, each with a probe in its program."""

import logging
import shutil
import tempfile
import tomllib
from functools import cache
from pathlib import Path

import tomli_w

import hotpair
from hotpair.plant.plant import Plant
from hotpair.sim import simulate

EXAMPLES, OWN = Path(hotpair.__file__).parent / "examples", Path(__file__).parents[1] / "plants"
FOLDERS = {
    "furnace": EXAMPLES / "furnace",
    "coater": EXAMPLES / "coater",
    "valves": OWN / "valves",
    "crowded": OWN / "crowded",
}
PROBED = """\
from fault_schedules.probe import Probe
from {module} import {name} as Original


class Probed(Probe, Original):
    pass
"""
_scratch = tempfile.TemporaryDirectory(prefix="hotpair-schedules-")


@cache
def shuttle():
    return Plant(OWN / "shuttle" / "plant.toml")


@cache
def probed(name, cycle_ms, peer_links):
    folder = Path(tempfile.mkdtemp(dir=_scratch.name))
    shutil.copytree(FOLDERS[name], folder, dirs_exist_ok=True)
    table = tomllib.loads((folder / "plant.toml").read_text("utf-8"))
    module, program = table["program"].split(".py:")
    (folder / "probed.py").write_text(PROBED.format(module=module, name=program), "utf-8")
    table |= {"program": "probed.py:Probed", "cycle_ms": cycle_ms}
    for number, side in enumerate(table["side"].values(), 1):
        side["peer"] = [f"127.0.{link}.{number}:9480" for link in range(peer_links)]
    (folder / "plant.toml").write_text(tomli_w.dumps(table), "utf-8")
    plant = Plant(folder / "plant.toml")
    if model := plant.table.simulation.model:
        plant.code.load(model)  # while this plant's modules are the ones that an import finds
    return plant


@cache
def into_a_batch(name, seconds):
    async def run_batch(plant):
        await plant.command(plant.plant.table.simulation.start)
        await plant.sleep(seconds)
        assert not plant.program.alarm, "the batch has stopped"
        return plant.savepoint()

    muted = logging.root.manager.disable
    logging.disable()  # a replay tells the same story whether or not this is cached
    try:
        return simulate(probed(name, 250, 1), run_batch, pair=False)
    finally:
        logging.disable(muted)
