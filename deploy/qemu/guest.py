"""Tries the installed units on a simulated heater. check.sh runs it, as root in its guest."""

import os
import shutil
import subprocess
import sys
import traceback
from contextlib import ExitStack
from pathlib import Path

import faults
import processes
import starting
import tomli_w
import trio
import upgrade
from machine import (
    CHECKOUT,
    CONFIG,
    CYCLE_S,
    ETC,
    LEVEL,
    UNITS,
    edited_config,
    expect,
    failures,
    note,
    run,
)

from hotpair.drill.bench.cables import Cables
from hotpair.host import linux
from hotpair.plant.plant import Plant
from hotpair.sim.wiring import Wiring

PLANT = CHECKOUT / "tests/deploy/plant"


class WatchedWiring(Wiring):
    """Names each silence of the arbiter's that is longer than a lost side can explain."""

    def __init__(self, plant):
        super().__init__(plant)
        self._sent_at = {}

    def send(self, wire, data):
        now = self.now()
        silent_s = now - self._sent_at.get(wire, now)
        if wire == "arbiter>A" and silent_s > 3 * CYCLE_S:
            note(f"no status for {silent_s:.2f} s", "gap")
        self._sent_at[wire] = now
        super().send(wire, data)

    async def watch_own_pace(self):
        while True:
            due = self.now() + 0.1
            await trio.sleep_until(due)
            if (late_s := self.now() - due) > 0.25:
                note(f"the simulated wires stood still for {late_s:.2f} s", "stall")


async def wire_up(plant, cables):
    def port(out, back):
        path = cables.pty(out, back)
        shutil.chown(path, "root", "dialout")  # as a real port is
        os.chmod(path, 0o660)
        return path

    sides = {
        side: {
            "arbiter": port(f"{side}>arbiter", f"arbiter>{side}"),
            "peer": f"127.0.0.1:{number}",
            "ports": {"field": port(f"{side}>bus.field", f"bus.field>{side}")},
        }
        for side, number in (("A", 9481), ("B", 9482))
    }
    document = plant.document | {"side": sides, "cycle_ms": round(1000 * CYCLE_S)}
    document["bus"]["field"]["reply_ms"] = 250  # emulation delays the simulated replies too
    CONFIG.write_text(tomli_w.dumps(document))
    await run("hotpair", "key", "/root/pair.key")
    await run("install", "-m640", "-ghotpair", PLANT / "heater.py", "/root/pair.key", ETC)
    with (ETC / "arbiter.env").open("a") as options:
        for side in sides:
            print(f"PORT_{side}={port(f'arbiter>{side}', f'{side}>arbiter')}", file=options)
        print('OPTIONS=--power-command "/bin/echo relay"', file=options)


def use_what_is_new():
    """Each side takes it up at its next restart."""
    with edited_config() as document:
        document["opcua"] = {"allow_unencrypted": True, "allow_anonymous": True}
        for number, side in enumerate(document["side"].values()):
            side["peer"] = [side["peer"], f"127.0.0.1:{9483 + number}"]
            side["opcua"] = f"127.0.0.1:{4840 + number}"


async def attempt(check, *arguments):
    """A run is long, so it goes on after a check that breaks down."""
    try:
        await check(*arguments)
    except Exception:
        expect(False, f"{check.__name__}: {traceback.format_exc()}")


async def check_pair(wiring):
    await upgrade.check_upgrade(wiring)
    await attempt(upgrade.check_second_install)
    released_config = CONFIG.read_text()
    use_what_is_new()
    await attempt(faults.check_kill, wiring)
    await attempt(faults.check_stuck_step, wiring)
    await attempt(processes.check_units)
    await attempt(processes.check_threads_and_children)
    await attempt(faults.check_hung_step, wiring)
    await attempt(processes.check_opcua)
    await attempt(faults.check_stop, wiring)
    await attempt(faults.check_freeze, wiring)
    await attempt(faults.check_frozen_arbiter)
    await attempt(upgrade.check_going_back, released_config)
    collided = sum(sent.collided for sent in wiring.sent)
    expect(wiring.sent and not collided, f"{collided} of {len(wiring.sent)} requests collided")
    level = wiring.devices["heater"].outputs()["power_2"]
    expect(round(level) == LEVEL, f"the heater's zone 2 is still at {level:.1f} %")


async def main():
    note(f"{(await run('systemctl', '--version')).splitlines()[0]}, Linux {os.uname().release}")
    plant = Plant(PLANT / "plant.toml")
    with ExitStack() as cleanup:
        async with trio.open_nursery() as nursery:
            wiring = WatchedWiring(plant)
            nursery.start_soon(wiring.run)
            nursery.start_soon(wiring.watch_own_pace)
            await wire_up(plant, Cables(wiring, nursery, cleanup))
            await check_pair(wiring)
            await run("systemctl", "stop", *UNITS)
            await attempt(starting.check_port_names)
            await attempt(starting.check_no_start_limit)
            await attempt(starting.check_missing_port)
            nursery.cancel_scope.cancel()


if __name__ == "__main__":
    if CONFIG.exists() or str(CHECKOUT) != "/srv/hotpair":
        sys.exit("this rewrites /etc/hotpair, so it is only for the guest of check.sh")
    # Wires do not wait for a processor, so their simulation must not either.
    os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(48))
    stalls = subprocess.Popen([sys.executable, Path(__file__).with_name("stalls.py")])
    try:
        linux.run(main)
    finally:
        stalls.kill()
        os.system("journalctl --no-pager --output short-monotonic --unit 'hotpair*'")
        os.system("dmesg | grep 'RT throttling'")
    print(f"{len(failures)} FAILED" if failures else "ALL PASSED")
