"""Tries the installed units on a simulated heater. check.sh runs it, as root in its guest."""

import os
import pwd
import shutil
import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import tomli_w
import trio

from hotpair.drill.bench.cables import Cables
from hotpair.host import linux
from hotpair.panel.client import Client, Unreachable
from hotpair.plant.plant import Plant
from hotpair.sim.wiring import Wiring

CHECKOUT = Path(__file__).parents[2]
PLANT = CHECKOUT / "tests/deploy/plant"
ETC = Path("/etc/hotpair")
CONFIG = str(ETC / "plant.toml")
ARBITER = "hotpair-arbiter"
UNITS = (ARBITER, "hotpair@A", "hotpair@B")
CYCLE_MS = 600  # slow enough for an emulated processor, and to stretch the watchdog to 12 s

failures = []


async def run(*command, check=True):
    done = await trio.run_process(command, capture_stdout=True, check=check)
    return done.stdout.decode().strip()


async def show(unit, name):
    return await run("systemctl", "show", "--value", "--property", name, unit)


async def pid(unit):
    return int(await show(unit, "MainPID"))


async def log(unit):
    return await run("journalctl", "--output", "cat", "--unit", unit)


def expect(passed, seen):
    print("ok    " if passed else "FAILED", seen)
    if not passed:
        failures.append(seen)


async def until(condition, within_s=120):
    began = trio.current_time()
    with trio.fail_after(within_s):
        while not await condition():
            await trio.sleep(1)
    return trio.current_time() - began


async def master():
    """Waits until the pair is redundant."""
    clients = [Client(f"http://127.0.0.1:{port}") for port in (9471, 9472)]
    with trio.fail_after(120):
        while True:
            with suppress(Unreachable):
                a, b = [await trio.to_thread.run_sync(c.get, "/api/status") for c in clients]
                if a["master"] and a["failover_ready"] and b["failover_ready"]:
                    return a["master"]
            await trio.sleep(1)


async def restarted(unit, old_pid):
    async def is_back():
        return await pid(unit) not in (0, old_pid) and await show(unit, "SubState") == "running"

    return await until(is_back)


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
    Path(CONFIG).write_text(tomli_w.dumps(plant.document | {"side": sides, "cycle_ms": CYCLE_MS}))
    await run("hotpair", "key", "/root/pair.key")
    await run("install", "-m640", "-ghotpair", PLANT / "heater.py", "/root/pair.key", ETC)
    with (ETC / "arbiter.env").open("a") as options:
        for side in sides:
            print(f"PORT_{side}={port(f'arbiter>{side}', f'{side}>arbiter')}", file=options)
        print('OPTIONS=--power-command "/bin/echo relay"', file=options)


async def check_port_names():
    for name, device in (("old", "ttyUSB0"), ("field", "ttyUSB0"), ("arbiter", "ttyS1")):
        await run(CHECKOUT / "deploy/name-port.sh", name, f"/dev/{device}")
    driver = Path("/sys/bus/usb/drivers/ftdi_sio")
    (interface,) = (path.name for path in driver.glob("*:*"))
    for action in ("unbind", "bind"):
        (driver / action).write_text(interface)
        await run("udevadm", "settle")
    links = {path.name: path.resolve().name for path in Path("/dev/hotpair").iterdir()}
    expect(links == {"field": "ttyUSB0", "arbiter": "ttyS1"}, f"port names after a replug: {links}")
    latency_ms = int(Path("/sys/bus/usb-serial/devices/ttyUSB0/latency_timer").read_text())
    expect(latency_ms == 1, f"the emulated FTDI adapter's latency_timer is {latency_ms}")


async def check_no_start_limit():
    crash = Path("/run/systemd/system/hotpair@A.service.d/crash.conf")
    crash.parent.mkdir(parents=True)
    crash.write_text("[Service]\nExecStart=\nExecStart=/bin/false\n")
    await run("systemctl", "daemon-reload")
    await run("systemctl", "start", "--no-block", "hotpair@A")

    async def often():
        return int(await show("hotpair@A", "NRestarts")) >= 8

    took_s = await until(often)
    given_up = "repeated too quickly" in await log("hotpair@A")
    expect(not given_up, f"a process that fails at once is restarted 8 times in {took_s:.0f} s")
    await run("systemctl", "stop", "hotpair@A")
    crash.unlink()
    await run("systemctl", "daemon-reload")


async def check_missing_port():
    field = Path("/dev/hotpair/field")
    text = Path(CONFIG).read_text()
    document = Plant(CONFIG).document
    document["side"]["A"]["ports"]["field"] = str(field)
    Path(CONFIG).write_text(tomli_w.dumps(document))
    await run("modprobe", "--remove", "ftdi_sio")
    await run("udevadm", "settle")
    await run("systemctl", "start", "hotpair@A")
    process = await pid("hotpair@A")

    async def reported():
        return f"port {field}" in await show("hotpair@A", "StatusText")

    async def opened():
        return not await reported()

    await until(reported)
    print("      ", await show("hotpair@A", "StatusText"))
    await run("modprobe", "ftdi_sio")
    await until(opened)
    expect(await pid("hotpair@A") == process, "an adapter missing at the start is opened later")
    await run("systemctl", "stop", "hotpair@A")
    Path(CONFIG).write_text(text)


async def check_running():
    await run("systemctl", "enable", "--now", *UNITS)
    side = await master()
    await trio.sleep(1)
    lines = (f"master {side}", *("master" if letter == side else "standby" for letter in "AB"))
    for unit, priority, line in zip(UNITS, (45, 40, 40), lines, strict=True):
        process, status = await pid(unit), await show(unit, "StatusText")
        rows = Path(f"/proc/{process}/status").read_text().splitlines()
        facts = dict(row.split(":", 1) for row in rows)
        user = pwd.getpwuid(int(facts["Uid"].split()[1])).pw_name
        confined = int(facts["CapEff"], 16) == 0 and int(facts["Seccomp"]) == 2
        expect(user == "hotpair" and confined, f"{unit}: user {user}, no capabilities, seccomp")
        actual = os.sched_getscheduler(process), os.sched_getparam(process).sched_priority
        expect(actual == (os.SCHED_FIFO, priority), f"{unit}: SCHED_FIFO {actual[1]}")
        expect(status.startswith(line), f"{unit}: status line {status!r}")
    expect(f"relay {side} on" in await log(ARBITER), "the arbiter ran its power command")
    answer = await run("hotpair", "set", CONFIG, "level", "20")
    expect(answer.startswith("done"), f"hotpair set: {answer}")
    print("      ", (await run("systemd-analyze", "security", "hotpair@A")).splitlines()[-1])


async def check_second_install():
    async def state():
        files = {path: path.read_bytes() for path in ETC.iterdir() if path.is_file()}
        return files, os.listdir("/opt/hotpair/releases"), [await pid(unit) for unit in UNITS]

    before = await state()
    await run(CHECKOUT / "deploy/install.sh")
    expect(await state() == before, "a second install changes no config, release or process")


async def check_takeover(wiring, what, fault, *in_log):
    """`fault` is given the master's unit and pid. The unit is to come back as the standby."""
    side = await master()
    unit, began = f"hotpair@{side}", trio.current_time()
    process, logged = await pid(unit), len(await log(unit))
    await fault(unit, process)
    await restarted(unit, process)
    back_s, successor = trio.current_time() - began, await master()
    first = next(s.time for s in wiring.sent if s.time > began and s.side != side)
    last = max(s.time for s in wiring.sent if s.time < first)
    said = (await log(unit))[logged:]
    expect(
        successor != side and all(text in said for text in in_log),
        f"{what}: {side} to {successor}, bus silent for {first - last:.2f} s, "
        f"running again after {back_s:.1f} s; its log has {in_log}",
    )


async def check_faults(wiring):
    async def stop(unit, process):
        await run("systemctl", "stop", unit)
        await run("systemctl", "start", unit)

    async def upgrade(unit, process):
        with (CHECKOUT / "hotpair/__init__.py").open("a") as source:
            source.write("# a new version\n")
        await run(CHECKOUT / "deploy/install.sh")
        await run("systemctl", "restart", unit)
        commands = [Path(f"/proc/{await pid(name)}/cmdline").read_text() for name in UNITS]
        new = [str(Path("/opt/hotpair/current").resolve()) in command for command in commands]
        expect(new == [name == unit for name in UNITS], "only the restarted unit is upgraded")

    async def kill(unit, process):
        os.kill(process, signal.SIGKILL)

    async def freeze(unit, process):
        os.kill(process, signal.SIGSTOP)

    async def hang(unit, process):
        Path(f"/hang-{process}").touch()

    handed_over = "role: standby", "Deactivated successfully"
    await check_takeover(wiring, "stop", stop, *handed_over)
    await check_takeover(wiring, "SIGKILL", kill, "status=9/KILL")
    await check_takeover(wiring, "SIGSTOP", freeze, "Watchdog timeout", "most recent call first")
    await check_takeover(wiring, "hung step", hang, "still running after", "(limit 12s)")
    side, process = await master(), await pid(ARBITER)
    await freeze(ARBITER, process)
    back_s = await restarted(ARBITER, process)
    expect(await master() == side, f"frozen arbiter: back in {back_s:.1f} s, {side} still master")
    await check_takeover(wiring, "upgrade", upgrade, *handed_over)
    collided = sum(sent.collided for sent in wiring.sent)
    expect(wiring.sent and not collided, f"{collided} of {len(wiring.sent)} requests collided")
    level = wiring.devices["heater"].outputs()["power_2"]
    expect(round(level) == 20, f"the heater's zone 2 is still at {level:.1f} %")


async def main():
    print("      ", (await run("systemctl", "--version")).splitlines()[0], os.uname().release)
    await check_port_names()
    await check_no_start_limit()
    plant = Plant(PLANT / "plant.toml")
    with ExitStack() as cleanup:
        async with trio.open_nursery() as nursery:
            wiring = Wiring(plant)
            nursery.start_soon(wiring.run)
            await wire_up(plant, Cables(wiring, nursery, cleanup))
            await check_missing_port()
            await check_running()
            await check_second_install()
            await check_faults(wiring)
            await run("systemctl", "stop", *UNITS)
            nursery.cancel_scope.cancel()


if __name__ == "__main__":
    if ETC.joinpath("plant.toml").exists() or str(CHECKOUT) != "/srv/hotpair":
        sys.exit("this rewrites /etc/hotpair, so it is only for the guest of check.sh")
    # Wires do not wait for a processor, so their simulation must not either.
    os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(48))
    try:
        linux.run(main)
    finally:
        os.system("journalctl --no-pager --output short-monotonic --unit 'hotpair*'")
    print(f"{len(failures)} FAILED" if failures else "ALL PASSED")
