"""Faults of ports and buses. Real ptys and sockets where the kernel matters; no timing asserted."""

import contextlib
import errno
import fcntl
import math
import os
import signal
import socket
import subprocess
import sys
import termios
import tty

import pytest
import trio
from exchanges import make
from virtual_time import on_counter, problems

from hotpair.errors import Refused
from hotpair.host import linux, serial_wire
from hotpair.host.address import Line
from hotpair.host.keyed_wire import KeyedWire
from hotpair.host.network import TcpWire
from hotpair.host.port import Port
from hotpair.host.serial_wire import SerialWire
from hotpair.io import Bun
from hotpair.io.bus.bus import Bus
from hotpair.io.bus.gate import Gate
from hotpair.io.bus.monitor import Monitor
from hotpair.io.dcon import Dcon, DconSettings

DCON = Dcon(DconSettings(protocol="dcon", baud=38400))
REPLY = b">" + b"+0020.0" * 8 + b"000004\r"
TIOCGEXCL = 0x80045440


def overheard(*chunks):
    heater, rivals = make(Bun), []
    monitor = Monitor(DCON, {1: heater}, rivals.append)
    exchange = monitor.sent(b"#012\r", 0)
    for chunk in chunks:
        monitor.feed(chunk, 0.03)
    monitor.feed(b"", 1)
    assert exchange.ok == heater.temperature_1.ok
    assert not rivals
    return max(monitor.results, key=monitor.results.get)


@pytest.mark.parametrize("cut", range(len(REPLY) + 6))
def test_an_echo_split_at_any_byte_is_dropped(cut):
    stream = b"#012\r" + REPLY
    assert overheard(stream[:cut], stream[cut:]) == "ok"


@pytest.mark.parametrize("stray", [b"\x00", b"\xff"])
def test_stray_bytes_are_ignored_around_a_reply_and_spoil_it_inside(stray):
    assert overheard(stray + REPLY + stray) == "ok"
    assert overheard(REPLY[:9] + stray + REPLY[9:]) == "garbled"
    assert overheard(b"#012\r" + stray) == "timeout"


def second_heater(counter):
    counter.edit(
        "plant.toml",
        "address = 1",
        'address = 1\n[device.other]\ntype="bun"\nbus="field"\naddress=2',
    )


@pytest.mark.parametrize("delay_s", [ms / 1000 for ms in range(130, 1000, 45)])
@on_counter(prepare=second_heater)
async def test_a_late_reply_is_never_taken_for_the_next_units(plant, delay_s):
    late = plant.devices["heater"]
    late.tube.celsius = [500.0] * 3
    await plant.sleep(1.5)
    answer, seen = late.answer, set()

    def slow_to_report(request):
        late.reply_delay_s = delay_s if request == b"#012\r" else 0.02
        return answer(request)

    late.answer = slow_to_report
    for _ in range(800):
        await plant.sleep(0.005)
        seen |= {c.devices["other"].temperature_1.last for c in plant.controllers.values()}
    assert seen == {20.0}
    assert plant.controllers["A"].buses[0].monitor.results["timeout"] > 3


@on_counter
async def test_another_master_stops_this_one_until_it_has_gone(plant):
    began = plant.now
    for _ in range(20):
        plant.wiring.arrive("bus.field>A", b"#052\r")
        await plant.sleep(0.1)
    assert plant.wiring.sent[-1].time <= began + 0.001
    assert "rival" in problems(plant, "A")
    await plant.sleep(1.2)
    assert plant.wiring.sent[-1].time > began + 2


@on_counter(prepare=lambda c: c.edit("plant.toml", "/dev/null/field", "tcp://127.0.0.1:9", -1))
async def test_a_standby_stays_off_a_single_client_server_until_it_is_master(plant):
    await plant.sleep(3)
    assert not plant.controllers["B"].buses[0].port.openings
    await plant.order("switchover")
    await plant.sleep(1)
    assert [plant.controllers[side].buses[0].port.is_open for side in "AB"] == [False, True]
    assert all(change.after["contactor"] for change in plant.wiring.changes)
    assert plant.wiring.changes[-1].side == "B"


@pytest.fixture
def pty():
    far, near = os.openpty()
    tty.setraw(near)
    os.set_blocking(far, False)
    yield far, near, Line(os.ttyname(near))
    os.close(far), os.close(near)


def real_time(test):
    async def bounded():
        with trio.fail_after(60):
            await test(linux.LinuxHost())

    linux.run(bounded)


async def until(condition):
    while not condition():
        await trio.sleep(0.005)


def drained(fd):
    with contextlib.suppress(BlockingIOError):
        return os.read(fd, 4096)
    return b""


@contextlib.asynccontextmanager
async def polling(host, line):
    gate = Gate(host, 0.1)
    gate.set(host.now(), host.now() + 600)
    bus = Bus("field", host, gate, line, DCON, [make(Bun)], scan_s=0)
    waits, wait = [], bus.port.wait
    bus.port.wait = lambda deadline: (waits.append(1), wait(deadline))[1]
    began = host.now()
    async with trio.open_nursery() as nursery:
        nursery.start_soon(bus.run)
        yield bus, gate
        nursery.cancel_scope.cancel()
    assert len(waits) < 50 + 200 * (host.now() - began)  # a busy loop would make thousands


def test_an_adapter_absent_at_start_then_unplugged_mid_reply_is_reopened(tmp_path):
    link = tmp_path / "adapter"

    async def test(host):
        async with polling(host, Line(str(link))) as (bus, _):
            for _ in range(2):
                await until(lambda: not bus.port.is_open and not bus.devices[0].ok)
                far, near = os.openpty()
                tty.setraw(near)
                os.set_blocking(far, False)
                link.symlink_to(os.ttyname(near))
                await until(lambda far=far: b"$01M\r" in drained(far))
                os.write(far, b"!01BU")
                link.unlink()
                os.close(far), os.close(near)
            await until(lambda: not bus.port.is_open)
        assert (bus.port.openings, bus.port.failures > 3) == (2, True)

    real_time(test)


def test_a_termios_error_is_a_port_failure(pty, monkeypatch):
    def fail(*_):
        raise termios.error(errno.EIO, "Input/output error")

    async def test(host):
        port = Port(host, pty[2])
        await port.wait(math.inf)
        assert (port.read(), port.is_open) == (b"", True)  # idle is not end of file
        monkeypatch.setattr(termios, "tcflush", fail)
        port.discard()
        assert (port.is_open, port.problem) == (False, "Input/output error")

    real_time(test)


def test_a_second_opener_is_refused_by_name(pty):
    async def test(host):
        await (first := Port(host, pty[2])).wait(math.inf)
        assert any(fcntl.ioctl(pty[1], TIOCGEXCL, bytes(4))) == (os.geteuid() == 0)
        with pytest.raises(Refused, match=f"port {pty[2].port}: another process"):
            await Port(host, pty[2]).wait(math.inf)
        first.close()

    real_time(test)


def test_stalled_output_is_not_sent_after_the_lease(pty):
    far, near, line = pty

    async def test(host):
        async with polling(host, line) as (bus, gate):
            await until(lambda: drained(far))
            termios.tcflow(near, termios.TCOOFF)
            await until(lambda: bus.devices[0].image.misses > 3)
            drained(far)
            gate.set(math.inf, -math.inf)
            termios.tcflow(near, termios.TCOON)
            await trio.sleep(0.5)
            assert drained(far) == b""
            termios.tcflow(near, termios.TCOOFF)  # and closing does not hang

    real_time(test)


def test_a_slow_latency_timer_is_lowered_or_reported(tmp_path, monkeypatch, caplog):
    (setting := tmp_path / "ttyUSB0" / "latency_timer").parent.mkdir()
    monkeypatch.setattr(serial_wire, "USB_SERIAL", tmp_path)
    setting.write_text("16\n")
    with monkeypatch.context() as patch:
        patch.setattr(type(setting), "write_text", lambda *_: open("/"))  # noqa: SIM115
        serial_wire.lower_latency("ttyUSB0")
    assert "holds input for 16 ms" in caplog.text
    serial_wire.lower_latency("ttyUSB0")
    assert setting.read_text() == "1"


def test_a_silent_server_is_reset_and_called_again_with_nothing_replayed():
    async def test(host):
        (listener,) = await trio.open_tcp_listeners(0, host="127.0.0.1")
        async with (
            listener,
            polling(host, Line(f"tcp://127.0.0.1:{listener.socket.getsockname()[1]}")),
        ):
            first = await listener.accept()
            with pytest.raises(trio.BrokenResourceError, match="reset"):
                [data async for data in first]
            async with await listener.accept() as second:
                assert await second.receive_some(5) == b"$01M\r"

    real_time(test)


def test_tcp_output_that_is_still_queued_is_taken_back_by_a_reset():
    async def test(host):
        with socket.create_server(("127.0.0.1", 0)) as server:
            port = Port(host, Line(f"tcp://127.0.0.1:{server.getsockname()[1]}"))
            await port.wait(math.inf)
            while port.write(bytes(1 << 20)):  # nobody reads, so the window closes
                pass
        assert not port.is_open
        assert "still queued" in port.problem

    real_time(test)


def test_the_gate_counts_wire_time(pty):
    async def test(host):
        await (port := Port(host, pty[2])).wait(math.inf)
        gate = Gate(host, 0.1)
        gate.set(host.now(), host.now() + 100)
        assert [gate.write(port, b"x", wire_s) for wire_s in (100, 1)] == [False, True]
        gate.set(host.now() + 100, host.now() + 200)
        assert not gate.write(port, b"y", 1)
        port.close()

    real_time(test)


PAUSED_WRITER = """
import os, signal, types
from hotpair.host import linux
from hotpair.io.bus.gate import Gate

def write(data, within_s):
    os.kill(os.getpid(), signal.SIGSTOP)
    os.write(1, data)

async def main():
    host = linux.LinuxHost()
    gate = Gate(host, 0.1)
    gate.set(host.now(), host.now() + 1)
    gate.write(types.SimpleNamespace(write=write), b"late", 0)

linux.run(main)
"""


def test_a_process_paused_between_check_and_write_dies_unheard():
    result = subprocess.run([sys.executable, "-c", PAUSED_WRITER], capture_output=True, timeout=60)
    assert (result.returncode, result.stdout) == (-signal.SIGKILL, b"")


@pytest.mark.parametrize("tamper", [lambda record: record * 2, lambda r: r[:1] + b"X" + r[2:]])
def test_a_keyed_wire_drops_a_repeated_or_altered_record(tamper):
    async def test(host):
        with socket.create_server(("127.0.0.1", 0)) as server:
            near, ends = TcpWire(socket.create_connection(server.getsockname())), {}

            async def greet(how, wire):
                ends[how.__name__] = await how(wire, b"key")

            async with trio.open_nursery() as nursery:
                nursery.start_soon(greet, KeyedWire.call, near)
                nursery.start_soon(greet, KeyedWire.answer, TcpWire(server.accept()[0]))
        ends["call"].write(b"abc")
        await until(lambda: ends["answer"].read() == b"abc")
        write = near.write
        near.write = lambda record, within_s: write(tamper(record))
        ends["call"].write(b"def")
        with pytest.raises(OSError, match="different key"):
            await until(lambda: ends["answer"].read() is None)

    real_time(test)


def test_parity_is_checked_and_does_not_stop_a_pty_from_opening(pty):
    wire = SerialWire(Line(pty[2].port, 19200, "even"))
    assert wire.write(b"x") == 1
    dropping = termios.INPCK | termios.IGNPAR
    assert termios.tcgetattr(pty[1])[0] & dropping == dropping


def through_servers(counter):
    for number, name in enumerate(["arbiter", "arbiter", "field", "field"], 1):
        counter.edit("plant.toml", f"/dev/null/{name}", f"tcp://127.0.0.1:{number}")


@pytest.mark.parametrize("wire", ["arbiter>B", "bus.field>B"])
@on_counter(prepare=through_servers)
async def test_a_listener_calls_a_silent_server_again(plant, wire):
    standby = plant.controllers["B"]
    port = standby.lease.port if wire == "arbiter>B" else standby.buses[0].port
    plant.wiring.attach(wire, None)  # until the next connection
    await plant.sleep(10)
    assert (port.openings, plant.redundant) == (2, True)
