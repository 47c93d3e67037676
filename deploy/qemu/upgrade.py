"""The upgrade of docs/deploy.md, from 0.1.0, judged by what the heater is told meanwhile."""

import os
from itertools import pairwise
from pathlib import Path

import trio
from machine import (
    ARBITER,
    CONFIG,
    CYCLE_S,
    ETC,
    INSTALL,
    LEVEL,
    OTHER,
    UNITS,
    command_of,
    expect,
    master,
    note,
    pid,
    run,
)

INSTALL_RELEASED = "/srv/released/deploy/install.sh"
LONGEST_PAUSE_S = 3 * CYCLE_S  # between two steps' outputs: a cycle, and a lease at a handover


async def on_current_release():
    current = str(Path("/opt/hotpair/current").resolve())
    return {unit for unit in UNITS if current in command_of(await pid(unit))}


async def check_upgrade(wiring):
    for unit in UNITS:  # two that load at once would have both cores; see stalls.py
        await run("systemctl", "enable", "--now", unit)
    first = await master()
    second, upgraded = OTHER[first], set()
    version = await run("hotpair", "--version")
    answer = await run("hotpair", "set", CONFIG, "level", str(LEVEL))
    expect("0.1.0" in version and answer.startswith("done"), f"{version}, set: {answer}")
    await trio.sleep(2 * CYCLE_S)
    began = trio.current_time()

    async def restart(unit, leader):
        await run("systemctl", "restart", unit)
        upgraded.add(unit)
        as_planned = await master() == leader and await on_current_release() == upgraded
        expect(as_planned, f"on the release just installed: {sorted(upgraded)}; {leader} is master")

    note(await run(INSTALL, "--opcua"))
    expect(not await on_current_release(), "the install itself restarts nothing")
    await restart(f"hotpair@{second}", leader=first)
    await master(may_switch=True)
    note(await run("hotpair", "switchover", CONFIG))
    expect(await master() == second, "0.1.0 hands over, and is the new release's standby")
    await restart(f"hotpair@{first}", leader=second)
    await restart(ARBITER, leader=second)
    judge_outputs(wiring, began, trio.current_time())


def judge_outputs(wiring, began, ended):
    """Zone 1 counts the program's steps, modulo 100."""
    changes = [change for change in wiring.changes if change.time > began]
    steps = [c for c in changes if c.after["power_1"] != c.before["power_1"]]
    pause_s = max(b - a for a, b in pairwise([began, *(step.time for step in steps), ended]))
    strides = {round(c.after["power_1"] - c.before["power_1"]) % 100 for c in steps}
    expect(
        pause_s < LONGEST_PAUSE_S and strides <= {1, 2},
        f"in {ended - began:.0f} s of upgrading, {len(steps)} steps reached the heater, at most "
        f"{pause_s:.2f} s apart; its count rose by {sorted(strides)}",
    )
    steady = all(c.after["contactor"] and round(c.after["power_2"]) == LEVEL for c in changes)
    expect(steady, "the contactor stayed closed, and the operator's setting held")


async def check_going_back(released_config):
    leader = await master()
    unit = f"hotpair@{OTHER[leader]}"
    CONFIG.write_text(released_config)
    await run(INSTALL_RELEASED)
    await run("systemctl", "restart", unit)
    went_back = await master() == leader and await on_current_release() == {unit}
    expect(went_back, f"{unit} goes back to 0.1.0, and is a standby again")
    await run(INSTALL, "--opcua")


async def check_second_install():
    async def state():
        files = {path: path.read_bytes() for path in ETC.iterdir() if path.is_file()}
        releases = os.listdir("/opt/hotpair/releases"), os.readlink("/opt/hotpair/current")
        return files, releases, [await pid(unit) for unit in UNITS]

    before = await state()
    await run(INSTALL)
    expect(await state() == before, "a second install changes no config, release or process")
