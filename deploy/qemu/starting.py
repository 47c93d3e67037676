"""One side by itself: the names of its ports, a missing port, and a start that always fails."""

from pathlib import Path

from machine import CHECKOUT, edited_config, expect, log, note, pid, run, show, until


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
    with edited_config() as document:
        document["side"]["A"]["ports"]["field"] = str(field)
    await run("modprobe", "--remove", "ftdi_sio")
    await run("udevadm", "settle")
    await run("systemctl", "start", "hotpair@A")
    process = await pid("hotpair@A")

    async def reported():
        return f"port {field}" in await show("hotpair@A", "StatusText")

    async def opened():
        return not await reported()

    await until(reported)
    note(await show("hotpair@A", "StatusText"))
    await run("modprobe", "ftdi_sio")
    await until(opened)
    expect(await pid("hotpair@A") == process, "an adapter missing at the start is opened later")
    await run("systemctl", "stop", "hotpair@A")
