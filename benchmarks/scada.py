"""`nice -n -12 python benchmarks/scada.py`: what the OPC UA server and its clients cost.

The pair keeps the priority that this starts with. The server and its clients get the normal one.
"""

import asyncio
import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import trio
from common import COUNTER, cpu_s, report, resident_mb
from prometheus_client.parser import text_string_to_metric_families

from hotpair.drill.bench.rig import open_rig
from hotpair.host import linux
from hotpair.host.key import read_key
from hotpair.panel.access import user_token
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


async def client(url, password, flood):
    from asyncua import Client

    class Sink:
        def datachange_notification(self, *_):
            pass

    session = Client(url, timeout=60)
    session.set_user("scada")
    session.set_password(password)
    await session.set_security_string("Basic256Sha256,SignAndEncrypt,opcua-B.der,key.pem")
    async with session:
        nodes = [session.get_node(f"ns=2;s=value_{n + 1}") for n in range(VALUES)]
        await (await session.create_subscription(500, Sink())).subscribe_data_change(nodes)
        print(flush=True)
        while flood:
            write = session.get_node("ns=2;s=level").write_value(1.0)
            await asyncio.gather(write, *(session.read_values(nodes) for _ in range(5)))
        await asyncio.Event().wait()


async def clients(url, password, count):
    await asyncio.gather(*(client(url, password, int(count) > 1) for _ in range(int(count))))


def normal_priority():
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    os.setpriority(os.PRIO_PROCESS, 0, 0)


def skipped_cycles(rig):
    with urllib.request.urlopen(f"http://{rig.http['A']}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
    return next(f.samples[0].value for f in families if f.name == "hotpair_cycle_overruns")


async def measure(config, cleanup):
    def start(*arguments):
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=rig.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            preexec_fn=normal_priority,
        )
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        return process

    async def connect(count):
        password = user_token(read_key(rig.key_file), "scada")
        process = start(Path(__file__).absolute(), f"opc.tcp://{addresses['A']}", password, count)
        assert await trio.to_thread.run_sync(process.stdout.readline), "no client could connect"
        return process

    async def phase(name):
        processes = server, rig.processes["A"]
        skipped = await trio.to_thread.run_sync(skipped_cycles, rig)
        before = [*map(cpu_s, processes)]
        await trio.sleep(PHASE_S)
        shares = [(cpu_s(p) - b) / PHASE_S for p, b in zip(processes, before, strict=True)]
        skipped = await trio.to_thread.run_sync(skipped_cycles, rig) - skipped
        cost = f"server {shares[0]:.0%} of a core and {resident_mb(server):.0f} MB"
        report(name, f"{cost}, master {shares[1]:.0%}, {skipped:.0f} cycles skipped", not skipped)

    async with open_rig(Plant(config)) as rig:
        with socket.create_server(("127.0.0.1", 0)) as spare:
            addresses = {"A": f"127.0.0.1:{spare.getsockname()[1]}", "B": "127.0.0.1:1"}
        for document in rig.documents.values():
            document["user"] = {"scada": {"role": "operator"}}
            for side, address in addresses.items():
                document["side"][side]["opcua"] = address
        await rig.start_pair()
        command = "-m", "hotpair", "opcua", "plant-A.toml", "--side"
        for side in "AB":  # B's serves as the clients'
            await trio.to_thread.run_sync(start(*command, side, "--certificate", "make").wait)
        shutil.copy(rig.folder / "opcua-B.key", rig.folder / "key.pem")
        server = start(*command, "A")
        await trio.sleep(PHASE_S)
        await connect("1")
        await phase(f"one client, {VALUES} changing values")
        await connect(str(FLOODERS))
        await phase(f"{FLOODERS} more that read and write without pause")
        server.send_signal(signal.SIGSTOP)
        await phase("the server stopped in the midst of that")


def main():
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as cleanup:
        sides = (COUNTER / "plant.toml").read_text().partition("[side.A]")[2]
        config = Path(scratch, "plant.toml")
        config.write_text(f'program = "busy.py:Busy"\ncycle_ms = 100\n[side.A]{sides}')
        Path(scratch, "busy.py").write_text(PROGRAM)
        linux.run(lambda: measure(config, cleanup))


if __name__ == "__main__":
    asyncio.run(clients(*sys.argv[1:])) if sys.argv[1:] else main()
