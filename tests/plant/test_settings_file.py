import json

import pytest
from program_bench import bench_of, kilns

from hotpair import Refused
from hotpair.plant import settings_file
from hotpair.program.shapes import plain


def served(bench):
    runner = bench.runner
    fields = runner.schema.settings.values()
    listed = [field.describe() | {"value": plain(runner.read(field.name))} for field in fields]
    return json.loads(json.dumps(listed))


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.toml").write_text(text, encoding)
    return tmp_path / "s.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_export_is_readable_and_brings_another_plant_to_the_same_settings(tmp_path, encoding):
    first, second = kilns(), kilns()
    first.order("set", "west.recipe", [{"power": 0.1 + 0.2}, {"power": 5, "seconds": 9}])
    text = settings_file.export(served(first), "Hall")
    assert "#   power: %; at least 0; at most 80\n" in text
    assert "\n    { power = 5.0, seconds = 9.0 },\n" in text
    values = settings_file.read(saved(tmp_path, text, encoding), served(second))
    assert len(settings_file.compare(values, served(second))) == 2
    second.order("import", "", values)
    assert (served(second), settings_file.compare(values, served(second))) == (served(first), [])


def test_awkward_values_and_names_come_back_the_same(tmp_path):
    bench = bench_of(r"""
        class P(Program):
            печь: str = setting('"a"\n[x]\r\\', help="two\nlines = 1")
            none: str | None = setting(None)
            table: dict[str, list[float | None]] = setting({"a.b": [1e-30, None], "": []})
            numbered: dict[int, bool] = setting({1: True})
            def step(self, cycle): pass
    """)
    settings = served(bench)
    values = settings_file.read(saved(tmp_path, settings_file.export(settings)), settings)
    assert settings_file.compare(values, settings) == []
    assert "all were so already" in bench.order("import", "", values)


def test_a_comparison_names_each_member_that_an_import_would_change(tmp_path):
    settings = [s for s in served(kilns()) if s["name"] in ("east.recipe", "east.most")]
    path = saved(tmp_path, "[[east.recipe]]\npower = 12\n")
    assert [*map(str, settings_file.compare(settings_file.read(path, settings), settings))] == [
        "east.recipe[0].power: 10.0 in the plant, 12 in the file",
        "east.most: 50.0 in the plant, nothing in the file",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[east]\nmots = 1", "no setting 'east.mots'; did you mean 'east.most'"),
        ("[eats]\nmost = 1", "no setting 'eats'; did you mean 'east'"),
        ('"east.most" = 1\n[east]\nmost = 2', "east.most is given twice"),
        ("east.most = 1,5", "line 1"),
        ("east.most = inf", "cannot be inf"),
        ("hotpair-settings = 2", "later hotpair"),
        ("", "no settings"),
    ],
)
def test_a_wrong_file_is_refused_with_its_name_and_the_cause(tmp_path, text, message):
    with pytest.raises(Refused, match=rf"s\.toml: .*{message}"):
        settings_file.read(saved(tmp_path, text), served(kilns()))


def test_a_comparison_calls_no_value_what_an_import_calls_it():
    found = settings_file.compare({"most": [1, None]}, [{"name": "most", "value": None}])
    assert [*map(str, found)] == ["most: None in the plant, [1, None] in the file"]
