import pytest
from program_bench import bench_of, edited_kilns, kilns, schema_of

from hotpair import Refused
from hotpair.plant.plant import Plant
from hotpair.program.adoption import would_lose

FLAT = """
    class P(Program):
        left_n: int = 1
        right_n: int = 2
        batches: int = 3
        def step(self, cycle): pass
"""
UNITS = """
    class U(Unit, formerly={"count": "n"}):
        count: int = 0
        def step(self, cycle): pass
    class P(Program, formerly=%s):
        left: U
        right: U
        lots: int = 0
"""


def test_a_flat_program_becomes_units_and_keeps_its_values():
    new = bench_of(UNITS % {"left.*": "left_*", "right.count": "right_n", "lots": "batches"})
    assert new.follow(bench_of(FLAT)) == []
    assert (new.program.left.count, new.program.right.count, new.program.lots) == (1, 2, 3)


def test_a_subclass_adds_to_the_former_names_of_its_base():
    source = UNITS % {"left.*": "left_*", "right.*": "right_*"}
    new = bench_of(source + '    class P(P, formerly={"lots": "batches"}): pass')
    assert new.follow(bench_of(FLAT)) == []


def test_a_renamed_unit_takes_its_devices_forces_and_alarms_along(tmp_path):
    old = kilns()
    old.order("force", "west.heater.water", False)
    old.step(10)
    renamed = [("west", "north"), ("(Program)", '(Program, formerly={"north": "west"})')]
    config = edited_kilns(tmp_path, "kilns.py", *renamed)
    config.write_text(config.read_text().replace("west", "north"))
    new = kilns(config)
    assert new.follow(old) == []
    north = new.program.north
    assert (north.dry.active, north.heater.water.value, north.heater.power[0]) == (True, False, 10)


def test_a_field_that_is_sent_under_both_names_keeps_the_present_one_and_names_the_other():
    new = bench_of(UNITS % {"lots": "batches"})
    old = bench_of(FLAT.replace("left_n", "lots").replace("right_n: int = 2", ""))
    assert (new.follow(old), new.program.lots) == (["batches is not a field here"], 1)


@pytest.mark.parametrize(
    ("formerly", "message"),
    [
        ({"lost": "batches"}, "names no 'lost'; did you mean 'lots'"),
        ({"left.*": "*", "right.*": "*"}, "both left.count and right.count were formerly"),
        ({"left.count": "lots"}, "left.count was formerly lots, but lots is still in use"),
        ({"left": "right", "right": "left"}, "formerly right.count, but right.count is still in"),
        ({"left.*": "left_"}, "write its former names as"),
        (["lots"], "write its former names as"),
    ],
)
def test_wrong_former_names_are_refused(formerly, message):
    with pytest.raises(Refused, match=message):
        schema_of(UNITS % (formerly,))


@pytest.mark.parametrize(
    ("old", "new", "loss"),
    [
        ("high=80", "high=20", "east.recipe does not fit here (east.recipe[0].power cannot be 30"),
        ("    seconds:", "    minutes:", "east.recipe.0.seconds is not a field here"),
        ("    idle: Alarm", "    off: Alarm", "east.idle is not a field here"),
    ],
)
def test_what_a_new_program_would_lose_is_known_beforehand(tmp_path, old, new, loss):
    running = kilns()
    running.order("set", "east.recipe", [{"power": 30}])
    plant, source = Plant(edited_kilns(tmp_path, "kilns.py", (old, new))), running.runner
    losses = would_lose(
        plant.schema, plant.make_devices(), source.fields, source.names, source.device_states()
    )
    assert losses[0].startswith(loss)
    assert losses == kilns(plant.path).follow(running)


@pytest.mark.parametrize("check", ["assert self.s < 60", "if self.s > 60: raise ValueError"])
def test_a_check_with_no_words_is_named_by_its_line(check):
    source = """
        @dataclass
        class Stage:
            s: int
            def __post_init__(self):
                %s
        class P(Program):
            recipe: list[Stage] = setting([])
            def step(self, cycle): pass
    """
    old, new = bench_of(source % "pass"), bench_of(source % check)
    old.order("set", "recipe", [{"s": 77}])
    assert new.follow(old)[0].startswith("recipe does not fit here (p.py:10: ")
    with pytest.raises(Refused, match=r"will not do: p.py:10: \w+Error"):
        new.order("set", "recipe", [{"s": 77}])
