import pytest

from hotpair.cli.typed_values import as_declared, as_forced
from hotpair.errors import Refused

STEPS = {"name": "steps", "type": "list"}


@pytest.mark.parametrize("text", ["007", "[A]", "@home", "true", '"x"'])
def test_text_stays_text(text):
    assert as_declared(text, {"name": "lot", "type": "str"}) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_editors_save_it(tmp_path, encoding):
    (file := tmp_path / "steps.json").write_text('[{"имя": 1.5}]\r\n', encoding)
    assert as_declared(f"@{file}", STEPS) == [{"имя": 1.5}]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ('["имя"]'.encode("cp1251"), "not UTF-8"),
        (b"[1,\n2,]", "line 2"),
        (b'[{"a": 1, "a": 2}]', "given twice"),
        (b"[NaN]", "not a number"),
        (b"[" * 200_000, "nested too deeply"),
        (b" " * (2 << 20), "larger than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, contents, cause):
    (file := tmp_path / "steps.json").write_bytes(contents)
    with pytest.raises(Refused, match=cause):
        as_declared(f"@{file}", STEPS)


def test_forced_values_keep_their_case():
    given = ["ON", "False", "[True,false]", '"Abc"', "Abc", "1.5"]
    assert [*map(as_forced, given)] == [True, False, [True, False], "Abc", "Abc", 1.5]
