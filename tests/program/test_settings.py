import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from program_bench import Bench, bench_of, kilns, schema_of

from hotpair import Refused

RICH = """
    class Gas(StrEnum):
        N2 = "n2"
        O2 = "o2"
    @dataclass
    class Band:
        low: float = 0.0
        high: float = 1.0
        gas: Gas = Gas.N2
        def __post_init__(self):
            assert self.low < self.high, "low must be below high"
    class P(Program):
        band: Band = setting(Band())
        trim: tuple[float, float] = setting((0.0, 0.0), low=-5, high=5)
        flows: dict[str, list[int]] = setting({}, high=9)
        limit: float | None = setting(1.0, low=0)
        text: str = setting("")
        def step(self, cycle): pass
"""


def test_a_recipe_of_200_stages_is_set_from_json_text_and_the_journal_says_what_changed():
    bench, stages = kilns(), [{"power": n % 80, "seconds": 1 + n} for n in range(200)]
    assert len(bench.order("set", "east.recipe", json.dumps(stages))) < 1000
    assert bench.program.east.recipe[199].seconds == 200
    stages[7]["power"] = 9
    assert bench.order("set", "east.recipe", stages) == "set east.recipe[7].power from 7.0 to 9.0"


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([{"power": 1}, {"power": 81}], "east.recipe[1].power cannot be 81.0: the most is 80"),
        ([{"power": 1, "secnds": 5}], "east.recipe[0] has no 'secnds'; did you mean 'seconds'?"),
        ([{"seconds": 5}], "east.recipe[0] needs a value for power"),
        ([{"power": True}], "east.recipe[0].power cannot be True"),
        ('[{"power": NaN}]', "east.recipe[0].power cannot be nan"),
        ('[{"power": 1, "power": 2}]', "a name is given twice"),
        ("[{power: 1}]", "write JSON"),
        pytest.param("[" * 50_000, "write JSON", id="deep"),
        ({"power": 1}, "give a list"),
        ([3], "give a structure, with power, seconds"),
    ],
)
def test_a_recipe_is_refused_as_a_whole_naming_the_member(value, message):
    bench = kilns()
    before = bench.runner.fields
    with pytest.raises(Refused) as refusal:
        bench.order("set", "east.recipe", value)
    assert message in str(refusal.value)
    assert bench.runner.fields == before


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("band", {"low": 2}, "low must be below high"),
        ("band", {"gas": "02"}, "band.gas cannot be '02'"),
        ("trim", [1, 6], r"trim\[1\] cannot be 6.0: the most is 5"),
        ("trim", [1], "needs 2 items"),
        ("flows", {"a": [10]}, r"flows\['a'\]\[0\] cannot be 10"),
        ("limit", -1, "the least is 0"),
        ("text", "\udcef", "not valid Unicode"),
    ],
)
def test_other_shapes_are_checked_too(name, value, message):
    with pytest.raises(Refused, match=message):
        bench_of(RICH).order("set", name, value)


RICH_SCHEMA = schema_of(RICH)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["low", "gas", "a"]), inner),
    max_leaves=5,
)


@given(st.sampled_from(["band", "trim", "flows", "limit", "text"]), JSON)
def test_any_value_is_taken_or_refused_and_the_program_goes_on(name, value):
    bench = Bench(RICH_SCHEMA, {})
    before = bench.runner.fields
    try:
        bench.order("set", name, value)
    except Refused:
        assert bench.runner.fields == before
    assert bench.step()


def test_an_import_changes_all_or_nothing_and_leaves_the_batch_alone():
    bench = kilns()
    bench.step(5)
    with pytest.raises(Refused, match=r"nothing was imported: west.most .* no setting 'total'"):
        bench.order("import", "", {"east.most": 20, "west.most": 101, "total": 0})
    assert bench.program.east.most == 50
    told = bench.order("import", "a.toml", {"east.most": 20, "west.most": 50})
    assert told == "import settings from a.toml: east.most from 50.0 to 20.0"
    assert (bench.program.east.most, bench.program.east.steps) == (20, 5)


def test_a_command_takes_structures_as_json_text_within_their_limits():
    bench = kilns()
    bench.order("command", "west.extend", {"stages": '[{"power": 5}]'})
    assert [stage.power for stage in bench.program.west.recipe] == [10, 5]
    with pytest.raises(Refused, match=r"stages\[0\].power cannot be 99"):
        bench.order("command", "west.extend", {"stages": '[{"power": 99}]'})


def test_the_schema_describes_members_and_roles():
    schema = kilns().runner.schema
    recipe = json.loads(json.dumps(schema.settings["east.recipe"].describe()))
    members = [(m["name"], m["low"], m["high"], m["unit"]) for m in recipe["item"]["members"]]
    assert members == [("power", 0, 80, "%"), ("seconds", 1, None, "s")]
    assert recipe["default"] == [{"power": 10, "seconds": 60}]
    declared = schema.settings | schema.commands
    for_engineers = {name for name, each in declared.items() if each.role == "engineer"}
    assert for_engineers == {"east.most", "west.most", "east.extend", "west.extend"}


@pytest.mark.parametrize(
    ("member", "setting", "message"),
    [
        ("x: float = setting(1.0)", "setting([])", r"S.x is a member .* Limits"),
        ("x: float = setting(1.0)", "setting([S()])", r"S.x is a member .* Limits"),
        ("x: float = 1.0", "setting([], low=0)", "only numbers have ranges"),
        ("x: Annotated[float, Limits(low=2)] = 1.0", "setting([])", "the least is 2"),
    ],
)
def test_a_wrong_declaration_is_refused(member, setting, message):
    with pytest.raises(Refused, match=message):
        schema_of(f"@dataclass\nclass S:\n {member}\nclass P(Program):\n s: list[S] = {setting}")
