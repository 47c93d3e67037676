"""How long the bus is left alone when the master changes."""

import os
import random
import shutil
import signal
from functools import partial
from statistics import median

import keepalived
import trio
from common import COUNTER, pair, real_time_priority, report, spread

from hotpair.host import linux

KILLS = int(os.environ.get("KILLS", "100"))
HANDOVERS = 5


async def require(rig, condition, what):
    if not await rig.until(condition, 40):
        raise RuntimeError(f"{what}:\n{rig.log('A')[-1500:]}\n{rig.log('B')[-1500:]}")


async def _restart(rig, side):
    """Seconds from starting the process to a synchronized standby."""
    began = trio.current_time()
    rig.start(side)

    async def synchronized():
        return (status := await rig.get(side)) and status["sides"][side]["synchronized"]

    await require(rig, synchronized, "it did not synchronize")
    seconds = trio.current_time() - began
    await require(rig, rig.redundant, "redundancy did not return")
    return seconds


async def _kills(cycle_ms, whole_pc):
    gaps, starts = [], []
    async with pair(COUNTER, cycle_ms) as rig:
        for _ in range(KILLS):
            await trio.sleep(0.1 + random.uniform(0, max(0.1, cycle_ms / 1000)))
            old = rig.writer
            killed_at = trio.current_time()
            (os.killpg if whole_pc else os.kill)(rig.processes[old].pid, signal.SIGKILL)
            await trio.sleep(0.35)
            await require(rig, lambda old=old: rig.writer is not old, "no takeover")
            first = next(s for s in rig.wiring.sent if s.time > killed_at and s.side is not old)
            gaps.append(first.time - killed_at)
            starts.append(await _restart(rig, old))
    return gaps, starts


@real_time_priority()
def failover():
    baseline = keepalived.failover_times(100, KILLS) if shutil.which("keepalived") else None
    report("keepalived, 100 ms adverts", spread(baseline) if baseline else "not installed")
    for cycle_ms, whole_pc in ((100, False), (500, False), (100, True)):
        gaps, starts = linux.run(partial(_kills, cycle_ms, whole_pc))
        figure = spread(gaps)
        if baseline and cycle_ms == 100:
            figure += f"; {median(gaps) / median(baseline):.2f} of keepalived's median"
        lost = "PC" if whole_pc else "process"
        report(f"from the loss of the master's {lost} to a first byte, {cycle_ms} ms cycle", figure)
    report("process start to synchronized standby", spread(starts, 0))


async def _handovers(cycle_ms):
    """The silence is from the end of the old master's last reply to the new one's request."""
    silences, latest = {"switchover": [], "SIGTERM": []}, []

    async def may_switch():
        return await rig.redundant() and not (await rig.get("A"))["switchover_obstacles"]

    async with pair(COUNTER, cycle_ms) as rig:
        ends = rig.wiring.reply_ended_at
        rig.wiring.on_transmission = lambda sent: latest.append(sent.time - ends[sent.bus])
        for _ in range(HANDOVERS):
            rig.start("arbiter")  # quicker than sitting out its pause
            await trio.sleep(4.5 + 8 * cycle_ms / 1000)
            await require(rig, may_switch, "no switchover was possible")
            for how, found in silences.items():  # the SIGTERM falls into the pause
                await trio.sleep(0.3 + random.uniform(0, cycle_ms / 1000))
                old = rig.writer
                latest.clear()
                if how == "SIGTERM":
                    rig.signal(old, signal.SIGTERM)
                else:
                    await rig.post(old, "switchover")
                await require(rig, lambda old=old: rig.writer is not old, "no handover")
                await trio.sleep(0.1 + 2 * cycle_ms / 1000)
                found.append(max(latest))
            await _restart(rig, old)
    return silences


@real_time_priority()
def handover():
    for cycle_ms in (10, 100, 500):
        for how, silences in linux.run(lambda cycle_ms=cycle_ms: _handovers(cycle_ms)).items():
            what = f"{how}: silence on the bus, {cycle_ms} ms cycle"
            report(what, spread(silences))
