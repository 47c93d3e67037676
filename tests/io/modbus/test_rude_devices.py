"""A pair against devices that do not cooperate, judged by what the device ends up holding."""

import inspect
from functools import partial

import pytest
from virtual_time import problems

from hotpair.io import Modbus
from hotpair.sim import simulate

PROGRAM = """
from hotpair import Program, command
from hotpair.io import Modbus

class Wants(Program):
    io: Modbus
    wanted: dict[str, bool | int | float | str] = {}
    seen: dict[str, list[float]] = {}

    @command
    def want(self, point: str, value: bool | int | float | str) -> None:
        self.wanted[point] = value

    def step(self, cycle):
        for name, value in self.wanted.items():
            setattr(self.io, name, value)
        for name in self.io.image.inputs:
            value = getattr(self.io, name).get(None)
            if value is not None and value not in self.seen.setdefault(name, []):
                self.seen[name].append(float(value))
"""
CONFIG = """
program = "wants.py:Wants"
cycle_ms = 100
side.A = {{ arbiter = "a", peer = "127.0.0.1:1", ports.field = "{port}1" }}
side.B = {{ arbiter = "a", peer = "127.0.0.1:2", ports.field = "{port}2" }}
bus.field = {{ protocol = "modbus-{line}", baud = 115200 }}
[device.io]
type = "modbus"
bus = "field"
address = 8
{keys}
"""


def point(table, address, more=""):
    return f'{{ table = "{table}", address = {address}{more and ", "}{more} }}'


def output(address, more="", table="holding"):
    return point(table, address, "output = true" + (more and ", ") + more)


class Bench:
    def __init__(self, plant, line):
        self.plant, self.device, self.line = plant, plant.devices["io"], line

    @property
    def io(self):
        return self.plant.program.io

    @property
    def said(self):
        return " | ".join(problems(self.plant, self.plant.master).values())

    def pdu(self, frame):
        return frame[7:] if self.line == "tcp" else frame[1:-2]

    def requests(self, *functions):
        """The master's, since `forget`."""
        sent = (self.pdu(s.data) for s in self.plant.wiring.sent if s.side == self.plant.master)
        return [pdu for pdu in sent if pdu[0] in functions]

    def forget(self):
        self.plant.wiring.sent.clear()
        self.plant.wiring.changes.clear()

    def reading(self, function, address):
        def match(frame):
            pdu = self.pdu(frame)
            start, count = int.from_bytes(pdu[1:3]), int.from_bytes(pdu[3:5])
            return pdu[0] == function and start <= address < start + count

        return match

    async def want(self, **values):
        for name, value in values.items():
            await self.plant.command("want", point=name, value=value)

    async def deliver(self, **values):
        await self.want(**values)
        await self.plant.until(lambda: all(self.device[n] == v for n, v in values.items()), 3)
        await self.plant.until(lambda: all(self.io.delivery_of(n).confirmed for n in values), 3)


def on(keys="", lines=("tcp", "rtu", "rtu with echo"), **points):
    keys += "".join(f"\npoints.{name} = {table}" for name, table in points.items())

    def decorate(scenario):
        @pytest.mark.parametrize("line", lines)
        def test(tmp_path, line, **more):
            port = "tcp://127.0.0.1:" if line == "tcp" else "port"
            (tmp_path / "wants.py").write_text(PROGRAM)
            (tmp_path / "plant.toml").write_text(CONFIG.format(port=port, line=line[:3], keys=keys))

            async def run(plant):
                plant.wiring.echo = "echo" in line
                await plant.start_all()
                await scenario(Bench(plant, line), **more)

            simulate(tmp_path / "plant.toml", run, started=False)

        names = ["tmp_path", "line", *list(inspect.signature(scenario).parameters)[1:]]
        kind = inspect.Parameter.KEYWORD_ONLY
        test.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
        return test

    return decorate


BOTH = ("tcp", "rtu")
TWELVE = {f"t{n}": point("input", n) for n in range(12)}
DRIVE = {"run": output(0), "speed": output(1), "valve": output(3, table="coil")}


@on("single_writes = true", **DRIVE)
async def test_functions_5_and_6(bench):
    await bench.deliver(run=1, speed=3, valve=True)
    assert [pdu.hex() for pdu in bench.requests(5, 6, 15, 16)] == [
        "0600000001",
        "0600010003",
        "050003ff00",
    ]
    bench.forget()
    await bench.plant.fail_over()
    await bench.deliver(valve=False)
    assert (len(bench.plant.wiring.changes), bench.said) == (1, "")


@on(**DRIVE)
async def test_a_device_without_functions_15_and_16_needs_no_setting(bench):
    bench.device.inject("single_writes")
    await bench.deliver(run=1, speed=3, valve=True)
    await bench.plant.until(lambda: not bench.said, 2)


@on(lines=BOTH, **DRIVE)
async def test_nor_does_one_that_ignores_them(bench):
    bench.device.ignore(lambda frame: bench.pdu(frame)[0] in (15, 16))
    await bench.deliver(run=1, valve=True)


@on("single_writes = true", go=output(0, "write_only = true"))
async def test_neither_an_echo_nor_silence_confirms_a_write_only_point(bench):
    await bench.deliver(go=1)
    assert bench.said == ""
    bench.device.ignore(lambda frame: bench.pdu(frame)[0] == 6)
    await bench.want(go=2)
    await bench.plant.until(lambda: "go" in bench.said, 10)
    assert not any(c.runner.program.io.delivery_of("go").confirmed for c in sides(bench))
    bench.device.clear("ignoring")
    await bench.plant.until(lambda: bench.device["go"] == 2 and not bench.said, 35)
    bench.device.inject("dead")
    await bench.plant.until(lambda: not bench.io.ok, 3)


def sides(bench):
    return bench.plant.controllers.values()


@on(lines=BOTH, **DRIVE)
async def test_an_output_that_turns_out_to_be_write_only_is_written_and_named(bench):
    bench.device.refuse(bench.reading(3, 1))
    await bench.plant.until(lambda: "add write_only = true" in bench.said, 2)
    await bench.deliver(run=1, speed=4)


@on(lines=BOTH, set=output(0, 'read_table = "input", read_address = 40'))
async def test_a_separate_read_back(bench):
    await bench.deliver(set=5)
    assert (set(bench.requests(3, 4)), bench.said) == ({bytes.fromhex("04 0028 0001")}, "")


@on(lines=BOTH, alive=output(0, "repeat_s = 0.5"), eeprom=output(1))
async def test_a_watchdog_is_fed_through_a_failover_and_its_neighbour_is_spared(bench):
    await bench.deliver(alive=1, eeprom=9)
    bench.forget()
    await bench.plant.sleep(5)
    assert set(bench.requests(16)) == {bytes.fromhex("10 0000 0001 02 0001")}
    assert 8 <= len(bench.requests(16)) <= 11
    await bench.plant.fail_over()
    await bench.plant.sleep(2)
    assert not bench.plant.wiring.changes
    for side in "AB":
        bench.plant.kill(side)
    await bench.plant.sleep(2)
    assert bench.device["alive"] == 0


@on(lines=BOTH, strict=output(0, "scale = 0.1"), lax=output(5, "scale = 0.1, tolerance = 1"))
async def test_a_register_that_rounds(bench):
    bench.device.inject("rounds")
    await bench.want(strict=21.5, lax=21.5)
    await bench.plant.sleep(10)
    assert len(bench.requests(16)) <= 8
    assert "strict" in bench.said
    assert bench.io.delivery_of("lax").confirmed
    await bench.deliver(strict=21.0)


@on(
    lines=BOTH,
    a=output(0, "bit = 0"),
    b=output(0, "bit = 9"),
    theirs=point("holding", 0, "bit = 4"),
    label=output(1, 'type = "text", registers = 20'),
)
async def test_bits_of_one_register_leave_each_other_and_the_rest_alone(bench):
    bench.device["theirs"] = True
    await bench.plant.sleep(0.3)
    await bench.deliver(a=True, b=True, label="batch 7")
    bench.device.inject("mute")
    await bench.want(a=False, b=False)
    await bench.plant.sleep(3)
    assert [bench.device[name] for name in ("a", "b", "theirs")] == [False, False, True]


@on("most_registers = 5", lines=BOTH, **TWELVE)
async def test_a_declared_limit_is_kept(bench):
    assert {pdu[4] for pdu in bench.requests(4)} == {5, 2}


@on(lines=BOTH, **TWELVE)
async def test_an_undeclared_limit_is_found_and_no_input_suffers(bench):
    bench.device.inject("short_reads")
    bench.device["t11"] = 7
    for _ in range(60):
        await bench.plant.sleep(0.1)
        assert all(getattr(bench.io, name).ok for name in TWELVE)
        assert bench.said == ""
    assert bench.io.t11.value == 7
    assert sum(pdu[4] > 4 for pdu in bench.requests(4)[-80:]) <= 1


@pytest.mark.parametrize(("how", "cleared"), [("refuse", "refusing"), ("ignore", "ignoring")])
@on(lines=BOTH, heat=output(0), **TWELVE)
async def test_one_bad_address_is_named_and_spoils_no_other(bench, how, cleared):
    getattr(bench.device, how)(bench.reading(4, 7))
    await bench.deliver(heat=1)
    await bench.plant.sleep(8)
    master = bench.plant.master
    for _ in range(12):
        await bench.plant.sleep(0.5)
        assert [name for name in TWELVE if not getattr(bench.io, name).ok] == ["t7"]
        assert "function 4 at address 7" in bench.said
        assert (bench.io.ok, bench.plant.master) == (True, master)
    bench.device.clear(cleared)
    await bench.plant.until(lambda: bench.io.t7.ok and not bench.said, 12)
    bench.forget()
    await bench.plant.sleep(1)
    assert {pdu[4] for pdu in bench.requests(4)} == {12}


@on(lines=BOTH, **TWELVE)
async def test_a_device_that_refuses_all_is_not_flooded_and_recovers(bench):
    bench.device.inject("exception")
    await bench.plant.sleep(0.4)
    assert not any(getattr(bench.io, name).ok for name in TWELVE)
    await bench.plant.sleep(3)
    bench.forget()
    await bench.plant.sleep(2)
    assert len(bench.requests(4)) <= 25
    assert "device failure" in bench.said
    bench.device.clear("exception")
    await bench.plant.until(lambda: bench.io.t11.ok and bench.io.t0.ok and not bench.said, 1)


@on(lines=BOTH, **DRIVE)
async def test_a_refused_value_does_not_hold_up_the_stop_beside_it(bench):
    await bench.deliver(run=1, speed=30)
    bench.device.refuse(lambda frame: bench.pdu(frame)[0] == 16 and bench.reading(16, 1)(frame))
    bench.plant.program.wanted |= {"run": 0, "speed": 0}
    await bench.plant.until(lambda: bench.device["run"] == 0, 0.5)
    await bench.plant.until(lambda: "speed" in bench.said, 10)
    assert bench.io.delivery_of("run").confirmed


@on(lines=BOTH, **TWELVE)
async def test_a_device_that_answers_wrongly_is_called_so(bench):
    bench.device.inject("wrong_length")
    await bench.plant.until(lambda: "answers wrongly" in bench.said, 10)
    assert "does not answer" not in bench.said


@on(lines=["tcp"], level=point("holding", 40108))
async def test_a_manuals_register_number_gets_a_hint(bench):
    bench.device.refuse(bench.reading(3, 40108))
    await bench.plant.until(lambda: 'table = "holding", address = 107' in bench.said, 2)


@pytest.mark.parametrize("fault", ["twice", "late"])
@on(a=point("input", 0), b=point("input", 50), c=point("input", 90))
async def test_no_value_lands_in_the_wrong_point(bench, fault):
    for name, value in zip("abc", (1, 2, 3), strict=True):
        bench.device[name] = value
    for spell_s in (0.05, 0.3, 2):
        bench.device.inject(fault)
        await bench.plant.sleep(spell_s)
        bench.device.clear(fault)
        await bench.plant.sleep(3)
    assert bench.plant.program.seen == {"a": [0, 1], "b": [0, 2], "c": [0, 3]}
    await bench.plant.until(lambda: not bench.said and bench.io.c.ok, 10)


@on(
    'ok_if = "link"',
    lines=BOTH,
    link=point("input", 90, "bit = 0"),
    broken=point("discrete", 0),
    t=point("input", 0, 'good_if = "not broken"'),
    p=point("input", 1, 'type = "int16", sentinels = [0x8000]'),
)
async def test_an_input_is_good_only_while_the_device_vouches_for_it(bench):
    async def bad_after(name, value):
        bench.device[name] = value
        await bench.plant.sleep(0.4)
        return {n for n in ("link", "broken", "t", "p") if not getattr(bench.io, n).ok}

    assert await bad_after("broken", True) == {"t"}
    assert await bad_after("broken", False) == set()
    assert await bad_after("p", None) == {"p"}
    assert await bad_after("link", False) == {"broken", "t", "p"}
    assert not bench.io.ok
    assert "no link" in bench.said
    assert await bad_after("link", True) == {"p"}
    assert (bench.io.ok, bench.said) == (True, "")


@on("watchdog_s = 1.0", lines=BOTH, heat=output(0, "fallback = 0"), t=point("input", 0))
async def test_a_device_that_will_not_be_switched_off_is_left_to_its_watchdog(bench):
    await bench.deliver(heat=80)
    bench.device.refuse(lambda frame: bench.pdu(frame)[0] in (6, 16))
    await bench.want(heat=0)
    await bench.plant.until(lambda: bench.device["heat"] == 0, 10)


@on(lines=["tcp"], heat=output(0), a=point("input", 0), b=point("input", 50))
async def test_a_gateway_that_sends_every_reply_to_all_its_clients(bench):
    wiring, carry = bench.plant.wiring, bench.plant.wiring.carry

    def to_all(wire, data, deliver):
        if not wire.startswith("bus."):
            return carry(wire, data, deliver)
        for each in ("bus.field>A", "bus.field>B"):
            carry(each, data, partial(wiring.arrive, each))
        return None

    wiring.carry = to_all
    bench.device["a"], bench.device["b"] = 1, 2
    for heat in (1, 2):
        await bench.deliver(heat=heat)
        await bench.plant.fail_over()
    assert bench.plant.program.seen == {"a": [0, 1], "b": [0, 2]}


FLAGGED = {
    "t": point("input", 0, 'good_if = "not broken"'),
    "broken": point("input", 50),
    "link": point("discrete", 0),
    "heat": output(0),
}


@on('ok_if = "link"', lines=BOTH, **FLAGGED)
async def test_garbage_is_never_good_whenever_between_two_reads_a_sensor_fails_or_mends(bench):
    for n in range(16):
        flag, bad = (("broken", 1), ("link", 0))[n % 2]
        bench.device["t"], bench.device[flag] = 9999, bad
        await bench.plant.sleep(0.3 + n * 0.0137)
        bench.device["t"], bench.device[flag] = 5, 1 - bad
        await bench.plant.sleep(0.4 + n * 0.0071)
        assert bench.io.t.value == 5
    assert bench.plant.program.seen["t"] == [0, 5]


@pytest.mark.parametrize("how", ["ignore", "refuse"])
@pytest.mark.parametrize(("function", "address"), [(4, 50), (2, 0)])
@on('ok_if = "link"', lines=["tcp"], **FLAGGED)
async def test_a_flag_that_cannot_be_read_vouches_for_nothing(bench, how, function, address):
    await bench.deliver(heat=1)
    getattr(bench.device, how)(bench.reading(function, address))
    bench.device["t"] = 9999
    await bench.plant.sleep(2.5)
    assert (bench.io.t.ok, bench.plant.program.seen["t"]) == (False, [0])
    link_is_known = function != 2
    assert bench.io.ok == bench.io.delivery_of("heat").confirmed == link_is_known


@on(lines=["tcp"], **DRIVE)
async def test_functions_5_and_6_are_not_kept_unless_they_work(bench):
    functions = bench.device._write_functions
    bench.device._write_functions = tuple  # in local mode it calls every write illegal
    await bench.want(run=1, valve=True)
    await bench.plant.until(lambda: "illegal function" in bench.said, 3)
    bench.device._write_functions = lambda: functions()[2:]
    await bench.plant.until(lambda: bench.device["run"] and bench.device["valve"], 12)


@on(lines=["tcp"], power=output(0, "scale = 0.1, tolerance = 1"))
async def test_nearly_off_is_not_off(bench):
    await bench.deliver(power=0.9)
    bench.device._write = lambda *_: None
    await bench.want(power=0.0)
    await bench.plant.until(lambda: "reads back as 0.9" in bench.said, 5)


@on(
    "watchdog_s = 2.0",
    lines=["tcp"],
    run=output(0, 'read_table = "discrete", read_lag_s = 5, fallback = false', "coil"),
)
async def test_a_read_back_may_lag_as_long_as_declared_and_no_longer(bench):
    await bench.deliver(run=True)
    bench.device._write = lambda *_: None
    await bench.want(run=False)
    for _ in range(9):
        await bench.plant.sleep(0.5)
        assert (bench.said, bench.io.delivery_of("run").confirmed) == ("", False)
    await bench.plant.until(lambda: "run has not arrived" in bench.said, 10)


@on(heat=output(0), celsius=point("input", 0))
async def test_an_output_stays_named_when_its_device_returns_without_it(bench):
    await bench.deliver(heat=1)
    bench.device.inject("dead")
    await bench.want(heat=2)
    await bench.plant.until(lambda: "io.heat has not arrived" in bench.said, 10)
    bench.device.ignore(lambda frame: bench.pdu(frame)[0] == 16)
    bench.device.clear("dead")
    for _ in range(100):
        await bench.plant.sleep(0.1)
        assert bench.io.delivery_of("heat").failed
    bench.device.clear("ignoring")
    await bench.plant.until(lambda: bench.device["heat"] == 2 and not bench.said, 10)


@pytest.mark.parametrize("noisy", ["standby", "both"])
@on(lines=["rtu"], heat=output(0), celsius=point("input", 0))
async def test_noise_is_named_and_bars_a_failover_if_the_master_is_spared(bench, noisy):
    plant, noise_bars = bench.plant, []
    standby = plant.master.other
    for side in [standby] if noisy == "standby" else "AB":
        plant.wiring.faults[f"bus.field>{side}"].garble = 0.4
    await plant.until(lambda: "noise:field" in problems(plant, standby), 5)
    await plant.sleep(1)
    for _ in range(20):
        await plant.sleep(0.1)
        obstacles = plant.status(plant.master)["failover_obstacles"]
        noise_bars.append(any("arrive damaged" in text for text in obstacles))
    assert set(noise_bars) == {noisy == "standby"}
    for side in "AB":
        plant.wiring.faults[f"bus.field>{side}"].garble = 0
    await plant.until(lambda: plant.redundant and not bench.said, 5)


OLDEST_MEMBERS = "Memory Settings protocols ok devices points speak scan hear resume tick fall_back"
MEMBERS = [name for name in dir(Modbus) if name[0] != "_" and name not in OLDEST_MEMBERS.split()]


@on(lines=["tcp"], **{name: output(n) for n, name in enumerate(MEMBERS)})
async def test_an_output_may_have_the_name_of_any_later_member(bench):
    wanted = {name: n + 1 for n, name in enumerate(MEMBERS)}
    await bench.want(**wanted)
    await bench.plant.fail_over()
    assert bench.device.outputs() == wanted == {name: getattr(bench.io, name) for name in MEMBERS}
    assert (isinstance(bench.io, Modbus), bench.said) == (True, "")


@on(lines=["tcp"], **{name: point("input", n) for n, name in enumerate(MEMBERS)})
async def test_and_so_may_an_input(bench):
    assert bench.plant.program.seen == {name: [0] for name in MEMBERS}
