"""Servers, gateways and units with habits of their own, and the pair's count through it all."""

import math
import socket
import threading
from functools import partial
from itertools import pairwise

import pytest
import trio
from every_device import POINTS, plant_with
from exchanges import make

from hotpair.host import linux, names
from hotpair.host.address import Line
from hotpair.io import Bun, Modbus
from hotpair.io.bus.bus import Bus
from hotpair.io.bus.forecast import forecast
from hotpair.io.bus.gate import Gate
from hotpair.io.dcon import Dcon, DconSettings
from hotpair.io.modbus.frames import ModbusTcp
from hotpair.sim import simulate

pytestmark = pytest.mark.filterwarnings("ignore:a step failed")

OTHER_POINT = 'points.other = { table = "input", address = 50 }\n'
NEIGHBOUR = '[device.neighbour]\nbus = "field"\naddress = 9\n' + POINTS


def run(folder, protocol, device, scenario, bus="baud = 19200"):
    simulate(plant_with(folder, "switching.py:Switching", protocol, device, bus), scenario)


def problems(plant, side):
    return plant.status(side)["sides"][side]["problems"]


@pytest.mark.parametrize("needed_s", [0.02, 0.08])
@pytest.mark.parametrize("protocol", ["modbus-rtu", "modbus-tcp"])
def test_a_pause_that_a_unit_needs_is_learned(tmp_path, protocol, needed_s):
    async def scenario(plant):
        unit = plant.devices["unit"]
        unit.ignore(lambda _: plant.now < plant.wiring.reply_ended_at["field"] + needed_s)
        await plant.sleep(15)
        results = plant.controllers["A"].buses[0].monitor.results
        timeouts = results["timeout"]
        await plant.set("on", False)
        await plant.sleep(5)
        assert (unit["valve"], results["timeout"], problems(plant, "A")) == (False, timeouts, {})

    bus = "single_client = true" if protocol == "modbus-tcp" else "baud = 19200"
    run(tmp_path, protocol, POINTS, scenario, bus)


@pytest.mark.parametrize("wait_s", [0.5, 1.0])
def test_a_gateway_that_waits_for_a_dead_unit_leaves_the_other_live(tmp_path, wait_s):
    async def scenario(plant):
        free_at = -math.inf

        def behind_gateway(unit, takes_s, answer):
            def queued(request):
                nonlocal free_at
                if not unit.is_addressed(request):
                    return None
                free_at = max(free_at, plant.now) + takes_s
                unit.reply_delay_s = free_at - plant.now
                return answer(request)

            unit.answer = queued

        live, dead = plant.devices["unit"], plant.devices["neighbour"]
        behind_gateway(live, 0.01, live.answer)
        behind_gateway(dead, wait_s, lambda r: r[:4] + bytes([0, 3, r[6], r[7] | 0x80, 11]))
        for _ in range(300):
            await plant.sleep(0.1)
            for side in plant.controllers.values():
                assert side.devices["unit"].ok
                assert side.devices["unit"].level.ok
        assert [[*problems(plant, side)] for side in "AB"] == [["device:neighbour"]] * 2
        assert not plant.arbiter.election.switches

    run(tmp_path, "modbus-tcp", POINTS + NEIGHBOUR, scenario)


@pytest.mark.parametrize("after_s", [0.001, 0.008, 0.015])
def test_a_reply_that_comes_twice_lands_in_no_other_point(tmp_path, after_s):
    async def scenario(plant):
        unit, wiring, arrive = plant.devices["unit"], plant.wiring, plant.wiring.arrive
        unit["level"], unit["other"] = 111, 222
        await plant.sleep(1)

        def twice(wire, data):
            arrive(wire, data)
            if wire.startswith("bus.") and data[1:5] == b"\x04\x02\x00\x6f" and plant.now % 2 < 0.2:
                wiring.at(plant.now + after_s, lambda: arrive(wire, data))

        wiring.arrive = twice
        for _ in range(400):
            await plant.sleep(0.02)
            for device in (side.devices["unit"] for side in plant.controllers.values()):
                assert (device.level.get(0), device.other.get(0)) == (111, 222)

    run(tmp_path, "modbus-rtu", POINTS + OTHER_POINT, scenario)


@pytest.mark.parametrize("dead", [["unit"], ["unit", "neighbour"]])
def test_dead_units_that_only_the_master_can_ask_cause_no_flapping(tmp_path, dead):
    async def scenario(plant):
        for name in dead:
            plant.devices[name].inject("dead")
        await plant.sleep(50)
        assert plant.arbiter.election.switches <= 1  # the master's own path may be at fault
        for name in dead:
            plant.devices[name].clear("dead")
        await plant.until(lambda: plant.redundant and not problems(plant, "A"), 20)

    run(tmp_path, "modbus-tcp", POINTS + NEIGHBOUR, scenario, "single_client = true")


def test_a_master_cut_off_from_many_units_is_replaced_before_inputs_go_stale(tmp_path):
    async def scenario(plant):
        plant.wiring.cut("A>bus.field")
        await plant.until(lambda: plant.master == "B", 4.7)

    tables = (f'[device.d{n}]\nbus = "field"\naddress = {n}\n{POINTS}' for n in range(1, 5))
    run(tmp_path, "modbus-tcp", POINTS + "".join(tables), scenario)


def test_a_standby_that_keeps_silent_on_purpose_blames_nothing(tmp_path):
    async def scenario(plant):
        await plant.set("fail", True)
        await plant.sleep(10)
        assert [[*problems(plant, side)] for side in "AB"] == [["program_failed"]] * 2

    run(tmp_path, "modbus-tcp", POINTS, scenario)


def test_both_sides_leave_a_coupler_that_takes_no_write_to_its_watchdog(tmp_path):
    async def scenario(plant):
        await plant.sleep(1)
        plant.devices["unit"].ignore(lambda request: request[7] in (5, 15))
        await plant.set("on", False)
        await plant.sleep(12)
        times = [sent.time for sent in plant.wiring.sent]
        assert max(b - a for a, b in pairwise(times)) > 2
        assert not plant.arbiter.election.switches

    run(tmp_path, "modbus-tcp", POINTS + "watchdog_s = 2\n", scenario)


def test_a_standby_that_never_heard_the_name_switches_a_mute_heater_off(tmp_path):
    async def scenario(plant):
        heater = plant.devices["unit"]
        await plant.sleep(1)
        plant.start("B")
        await plant.until(lambda: plant.redundant)
        assert not plant.controllers["B"].devices["unit"].identity
        heater.inject("mute")
        plant.kill("A")
        await plant.until(lambda: plant.master == "B")
        await plant.set("on", False)
        await plant.until(lambda: not heater.contactor_closed, 2)

    run(tmp_path, "dcon", 'type = "bun"', scenario)


async def serve_one_reply_each(stream):
    async with stream:
        request = await stream.receive_some()
        if len(request) == 12:
            await stream.send_all(request[:4] + bytes([0, 5, 1, 4, 2, 0, request[9]]))


def test_a_server_that_closes_after_each_reply_is_read_in_full():
    points = {f"at_{n}": {"table": "input", "address": n} for n in (10, 50, 90)}
    unit, dialect = (
        make(Modbus, points=points),
        ModbusTcp(ModbusTcp.Settings(protocol="modbus-tcp")),
    )

    async def test():
        host = linux.LinuxHost()
        (gate := Gate(host, 0.1)).set(host.now(), host.now() + 600)
        with trio.fail_after(60):
            async with trio.open_nursery() as nursery:
                serve = partial(trio.serve_tcp, serve_one_reply_each, 0, host="127.0.0.1")
                (listener,) = await nursery.start(serve)
                line = Line(f"tcp://127.0.0.1:{listener.socket.getsockname()[1]}")
                bus = Bus("field", host, gate, line, dialect, [unit], scan_s=0.01)
                nursery.start_soon(bus.run)
                while bus.monitor.results["ok"] < 60:
                    await trio.sleep(0.01)
                assert (unit.ok, bus.port.failures < 20) == (True, True)
                nursery.cancel_scope.cancel()

    linux.run(test)
    assert [unit.image.read(name).last for name in points] == [10, 50, 90]


def test_a_slow_name_holds_nothing_up_and_is_used_once_it_is_found(monkeypatch):
    answer = threading.Event()

    def slow(*_, **__):
        answer.wait(60)
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", 0))]

    async def test():
        with pytest.raises(OSError, match="still being looked up"):
            await names.addresses_of("rack.invalid")
        answer.set()
        while not names._names["rack.invalid"].addresses:
            await trio.sleep(0.01)
        answer.clear()  # the next look-up is slow again
        assert await names.addresses_of("rack.invalid") == ["127.0.0.1"]
        answer.set()

    monkeypatch.setattr(socket, "getaddrinfo", slow)
    trio.run(test)


def test_the_forecast_warns_of_a_scan_too_long_and_a_forbidden_baud_rate():
    def of(count, baud, **table):
        heaters = [make(Bun, address=n, **table) for n in range(count)]
        return forecast(Dcon(DconSettings(protocol="dcon", baud=baud)), heaters, 0.1)

    usual = of(8, 9600)
    assert 8 * (0.1 + 69 / 960) < usual.scan_s < usual.reaction_s < 3.1
    assert not usual.warnings
    assert "stale_s = 2" in of(8, 9600, stale_s=2).warnings[0]
    assert "cannot run at 57600 baud" in of(1, 57600).warnings[0]
    assert "watchdog acts after 20 s" in of(80, 9600, stale_s=60).warnings[0]
