"""`diffusion` for two hours, recorded and watched, with every core loaded. Needs root."""

import contextlib
import gc
import os
from pathlib import Path
from types import SimpleNamespace

import trio
from common import cpu_s, metric, real_time_priority, report, resident_mb
from opcua_peers import Peers

from hotpair.cli.arguments import EXAMPLES
from hotpair.drill.bench.rig import open_rig
from hotpair.host import linux
from hotpair.plant.plant import Plant

MINUTES = int(os.environ.get("SOAK_MINUTES", "120"))
WATCHERS = Path(__file__).parent / "watchers.py"
TRENDED = ",".join(f"tube_{n}.heater.temperature_{zone}" for n in range(1, 5) for zone in (1, 2))


def _children(process):
    listings = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [SimpleNamespace(pid=pid) for each in listings for pid in each.read_text().split()]


async def _soak(cleanup):
    writers = []

    def note_writer(sent):
        if sent.commands and writers[-1:] != [sent.side]:
            writers.append(sent.side)

    async with open_rig(Plant(EXAMPLES / "diffusion" / "plant.toml")) as rig:
        gc.freeze()  # this process is the wires, and a wire does not pause
        peers = Peers(rig, cleanup)
        await rig.start_all()
        rig.wiring.on_transmission = note_writer
        others = {"OPC UA server": await peers.serve()}
        others["OPC UA client"], variables = await peers.connect()
        others["watchers"] = await peers.start(WATCHERS, rig.clients["A"].url, "1", "5", TRENDED)
        for _ in range(os.cpu_count()):
            await peers.start("-c", "while True: pass")
        sides = {side: rig.processes[side] for side in "AB"}
        before = {side: cpu_s(process) for side, process in sides.items()}
        for minute in range(1, MINUTES + 1):
            await trio.sleep(60)
            if minute == 1 or minute % 10 == 0:
                memory = ", ".join(f"{s} {resident_mb(p):.1f} MB" for s, p in sides.items())
                report(f"minute {minute}", f"{memory}; {len(writers) - 1} switchovers")
        ended = [name for name, p in (rig.processes | others).items() if p.poll() is not None]
        figure = f"{len(writers) - 1} switchovers; processes that ended: {ended or 'none'}"
        report(f"{MINUTES} minutes under load, {variables} variables subscribed", figure)
        if len(writers) > 1 or ended:
            print(*(rig.log(name)[-3000:] for name in rig.processes), sep="\n")
        if others["watchers"].poll() is not None:
            print(others["watchers"].stdout.read().decode())
        for side, process in sides.items():
            share = (cpu_s(process) - before[side]) / (60 * MINUTES)
            skipped = await metric(rig, side, "hotpair_cycle_overruns")
            report(f"side {side}", f"{share:.1%} of a core, {skipped:.0f} cycles skipped")
        beside = [("OPC UA server", others["OPC UA server"])]
        for child in _children(sides["A"]):
            module = Path(f"/proc/{child.pid}/cmdline").read_text().split("\0")[3]
            beside.append(("companion" if module == "run" else module, child))
        for name, process in beside:
            share = cpu_s(process) / (60 * MINUTES)
            report(f"beside A, {name}", f"{share:.1%} of a core, {resident_mb(process):.0f} MB")


@real_time_priority()
def soak():
    with contextlib.ExitStack() as cleanup:
        linux.run(lambda: _soak(cleanup))
