"""How well a cycle keeps time, and what it costs."""

import json
import signal
import sys
import time
from itertools import pairwise
from pathlib import Path
from statistics import mean

import trio
from common import COUNTER, FURNACE, cpu_s, pair, quantile, report, resident_mb, spread

from hotpair.host import linux
from hotpair.io.dcon import LINE_RELEASE_S

HERE = Path(__file__).parent
INSTRUMENTED = [sys.executable, str(HERE / "instrumented.py")]
SECONDS = 30


async def _samples(rig, seconds):
    """Each side's samples for the next `seconds`: the master's, then the standby's."""
    found = {}
    for wait_s in (1, seconds):
        await trio.sleep(wait_s)
        for side in (rig.writer, rig.writer.other):
            rig.signal(side, signal.SIGUSR1)
            path = rig.folder / f"samples-{rig.processes[side].pid}.json"
            await rig.until(path.exists, 5)
            found[side] = json.loads(path.read_text())
            path.unlink()
    return found.values()


def _bare_loop():
    lateness, due = [], time.monotonic()
    for _ in range(SECONDS * 100):
        due += 0.01
        time.sleep(max(0, due - time.monotonic()))
        lateness.append(time.monotonic() - due)
    return lateness


async def _lateness():
    async with pair(FURNACE, 10, command=INSTRUMENTED) as rig, trio.open_nursery() as nursery:
        quiet, _ = await _samples(rig, SECONDS)
        watchers = [sys.executable, HERE / "watchers.py", rig.clients[rig.writer].url, "5", "0.05"]
        await nursery.start(trio.run_process, watchers)
        watched, _ = await _samples(rig, SECONDS)
        nursery.cancel_scope.cancel()
    return quiet, watched


def lateness():
    bare, (quiet, watched) = _bare_loop(), linux.run(_lateness)
    report("lateness of a bare time.sleep loop", spread(bare, 2))
    ratio = quantile(quiet["lateness_s"], 0.99) / quantile(bare, 0.99)
    figure = f"{spread(quiet['lateness_s'], 2)}; p99 is {ratio:.1f} times the bare loop's"
    report("lateness of the furnace at 10 ms", figure)
    figure = f"{spread(watched['lateness_s'], 2)}; {watched['overruns']} overruns"
    report("the same with 20 scrapes a second and five pages", figure)


async def _cost(values):
    async with pair(COUNTER, 20, values, INSTRUMENTED) as rig:
        return [side["cost_s"] for side in await _samples(rig, 10)]


def cost():
    for values in (0, 1000, 10_000):
        costs = linux.run(lambda values=values: _cost(values))
        for role, samples in zip(("master", "standby"), costs, strict=True):
            report(f"cost of a cycle with {values} more fields, {role}", spread(samples, 2))


async def _throughput():
    """When each request began, and when the reply before it was due to end."""
    exchanges = []
    async with pair(COUNTER, 100) as rig:
        ends = rig.wiring.reply_ended_at
        rig.wiring.on_transmission = lambda sent: exchanges.append((sent.time, ends[sent.bus]))
        await trio.sleep(15)
    return exchanges


def throughput():
    exchanges = linux.run(_throughput)
    rate = (len(exchanges) - 1) / (exchanges[-1][0] - exchanges[0][0])
    allowed = 1 / mean(reply_end - sent for (sent, _), (_, reply_end) in pairwise(exchanges))
    figure = f"{rate:.1f} of {allowed:.1f}, {rate / allowed:.1%}"
    released = rate * (1 / allowed + LINE_RELEASE_S)
    figure += f"; {released:.1%} if the units' 1.1 ms to release the line counts as wire time"
    report("DCON exchanges a second at 38400 baud", figure)
    report("from a reply to the next request", spread([sent - end for sent, end in exchanges], 2))


async def _footprint():
    async with pair(FURNACE, 10) as rig:
        processes = [rig.processes[side] for side in (rig.writer, rig.writer.other)]
        before = [cpu_s(process) for process in processes]
        await trio.sleep(SECONDS)
        shares = [(cpu_s(p) - used) / SECONDS for p, used in zip(processes, before, strict=True)]
        return zip(shares, [resident_mb(process) for process in processes], strict=True)


def footprint():
    for role, (share, memory_mb) in zip(("master", "standby"), linux.run(_footprint), strict=True):
        figure = f"{share:.1%} of a core, {memory_mb:.0f} MB"
        report(f"the furnace at 10 ms, {role}", figure)
