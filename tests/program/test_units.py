import msgspec
import pytest
from program_bench import bench_of, edited_kilns, kilns, schema_of

from hotpair.errors import Refused
from hotpair.plant.plant import Plant
from hotpair.program.runner import Moment


def test_units_step_in_the_order_declared_and_inner_ones_first():
    bench = bench_of("""
        class Leaf(Unit):
            def step(self, cycle): cycle.log("x")
        class Branch(Leaf):
            z: Leaf
            a: Leaf
        class P(Program):
            second: Branch
            first = Leaf()
            def step(self, cycle): cycle.log("x")
    """)
    assert bench.step().notes == ["second.z: x", "second.a: x", "second: x", "first: x", "x"]


def test_each_use_of_a_class_has_its_own_state_under_dotted_names():
    bench = kilns()
    bench.order("command", "east.extend", {"stages": [{"power": 30}]})
    bench.order("command", "east.go_to", {"index": 1})
    bench.step()
    assert (bench.program.east.heater.power[0], bench.program.west.heater.power[0]) == (30, 10)
    assert len(bench.program.west.recipe) == 1
    flat = dict(zip(bench.runner.names, msgspec.msgpack.decode(bench.runner.fields), strict=True))
    assert (flat["east.index"], flat["west.index"], flat["total"]) == (1, 0, 2)
    assert bench.order("force", "west.heater.water", False) == "force west.heater.water to False"


def test_a_failure_stays_in_its_unit_and_a_command_can_mend_it():
    bench = kilns()
    runner, hall = bench.runner, bench.program
    bench.step()
    bench.order("command", "east.go_to", {"index": 7})
    assert bench.step(30).failed == ("east",)
    assert (hall.east.steps, hall.west.steps, hall.total, runner.failure) == (1, 31, 32, "")
    assert (runner.failed_devices, runner.stepped_devices) == (["east.heater"], ["west.heater"])
    assert str(runner.failures["east"]).startswith("east: kilns.py:")
    assert "self.recipe[self.index]" in runner.failures["east"].traceback
    bench.order("command", "east.go_to", {"index": 0})
    bench.step(2)
    assert not runner.failures
    assert (hall.east.down_s, hall.west.down_s) == (pytest.approx(3), 0)


def test_a_few_missed_cycles_are_made_up_in_dt_on_whichever_side_goes_on():
    master, standby = kilns(), kilns()
    master.order("command", "east.go_to", {"index": 7})
    master.step(3)
    master.order("command", "east.go_to", {"index": 0})
    assert standby.follow(master) == []
    standby.step()
    assert standby.program.east.firing == standby.program.west.firing


def test_an_outer_unit_that_fails_undoes_its_own_changes_to_inner_ones_only():
    bench = kilns()
    bench.order("set", "trick", "self.east.index = 5; self.east.heater.contactor = False; 1 / 0")
    bench.step(2)
    east = bench.program.east
    assert (east.index, east.steps, east.heater.contactor) == (0, 2, True)
    assert (list(bench.runner.failures), bench.runner.failed_devices) == ([""], [])


def test_an_outer_unit_cannot_drive_the_devices_of_a_failed_one():
    bench = kilns()
    bench.order("set", "trick", "self.east.heater.power = self.west.heater.power = (70, 70, 70)")
    bench.order("command", "east.go_to", {"index": 7})
    bench.step()
    assert (bench.program.east.heater.power[0], bench.program.west.heater.power[0]) == (0, 70)


def test_the_program_has_failed_when_no_unit_steps():
    bench = kilns()
    for name in ("east.trick", "west.trick", "trick"):
        bench.order("set", name, "1 / 0")
    assert bench.step() is None
    assert bench.runner.failure.count("ZeroDivisionError") == 3
    assert (bench.runner.stepped_devices, bench.runner.time_s) == ([], 0)


def test_a_recorded_moment_gives_the_same_state_again():
    bench, again = kilns(), kilns()
    bench.order("set", "east.trick", "spend(0.12)")
    bench.order("force", "west.heater.water", False)
    bench.order("shelve", "west.dry", 0.5)
    again.follow(bench)
    bench.program.step.__globals__["spend"] = bench.spend
    for _ in range(15):
        bench.step()
        again.runner.replay(msgspec.convert(msgspec.to_builtins(bench.runner.moment), Moment))
        assert again.runner.fields == bench.runner.fields
    assert bench.runner.moment.skipped == ("east",)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class U(Unit): pass\nclass P(Program):\n u: U", "P has no step"),
        ("class P(Program):\n p: 'P'", "P contains itself, as p"),
        ("class U(Unit): pass\nclass P(Program):\n u: list[U] = []", "each U must be a unit's"),
        ("class P(Program):\n a: list[Alarm] = []", "each Alarm must be a unit's"),
        ("class P(Program):\n a: Alarm", "P.a needs its text"),
        ("class U(Unit): pass\nclass P(Program):\n u: U = 3", "write just `u: U`"),
        ("class U(Unit):\n def __init__(self): pass\nclass P(Program):\n u: U", "U cannot have"),
    ],
)
def test_a_wrong_declaration_is_refused(source, message):
    with pytest.raises(Refused, match=message):
        schema_of(source)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("west.heater", "wets.heater", "device.west.heater: Hall.west.heater needs this table"),
        ("west.heater", '"east.heater"', "device.east.heater: this device is given twice"),
        ("address = 2", "adress = 2", "device.west.heater.adress: no such key"),
        ("[device.west.h", '[device.west]\nbus = "field"\n[device.west.h', "west is a unit"),
    ],
)
def test_a_wrong_device_table_is_named(tmp_path, old, new, message):
    with pytest.raises(Refused, match=message):
        Plant(edited_kilns(tmp_path, "plant.toml", (old, new)))
