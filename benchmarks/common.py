"""Plants to measure, and figures to print."""

import contextlib
import gc
import os
import re
import shutil
import tempfile
import urllib.request
from pathlib import Path

import trio
from prometheus_client.parser import text_string_to_metric_families

from hotpair.cli.arguments import EXAMPLES
from hotpair.drill.bench.rig import open_rig
from hotpair.plant.plant import Plant

COUNTER = Path(__file__).parents[1] / "tests" / "plants" / "counter"
FURNACE = EXAMPLES / "furnace"


@contextlib.asynccontextmanager
async def pair(source, cycle_ms, extra_fields=0, command=None):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(source, Path(scratch, "plant")))
        config = folder / "plant.toml"
        config.write_text(re.sub(r"cycle_ms = \d+", f"cycle_ms = {cycle_ms}", config.read_text()))
        if extra_fields:
            fields = "".join(f"    value_{n}: float = {n}.5\n" for n in range(extra_fields))
            program = folder / "counter.py"
            program.write_text(program.read_text().replace("    marks:", fields + "    marks:"))
        async with open_rig(Plant(config)) as rig:
            rig.command = command or rig.command
            gc.disable()  # this process is the wires, and a wire does not pause
            try:
                await rig.start_all()
                yield rig
            finally:
                gc.enable()


@contextlib.contextmanager
def real_time_priority():
    """As the systemd units run. The wires and every process started from here inherit it."""
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(40))
    try:
        yield
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def quantile(samples, share):
    return sorted(samples)[min(len(samples) - 1, int(share * len(samples)))]


def spread(samples, digits=1):
    median, p99, worst = (1000 * quantile(samples, share) for share in (0.5, 0.99, 1))
    tail = f"p99 {p99:.{digits}f}, " if len(samples) >= 200 else ""
    return f"median {median:.{digits}f}, {tail}worst {worst:.{digits}f} ms (n={len(samples)})"


def report(what, figure):
    print(f"{what}: {figure}", flush=True)


async def metric(rig, side, name):
    def scrape():
        with urllib.request.urlopen(f"http://{rig.http[side]}/metrics", timeout=5) as page:
            families = text_string_to_metric_families(page.read().decode())
        return next(family.samples[0].value for family in families if family.name == name)

    return await trio.to_thread.run_sync(scrape)


def cpu_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(process):
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6
