import asyncio
import threading
import time

import pytest
import trio
from exchanges import make, scan
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hotpair.errors import BadKey
from hotpair.host import linux
from hotpair.host.address import Line
from hotpair.io import Modbus, Quality
from hotpair.io.bus.bus import Bus
from hotpair.io.bus.dialect import Kind
from hotpair.io.bus.gate import Gate
from hotpair.io.modbus.frames import ModbusRtu, ModbusTcp, RtuFramer, TcpSettings
from hotpair.io.modbus.points import PointTable


def point(table, address, **more):
    return {"table": table, "address": address, **more}


def tcp(transaction, pdu):
    body = bytes.fromhex("01" + pdu)
    return transaction.to_bytes(2) + bytes(2) + len(body).to_bytes(2) + body


def test_the_specifications_read_examples():
    points = {f"c{n}": point("coil", n - 1) for n in range(20, 39)}
    points |= {f"r{n}": point("holding", n - 1) for n in (108, 109, 110)}
    unit = make(Modbus, points=points | {"i9": point("input", 8, scale=0.5)})
    scan(
        unit,
        (tcp(1, "01 0013 0013"), tcp(1, "01 03 CD6B05")),
        (tcp(2, "03 006B 0003"), tcp(2, "03 06 022B 0000 0064")),
        (tcp(3, "04 0008 0001"), tcp(3, "04 02 000A")),
    )
    assert "".join(str(+getattr(unit, f"c{n}").value) for n in range(27, 19, -1)) == "11001101"
    assert (unit.r108.value, unit.r110.value, unit.i9.value) == (555, 100, 5)


def test_the_specifications_write_examples_follow_a_read():
    points = {f"c{n}": point("coil", n - 1, output=True) for n in range(20, 30)}
    unit = make(
        Modbus, points=points | {f"r{n}": point("holding", n - 1, output=True) for n in (2, 3)}
    )
    for n, bit in zip(range(20, 30), "1011001110", strict=True):
        setattr(unit, f"c{n}", bit == "1")
    unit.r2, unit.r3 = 0x000A, 0x0102
    unit.image.publish()
    scan(
        unit,
        (tcp(1, "01 0013 000A"), tcp(1, "01 02 3202")),
        (tcp(2, "03 0001 0002"), tcp(2, "03 04 0000 0000")),
        (tcp(3, "0F 0013 000A 02 CD01"), tcp(3, "0F 0013 000A")),
        (tcp(4, "10 0001 0002 04 000A 0102"), tcp(4, "10 0001 0002")),
    )


def test_an_exception_spoils_its_points_and_is_named():
    unit = make(Modbus, points={"p": point("input", 0)})
    scan(unit, (tcp(1, "04 0000 0001"), tcp(1, "84 02")))
    assert (unit.p.quality, unit.problem) == (
        Quality.BAD,
        "function 4 at address 0: illegal address",
    )


@pytest.mark.parametrize(
    ("code", "at_once", "later"),
    [("02", "good", "bad"), ("04", "bad", "bad"), ("06", "good", "stale"), ("0B", "good", "stale")],
)
def test_only_a_device_failure_spoils_a_live_value_at_once(code, at_once, later):
    unit = make(Modbus, points={"p": point("input", 0)})
    scan(unit, (tcp(1, "04 0000 0001"), tcp(1, "04 02 0007")))
    scan(unit, (tcp(2, "04 0000 0001"), tcp(2, f"84 {code}")))
    assert (unit.p.last, unit.p.quality) == (7, at_once)
    scan(unit, (tcp(3, "04 0000 0001"), tcp(3, f"84 {code}")), after_s=6)
    assert unit.p.quality == later


@pytest.mark.parametrize(
    ("more", "cells", "value"),
    [
        ({"type": "int16", "scale": 0.5}, [0xFFFC], -2.0),
        ({"type": "uint32"}, [1, 2], 65538),
        ({"type": "int32", "word_order": "little"}, [0xFFFE, 0xFFFF], -2),
        ({"type": "float32"}, [0x3FC0, 0], 1.5),
        ({"type": "float32", "word_order": "little", "offset": 1}, [0, 0x3FC0], 2.5),
    ],
)
def test_types(more, cells, value):
    table = PointTable(table="holding", address=0, **more)
    assert (table.decode(cells), table.encode(value)) == (value, cells)


def test_a_value_that_does_not_fit_raises_and_nan_is_no_value():
    unit = make(Modbus, points={"уставка": point("holding", 0, output=True, scale=0.1)})
    with pytest.raises(ValueError, match="уставка cannot be"):
        unit.уставка = 6553.6
    assert PointTable(table="input", address=0, type="float32").decode([0x7FC0, 0]) is None


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"p": point("input", 0, output=True)}, "points.p.output"),
        ({"ok": point("input", 0)}, "could not use this name"),
        ({"p": point("holding", 0, output=True, fallback=-1)}, "points.p.fallback"),
        (
            {
                "p": point("holding", 0, output=True, type="int32"),
                "q": point("holding", 1, output=True),
            },
            "overlaps",
        ),
        ({"p": point("imput", 0)}, "did you mean 'input'"),
    ],
)
def test_bad_points(points, message):
    with pytest.raises(BadKey, match=message):
        make(Modbus, points=points)


def test_many_points_take_few_requests():
    points = {f"p{n}": point("input", 3 * n, type="float32") for n in range(100)}
    assert [span.size for span in make(Modbus, points=points, read_gap=1)._reads] == [125, 125, 47]


RTU = [
    bytes.fromhex(frame)
    for frame in (
        "11 03 006B 0003 7687",
        "11 03 06 AE41 5652 4340 49AD",
        "11 10 0001 0002 04 000A 0102 C6F0",
        "11 10 0001 0002 1298",
    )
]


@given(st.integers(1, 40), st.sampled_from([b"", b"\x00", b"\xff"]))
def test_a_listener_frames_rtu_in_any_batches(size, stray):
    assert ModbusRtu.wrap(17, RTU[0][1:-2], 0) == RTU[0]
    stream, framer = stray.join([b"", *RTU, b""]), RtuFramer()
    frames = [f for at in range(0, len(stream), size) for f in framer.feed(stream[at : at + size])]
    assert [(f.kind, f.data) for f in frames] == list(
        zip([Kind.REQUEST, Kind.REPLY] * 2, RTU, strict=True)
    )


@pytest.fixture
def server():
    """pymodbus's own server. `seen` has each request's function code, by connection."""
    seen, ready, stop = [], [], threading.Event()

    class Recording(ModbusTcpServer):
        def callback_new_connection(self):
            handler, functions = super().callback_new_connection(), []
            seen.append(functions)
            handler.trace_pdu = lambda sending, pdu: (
                sending or functions.append(pdu.function_code),
                pdu,
            )[1]
            return handler

    async def serve():
        registers = SimData(0, values=[7, 0x3FC0, 0], datatype=DataType.REGISTERS)
        server = Recording(SimDevice(1, simdata=[registers]), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        ready.append(server.transport.sockets[0].getsockname()[1])
        await asyncio.to_thread(stop.wait)
        await server.shutdown()

    (thread := threading.Thread(target=lambda: asyncio.run(serve()))).start()
    while not ready and thread.is_alive():
        time.sleep(0.01)
    yield f"tcp://127.0.0.1:{ready[0]}", seen
    stop.set()
    thread.join()


def test_a_real_server_sees_only_the_master_write(server):
    port, seen = server
    points = {
        "speed": point("holding", 0, output=True),
        "flow": point("holding", 1, type="float32"),
    }

    async def main():
        host, units, gates = linux.LinuxHost(), [], []

        async def until(condition):
            while not condition():
                await trio.sleep(0.01)

        with trio.fail_after(60):
            async with trio.open_nursery() as nursery:
                for _ in "AB":
                    units.append(unit := make(Modbus, points=points))
                    gates.append(Gate(host, 0.1))
                    dialect = ModbusTcp(TcpSettings(protocol="modbus-tcp", reply_ms=2000))
                    nursery.start_soon(
                        Bus("b", host, gates[-1], Line(port), dialect, [unit], scan_s=0.01).run
                    )
                    await until(lambda unit=unit: unit.flow.get(0) == 1.5)
                    assert unit.speed == 7
                for speed, unit in enumerate(units, 20):
                    unit.speed = speed
                    unit.image.publish()
                for master, speed in ((0, 20), (1, 21)):
                    gates[1 - master].set(float("inf"), 0)
                    gates[master].set(host.now(), host.now() + 600)
                    await until(lambda m=master, s=speed: units[1 - m].image.seen["speed"] == s)
                    assert [functions.count(16) for functions in seen] == [1, master]
                nursery.cancel_scope.cancel()

    linux.run(main)
