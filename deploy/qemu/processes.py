"""Each process of a running pair: its rights, its priority, and whether it does its job."""

import os
import pwd
from pathlib import Path

import trio
from machine import (
    ARBITER,
    CONFIG,
    LEVEL,
    UNITS,
    children,
    expect,
    get,
    log,
    master,
    note,
    pid,
    run,
    show,
)

NORMAL = os.SCHED_OTHER, 0


def scheduling(thread):
    policy = os.sched_getscheduler(thread) & ~os.SCHED_RESET_ON_FORK
    return policy, os.sched_getparam(thread).sched_priority


def expect_confined(name, process, wanted):
    rows = Path(f"/proc/{process}/status").read_text().splitlines()
    facts = dict(row.split(":", 1) for row in rows)
    user = pwd.getpwuid(int(facts["Uid"].split()[1])).pw_name
    confined = int(facts["CapEff"], 16) == 0 and int(facts["Seccomp"]) == 2
    expect(
        user == "hotpair" and confined and scheduling(process) == wanted,
        f"{name}: user {user}, no capabilities, seccomp, priority {scheduling(process)[1]}",
    )


async def check_units():
    side = await master()
    await trio.sleep(1)
    lines = (f"master {side}", *("master" if letter == side else "standby" for letter in "AB"))
    for unit, priority, line in zip(UNITS, (45, 40, 40), lines, strict=True):
        expect_confined(unit, await pid(unit), (os.SCHED_FIFO, priority))
        status = await show(unit, "StatusText")
        expect(status.startswith(line), f"{unit}: status line {status!r}")
    expect(f"relay {side} on" in await log(ARBITER), "the arbiter ran its power command")
    status = await get(side)
    links = [link["up"] for link in status["peer_links"]]
    problems = [each["problems"] for each in status["sides"].values()]
    expect(links == [True, True] and not any(problems), f"peer links {links}, problems {problems}")
    note((await run("systemd-analyze", "security", "hotpair@A")).splitlines()[-1])


async def check_threads_and_children():
    side = await master()
    unit = f"hotpair@{side}"
    process = await pid(unit)
    resets = os.sched_getscheduler(process) & os.SCHED_RESET_ON_FORK
    expect(resets, "what the controller starts does not inherit its priority")
    threads = sorted(scheduling(int(name))[1] for name in os.listdir(f"/proc/{process}/task"))
    expect(threads.count(40) >= 3, f"the cycle's, log's and disk's threads are at 40: {threads}")
    trend = await get(side, "/api/history/trend?names=level&last=600", wait_s=35)
    levels = set(trend["series"]["level"]["high"]) - {None}
    expect(levels == {LEVEL}, f"the recording is written and read back: the level was {levels}")
    others = await children(unit)
    expect_confined("companion", others["companion"], (os.SCHED_FIFO, 40))
    for job in ("writer", "reader"):
        expect_confined(f"the recording's {job}", others[job], NORMAL)


async def check_opcua():
    side = await master()
    unit, began = f"hotpair-opcua@{side}", trio.current_time()
    await run("hotpair", "opcua", CONFIG, "--side", side, "--certificate", "make")
    await run("systemctl", "enable", "--now", unit)
    with trio.fail_after(120):
        while not (status := await show(unit, "StatusText")).startswith("serving "):
            await trio.sleep(1)
    note(f"{unit}: {status!r} after {trio.current_time() - began:.0f} s")
    expect_confined(unit, await pid(unit), NORMAL)
    url = status.split()[1].rstrip(":")
    value = await run("/srv/bench/bin/uaread", "-u", url, "-n", "ns=2;s=level", "--timeout", "30")
    restarts = int(await show(unit, "NRestarts"))
    expect(value == f"{LEVEL:.1f}" and not restarts, f"a client reads {value}; {restarts} restarts")
    await run("systemctl", "stop", unit)
    result = await show(unit, "Result")
    expect(result == "success", f"{unit} stops with {result}")
