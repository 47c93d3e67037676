"""The furnace for half an hour at real-time priority, with every core loaded. Needs root."""

import contextlib
import gc
import os
import subprocess
import sys

import trio
from common import FURNACE, cpu_s, pair, real_time_priority, report, resident_mb

from hotpair.host import linux
from hotpair.sim import verdict

MINUTES = int(os.environ.get("SOAK_MINUTES", "30"))
CYCLE_MS = int(os.environ.get("SOAK_CYCLE_MS", "20"))


async def _soak():
    async with pair(FURNACE, CYCLE_MS) as rig:
        gc.freeze()
        process, memory_mb = rig.processes[rig.writer], []
        for _ in range(MINUTES):
            await trio.sleep(60)
            memory_mb.append(resident_mb(process))
            await rig.post(rig.writer, "command", name="start_batch")  # refused while one runs
            gc.collect(0)
        switches = len(verdict.takeovers(verdict.commands(rig.wiring)))
        alive = all(rig.running(name) for name in rig.processes)
        if switches or not alive:
            print(*(rig.log(name)[-2000:] for name in rig.processes), sep="\n")
        return switches, alive, memory_mb, cpu_s(process) / (60 * MINUTES)


def soak():
    spin = f"import time\nend = time.time() + {60 * MINUTES + 60}\nwhile time.time() < end: pass"
    with contextlib.ExitStack() as cleanup:
        for _ in range(os.cpu_count()):
            cleanup.callback(
                cleanup.enter_context(subprocess.Popen([sys.executable, "-c", spin])).kill
            )
        cleanup.enter_context(real_time_priority())
        switches, alive, memory_mb, share = linux.run(_soak)
    what = f"{MINUTES} minutes at {CYCLE_MS} ms under load"
    report(what, f"{switches} switchovers, {share:.1%} of a core", alive and not switches)
    first, middle, last = memory_mb[0], memory_mb[MINUTES // 2], memory_mb[-1]
    figure = f"{first:.1f} MB after a minute, {middle:.1f} MB halfway, {last:.1f} MB at the end"
    report("the master's memory", figure, last <= 80 and last - middle < 1)
