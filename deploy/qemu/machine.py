"""What the checks share: the guest's systemd, the pair's panels, and the verdicts."""

import time
import tomllib
from contextlib import contextmanager, suppress
from pathlib import Path

import tomli_w
import trio

from hotpair.panel.client import Client, Unreachable

CHECKOUT = Path(__file__).parents[2]
INSTALL = CHECKOUT / "deploy/install.sh"
ETC = Path("/etc/hotpair")
CONFIG = ETC / "plant.toml"
ARBITER = "hotpair-arbiter"
UNITS = (ARBITER, "hotpair@A", "hotpair@B")
PANELS = {"A": Client("http://127.0.0.1:9471"), "B": Client("http://127.0.0.1:9472")}
OTHER = {"A": "B", "B": "A"}
CYCLE_S = 1.0  # slow enough for an emulated processor, and to stretch the watchdog to 20 s
PATIENCE_S = 300
LEVEL = 20  # an operator's setting, which is to outlast everything

failures = []


def note(text, verdict=""):
    """The time is that of the units' log, which is printed at the end."""
    print(f"{verdict:6} [{time.monotonic():6.1f}] {text}")


def expect(passed, seen):
    note(seen, "ok" if passed else "FAILED")
    if not passed:
        failures.append(seen)


async def run(*command):
    done = await trio.run_process(command, capture_stdout=True)
    return done.stdout.decode().strip()


async def show(unit, name):
    return await run("systemctl", "show", "--value", "--property", name, unit)


async def pid(unit):
    return int(await show(unit, "MainPID"))


async def log(unit):
    return await run("journalctl", "--output", "cat", "--unit", unit)


def command_of(process):
    return Path(f"/proc/{process}/cmdline").read_text()


async def children(unit):
    """The other processes of a side, by their job."""
    main, group = await pid(unit), await show(unit, "ControlGroup")
    processes = {*map(int, Path(f"/sys/fs/cgroup{group}/cgroup.procs").read_text().split())}
    marks = {"companion": command_of(main), "writer": "record.scribe", "reader": "record.clerk"}
    return {job: p for p in processes - {main} for job in marks if marks[job] in command_of(p)}


@contextmanager
def edited_config():
    document = tomllib.loads(CONFIG.read_text())
    yield document
    CONFIG.write_text(tomli_w.dumps(document))


async def until(condition, within_s=PATIENCE_S):
    began = trio.current_time()
    with trio.fail_after(within_s):
        while not await condition():
            await trio.sleep(2)
    return trio.current_time() - began


async def get(side, path="/api/status", wait_s=5):
    return await trio.to_thread.run_sync(PANELS[side].get, path, wait_s)


async def master(*, may_switch=False):
    """Waits until the pair is redundant, and if asked until the arbiter's pause is over."""
    with trio.fail_after(PATIENCE_S):
        while True:
            with suppress(Unreachable):
                a, b = await get("A"), await get("B")
                pausing = may_switch and a["switchover_obstacles"]
                if a["master"] and a["failover_ready"] and b["failover_ready"] and not pausing:
                    return a["master"]
            await trio.sleep(1)


async def restarted(unit, old_pid):
    async def is_back():
        return await pid(unit) not in (0, old_pid) and await show(unit, "SubState") == "running"

    return await until(is_back)
