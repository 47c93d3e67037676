"""The software arbiter as a process, on its real ports, and its output power."""

import json
import os
import select
import socket
import subprocess
import sys
import time
import tty

import pytest
import trio

from hotpair.arbiter.frames import Report, Side, Status
from hotpair.arbiter.memory import FILE, Memory
from hotpair.arbiter.power import OutputPower
from hotpair.cli import main
from hotpair.errors import Refused
from hotpair.host import linux
from hotpair.host.address import Line
from hotpair.host.key import create_key, read_key
from hotpair.panel.client import Client
from hotpair.sim.host import MemoryFolder

SLOW = Report(cycle_ms=25500).encode()  # so that a loaded machine causes no timeout


@pytest.fixture
def spare_port():
    holders = []

    def spare():
        holders.append(holder := socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{holder.getsockname()[1]}"

    yield spare
    for holder in holders:
        holder.close()


@pytest.fixture
def start(tmp_path):
    create_key(tmp_path / "pair.key")
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "hotpair", "arbiter", "run", *arguments]
        processes.append(subprocess.Popen(command, cwd=tmp_path))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def await_status(fds, wanted):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        for fd in fds:
            os.write(fd, SLOW)
        if select.select(fds[:1], [], [], 0.2)[0] and wanted.encode() in os.read(fds[0], 4096):
            return True
    return False


def test_buttons_lamps_and_memory(start, spare_port, tmp_path, capsys):
    ptys, http = [os.openpty() for _ in "AB"], spare_port()
    for _, near in ptys:
        tty.setraw(near)
    far, (a, b) = [pty[0] for pty in ptys], [os.ttyname(pty[1]) for pty in ptys]
    arguments = ["--port-a", a, "--port-b", b, "--http", http, "--state-dir", "state"]
    process = start(*arguments, "--key-file", "pair.key")

    def panel(*words, key="pair.key"):
        return main(["arbiter", *words, "--http", http, "--key-file", str(tmp_path / key)])

    assert await_status(far, Status(Side.A))
    create_key(tmp_path / "other.key")
    assert panel("manual", key="other.key") == 2
    assert panel("master", "b") == 2
    assert "token is missing or wrong" in (errors := capsys.readouterr().err)
    assert "manual mode only" in errors
    assert [panel("manual"), panel("master", "b"), panel("active")] == [0, 0, 0]
    assert await_status(far, Status(Side.B, manual=True, right_block=True, locked=True))
    capsys.readouterr()
    assert panel("power", "left", "off", "--json") == 0
    assert json.loads(capsys.readouterr().out)["blocks"] == {"left": "off", "right": "active"}
    assert panel("status") == 0
    assert "MANUAL" in capsys.readouterr().out

    process.terminate()
    assert process.wait(30) == 0
    start(*arguments)
    assert await_status(far, Status(Side.B, manual=True))
    with pytest.raises(Refused, match="no key is configured"):
        Client(f"http://{http}", "any").post("/api/press", {"button": "auto"})


def test_tcp_ports_plain_and_keyed(start, spare_port, tmp_path):
    plain, keyed = f"tcp://{spare_port()}", f"tcp+key://{spare_port()}"
    start("--port-a", plain, "--port-b", keyed, "--key-file", "pair.key")

    async def play():
        host, key = linux.LinuxHost(), read_key(tmp_path / "pair.key")
        with trio.fail_after(30):
            while True:
                try:
                    wires = [await host.open_wire(Line(port, key=key)) for port in (plain, keyed)]
                    break
                except OSError:
                    await trio.sleep(0.1)
            with pytest.raises(OSError):  # noqa: PT011 - a refusal or a reset, whichever is first
                await host.open_wire(Line(keyed, key=b"another key"))
            while not (answer := wires[1].read()):
                for wire in wires:
                    wire.write(SLOW)
                await trio.sleep(0.1)
        return answer[:3]

    assert linux.run(play) == Status(Side.A).encode()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--port-a", "tcp://0.0.0.0:4001"], "open to the whole network"),
        (["--port-a", "tcp+key://127.0.0.1:4001"], "needs --key-file"),
        (["--port-a", "rfc2217://127.0.0.1:4001"], "not supported"),
        (["--port-a", "absent-b"], "are the same"),
        (["--port-a", "absent-a", "--power-command", "no-such-program"], "--power-command"),
    ],
)
def test_bad_arguments(arguments, message, tmp_path):
    command = [
        sys.executable,
        "-m",
        "hotpair",
        "arbiter",
        "run",
        "--port-b",
        "absent-b",
        *arguments,
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert message in result.stderr


async def test_output_power_breaks_before_it_makes(tmp_path):
    log, stuck, lost = tmp_path / "log", tmp_path / "stuck", []
    power = OutputPower(["sh", "-c", f'test ! -e "{stuck}" && echo "$0 $1" >> "{log}"'])

    async def until(condition):
        with trio.fail_after(30):
            while not condition():
                await trio.sleep(0.01)

    async with trio.open_nursery() as nursery:
        nursery.start_soon(power.run, lambda: lost.append(True))
        power.give_to(Side.A)
        await until(lambda: power.on[Side.A])
        stuck.touch()
        power.give_to(Side.B)
        await until(lambda: lost)
        assert not power.on[Side.B]
        stuck.unlink()
        await until(lambda: power.on[Side.B])
        nursery.cancel_scope.cancel()
    assert log.read_text().splitlines() == ["B off", "A on", "A off", "B on"]


def test_memory_formats():
    def load(raw):
        folder = MemoryFolder()
        folder.files[FILE] = raw
        return Memory(folder, None)

    kept = load(b'{"version":1,"master":"B","manual":true}').kept
    assert (kept.master, kept.manual) == (Side.B, True)
    assert "cannot be read" in load(b"\0\0").problem
    with pytest.raises(Refused, match="later hotpair"):
        load(b'{"version":2}')
