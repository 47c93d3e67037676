"""The driver on real ports, against two servers that others wrote."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import threading
import tty
from pathlib import Path

import pytest
import trio
from exchanges import make

from hotpair.host import linux
from hotpair.host.address import Line
from hotpair.io import Modbus, catalog
from hotpair.io.bus.bus import Bus
from hotpair.io.bus.gate import Gate
from hotpair.io.field import Field


def point(table, address, **more):
    return {"table": table, "address": address, **more}


class Side:
    """One side's bus, with a cycle that does nothing but publish."""

    def __init__(self, nursery, protocol, port, **table):
        self.host, self.unit = linux.LinuxHost(), make(Modbus, **table)
        self.gate, kind = Gate(self.host, 0.1), catalog.load(catalog.PROTOCOLS[protocol])
        dialect = kind(kind.Settings(protocol=protocol, baud=115200, parity="none", reply_ms=2000))
        line = Line(port, 115200)
        bus = Bus("b", self.host, self.gate, line, dialect, [self.unit], scan_s=0.02)
        nursery.start_soon(bus.run)
        nursery.start_soon(self._cycle, Field({"unit": self.unit}, [bus]))

    async def _cycle(self, field):
        while True:
            field.publish()
            await trio.sleep(0.02)

    def lead(self, leads=True):
        now = self.host.now()
        self.gate.set(*((now, now + 600) if leads else (float("inf"), 0)))


async def until(condition):
    while not condition():
        await trio.sleep(0.01)


def run(scenario):
    async def main():
        with trio.fail_after(60):
            async with trio.open_nursery() as nursery:
                await scenario(nursery)
                nursery.cancel_scope.cancel()

    linux.run(main)


@contextlib.contextmanager
def process(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        try:
            yield running
        finally:
            running.kill()


PYMODBUS = """
import asyncio, sys
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

async def serve():
    device = SimDevice(1, simdata=[SimData(0, values=[7, 0x3FC0, 0], datatype=DataType.REGISTERS)])
    server = ModbusTcpServer(device, address=("127.0.0.1", int(sys.argv[1])))
    await server.serve_forever()

asyncio.run(serve())
"""


def test_pymodbus_gets_only_the_masters_value():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    points = {"speed": point("holding", 0, output=True), "held": point("holding", 0)}
    points["flow"] = point("holding", 1, type="float32")

    async def scenario(nursery):
        a, b = (Side(nursery, "modbus-tcp", f"tcp://127.0.0.1:{port}", points=points) for _ in "AB")
        await until(lambda: a.unit.flow.get(0) == b.unit.flow.get(0) == 1.5)
        assert a.unit.speed == b.unit.speed == 7
        a.unit.speed, b.unit.speed = 20, 21
        for master, standby in ((a, b), (b, a)):
            standby.lead(False)
            master.lead()
            await until(lambda m=master, s=standby: s.unit.held.get(0) == m.unit.speed)
            for _ in range(20):
                await trio.sleep(0.01)
                assert standby.unit.held.last == master.unit.speed

    with process(sys.executable, "-c", PYMODBUS, str(port)):
        run(scenario)


@pytest.fixture(scope="module")
def libmodbus(tmp_path_factory):
    installed = shutil.which("cc") and Path("/usr/include/modbus/modbus.h").exists()
    if not installed and not os.environ.get("CI"):
        pytest.skip("needs gcc and libmodbus-dev")
    program = tmp_path_factory.mktemp("libmodbus") / "server"
    source = Path(__file__).with_name("libmodbus_server.c")
    subprocess.run(["cc", "-Wall", "-o", program, source, "-lmodbus"], check=True)
    return program


@contextlib.contextmanager
def null_modem(echoes):
    """Two terminals, joined. The first hears itself too if it `echoes`."""
    (ours, our_end), (theirs, their_end) = os.openpty(), os.openpty()

    def carry(source, *targets):
        with contextlib.suppress(OSError):
            while data := os.read(source, 999):
                for target in targets:
                    os.write(target, data)

    routes = [(ours, ours, theirs) if echoes else (ours, theirs), (theirs, ours)]
    threads = [threading.Thread(target=carry, args=route, daemon=True) for route in routes]
    for end, thread in zip((our_end, their_end), threads, strict=True):
        tty.setraw(end)
        thread.start()
    try:
        yield os.ttyname(our_end), os.ttyname(their_end)
    finally:
        os.close(our_end)
        os.close(their_end)
        for thread in threads:
            thread.join(10)
        os.close(ours)
        os.close(theirs)


INPUTS = {
    "flow": (point("input", 0, type="float32", word_order="little"), 123456.0),
    "count": (point("input", 2, type="int32"), -70000),
    "total": (point("input", 4, type="uint64"), 0x0123456789ABCDEF),
    "broken": (point("input", 8, type="int16", sentinels=[-32768]), None),
    "ready": (point("input", 9, bit=12), True),
    "model": (point("input", 10, type="text", registers=3), "MFC-7"),
    "absent": (point("input", 13), None),
    **{f"d{n}": (point("discrete", n), n == 23) for n in range(24)},
}
OUTPUTS = {
    "speed": (point("holding", 0, output=True, scale=0.1), 25.8),
    "target": (point("holding", 1, output=True, type="float32"), 1.5),
    "enable": (point("holding", 3, output=True, bit=8), True),
    "valve": (point("coil", 5, output=True), True),
    "pump": (point("coil", 6, output=True), True),
}


@pytest.mark.system
@pytest.mark.parametrize("single_writes", [False, True])
@pytest.mark.parametrize("line", ["tcp", "rtu", "rtu with echo"])
def test_libmodbus_and_the_driver_agree(libmodbus, line, single_writes):
    points = {name: table for name, (table, _) in (INPUTS | OUTPUTS).items()}

    async def scenario(nursery):
        table = {"points": points, "address": 17, "single_writes": single_writes}
        side = Side(nursery, f"modbus-{line[:3]}", port, **table)
        side.lead()
        unit = side.unit
        await until(lambda: all(unit.image.read(n).quality != "unknown" for n in INPUTS))
        assert {n: unit.image.measured(n) for n in INPUTS} == {n: v for n, (_, v) in INPUTS.items()}
        assert unit.problem == "function 4 at address 13 (absent): illegal address"
        for name, (_, value) in OUTPUTS.items():
            setattr(unit, name, value)
        await until(lambda: all(unit.delivery_of(name).confirmed for name in OUTPUTS))

    with contextlib.ExitStack() as stack:
        if line == "tcp":
            server = stack.enter_context(process(libmodbus, "tcp"))
            port = f"tcp://127.0.0.1:{int(server.stdout.readline())}"
        else:
            port, far_end = stack.enter_context(null_modem(echoes="echo" in line))
            server = stack.enter_context(process(libmodbus, "rtu", far_end))
            assert server.stdout.readline() == "0\n"
        run(scenario)
        server.kill()
        writes = [[int(word) for word in row.split()] for row in server.stdout]
    assert writes[-1][1:] == [258, 0x3FC0, 0, 0x01F0, 0b0110_0000]
    assert {row[0] for row in writes} == ({5, 6, 16} if single_writes else {15, 16})
