"""Stops, kills and hangs the master, and watches systemd and the other side deal with it."""

import os
import signal
from pathlib import Path

import trio
from machine import ARBITER, CYCLE_S, children, expect, log, master, pid, restarted, run


async def check_takeover(wiring, what, fault, *in_log, within_s):
    """`fault` is given the master's unit and pid. The unit is to come back as the standby."""
    side = await master(may_switch=True)
    unit, began = f"hotpair@{side}", trio.current_time()
    process, logged = await pid(unit), len(await log(unit))
    await fault(unit, process)
    await restarted(unit, process)
    back_s, successor = trio.current_time() - began, await master()
    first = next(s.time for s in wiring.sent if s.time > began and s.side != side)
    silent_s = first - max(s.time for s in wiring.sent if s.time < first)
    expect(
        successor != side and silent_s < within_s,
        f"{what}: {side} to {successor}, bus silent for {silent_s:.2f} s, "
        f"running again after {back_s:.1f} s",
    )
    said = (await log(unit))[logged:]
    for text in in_log:
        expect(text in said, f"{what}: the log has {text!r}")


async def check_stop(wiring):
    async def stop(unit, process):
        await run("systemctl", "stop", unit)
        await run("systemctl", "start", unit)

    in_log = "role: standby", "Deactivated successfully"
    await check_takeover(wiring, "stop", stop, *in_log, within_s=2 * CYCLE_S)


async def check_kill(wiring):
    async def kill(unit, process):
        companion = os.pidfd_open((await children(unit))["companion"])
        killed_at = trio.current_time()
        os.kill(process, signal.SIGKILL)
        with trio.fail_after(10):
            await trio.lowlevel.wait_readable(companion)
        os.close(companion)
        outlived_s = trio.current_time() - killed_at
        expect(0.25 < outlived_s < 3, f"SIGKILL: the companion stays for {outlived_s:.2f} s")
        await trio.sleep(4 * CYCLE_S)
        later = (s for s in wiring.sent if s.time > killed_at and s.side != unit[-1])
        gap_s = next(later).time - killed_at  # a whole cycle at least, by the arbiter's timeout
        expect(gap_s < CYCLE_S / 2, f"SIGKILL: the standby's first byte {gap_s:.2f} s later")

    in_log = "status=9/KILL", "the last run was killed, or crashed"
    await check_takeover(wiring, "SIGKILL", kill, *in_log, within_s=2 * CYCLE_S)


async def check_freeze(wiring):
    async def freeze(unit, process):
        os.kill(process, signal.SIGSTOP)

    in_log = "Watchdog timeout", "most recent call first"
    await check_takeover(wiring, "SIGSTOP", freeze, *in_log, within_s=4 * CYCLE_S)


async def check_hung_step(wiring):
    async def hang(unit, process):
        Path(f"/hang-{process}").touch()

    in_log = "still running after", "Watchdog timeout (limit 20s)"
    await check_takeover(wiring, "hung step", hang, *in_log, within_s=4 * CYCLE_S)


async def check_stuck_step(wiring):
    async def stick(unit, process):
        Path(f"/stick-{process}").touch()

    in_log = "Watchdog timeout", "in step", "the last run was ended after"
    await check_takeover(wiring, "step stuck in C", stick, *in_log, within_s=4 * CYCLE_S)


async def check_frozen_arbiter():
    side, process = await master(), await pid(ARBITER)
    os.kill(process, signal.SIGSTOP)
    back_s = await restarted(ARBITER, process)
    expect(await master() == side, f"frozen arbiter: back in {back_s:.1f} s, {side} still master")
