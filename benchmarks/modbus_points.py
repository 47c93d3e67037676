"""What 2,000 Modbus TCP points at 100 ms cost the master. A quarter of them are outputs.

One output changes in every cycle, and every reply with inputs differs from the one before.
"""

import tempfile
from pathlib import Path

import trio
from common import cpu_s, pair, report

from hotpair.host import linux

POINTS = 2000
SECONDS = 20
PROGRAM = """
from hotpair import Program
from hotpair.io import Modbus

class Large(Program):
    d0: Modbus
    count: int = 0

    def step(self, cycle):
        self.count += 1
        self.d0.p0 = self.count % 1000
"""
MODEL = """
from hotpair.io import Modbus
from hotpair.sim.modbus import ModbusSimulator

class Restless(ModbusSimulator, driver=Modbus):
    reply_delay_s = 0.0

    def advance(self, dt_s):
        for name in [*self.settings.points][::-100]:
            self[name] = (self[name] + 1) % 1000
"""
CONFIG = """
program = "large.py:Large"
cycle_ms = 100
simulation.model = "model.py"
side.A = { arbiter = "a", peer = "127.0.0.1:1", ports.rack = "tcp://127.0.0.1:1" }
side.B = { arbiter = "a", peer = "127.0.0.1:2", ports.rack = "tcp://127.0.0.1:1" }
bus.rack.protocol = "modbus-tcp"
"""


def _device(number, points):
    text = f'[device.d{number}]\ntype = "modbus"\nbus = "rack"\naddress = {number + 1}\n'
    for n in range(points):
        keys = '"holding", output = true' if n < points // 4 else '"input", scale = 0.1'
        text += f"points.p{n} = {{ address = {n}, table = {keys} }}\n"
    return text


async def _measure(folder):
    async with pair(folder, 100) as rig:
        await trio.sleep(2)
        side, began = rig.writer, trio.current_time()
        before = cpu_s(rig.processes[side])
        await trio.sleep(SECONDS)
        requests = sum(sent.side == side and sent.time >= began for sent in rig.wiring.sent)
        return (cpu_s(rig.processes[side]) - before) / SECONDS, requests / SECONDS


def points():
    for devices in (4, 40):
        with tempfile.TemporaryDirectory() as folder:
            tables = "".join(_device(n, POINTS // devices) for n in range(devices))
            files = {"large.py": PROGRAM, "model.py": MODEL, "plant.toml": CONFIG + tables}
            for name, text in files.items():
                Path(folder, name).write_text(text)
            share, rate = linux.run(lambda folder=folder: _measure(folder))
        figure = f"{share:.1%} of a core, at {rate:.0f} requests a second"
        report(f"{POINTS:,} Modbus TCP points on {devices} devices", figure)
