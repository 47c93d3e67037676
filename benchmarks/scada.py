"""What the OPC UA server and its clients cost. The pair has real-time priority, and they do not."""

import contextlib
import signal
import tempfile
from pathlib import Path

import trio
from common import COUNTER, cpu_s, metric, real_time_priority, report, resident_mb
from opcua_peers import Peers

from hotpair.drill.bench.rig import open_rig
from hotpair.host import linux
from hotpair.plant.plant import Plant

VALUES, PHASE_S, FLOODERS = 500, 10, 16
PROGRAM = f"""
from hotpair import Cycle, Program, setting, shown

class Busy(Program):
    level: float = setting(0.0)
    value: list[float] = shown([0.0] * {VALUES})

    def step(self, cycle: Cycle) -> None:
        self.value = [each + 1 for each in self.value]
"""


async def _measure(config, cleanup):
    async def phase(name):
        processes = server, rig.processes["A"]
        skipped = await metric(rig, "A", "hotpair_cycle_overruns")
        before = [*map(cpu_s, processes)]
        await trio.sleep(PHASE_S)
        shares = [(cpu_s(p) - b) / PHASE_S for p, b in zip(processes, before, strict=True)]
        skipped = await metric(rig, "A", "hotpair_cycle_overruns") - skipped
        cost = f"server {shares[0]:.0%} of a core and {resident_mb(server):.0f} MB"
        report(name, f"{cost}, master {shares[1]:.0%}, {skipped:.0f} cycles skipped")

    async with open_rig(Plant(config)) as rig:
        peers = Peers(rig, cleanup)
        await rig.start_pair()
        server = await peers.serve()
        await peers.connect()
        await phase(f"one client, {VALUES} changing values")
        await peers.connect(FLOODERS)
        await phase(f"{FLOODERS} more that read and write without pause")
        server.send_signal(signal.SIGSTOP)
        await phase("the server stopped in the midst of that")


@real_time_priority()
def scada():
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as cleanup:
        sides = (COUNTER / "plant.toml").read_text().partition("[side.A]")[2]
        config = Path(scratch, "plant.toml")
        config.write_text(f'program = "busy.py:Busy"\ncycle_ms = 100\n[side.A]{sides}')
        Path(scratch, "busy.py").write_text(PROGRAM)
        linux.run(lambda: _measure(config, cleanup))
