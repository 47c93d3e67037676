import codecs

import pytest

from hotpair.cli import main
from hotpair.plant.plant import Plant

TOML, PROGRAM = "plant.toml", "counter.py"


def check(counter, capsys):
    code = main(["check", str(counter.config)])
    captured = capsys.readouterr()
    return code, captured.out + captured.err


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (TOML, "cycle_ms", "cycle_sm", "cycle_sm: no such key; did you mean 'cycle_ms'?"),
        (TOML, "cycle_ms = 100", "", "cycle_ms: this key is missing"),
        (TOML, "= 100", "= 105", "cycle_ms: a UCR-2 frame cannot carry 105; use a multiple of 10"),
        (TOML, "= 100", '= "100"', "cycle_ms: '100' will not do; write a whole number"),
        (TOML, "= 100", "= 100\nmargin_ms = 90", "margin_ms: it may be 0.7"),
        (TOML, "= 100", "= = 100", "line 2"),
        (TOML, "[side.B]", "[side.C]", "side.C: a side is a Latin A or B"),
        (TOML, "[side.B]", '[side."В"]', "that letter is Cyrillic"),
        (TOML, "[side.B]", "[side.a]", "given twice"),
        (TOML, "127.0.0.1:2", "127.0.0.1:1", "side.B.peer: give each side an address of its own"),
        (TOML, "127.0.0.1:2", "127.0.0.1", "side.B.peer: '127.0.0.1' is not HOST:PORT"),
        (TOML, "/dev/null/field", "rfc2217://h:1", "side.A.ports.field: rfc2217:// ports are not"),
        (TOML, "/dev/null/field", "COM3", "'COM3' is not a port"),
        (TOML, "/dev/null/field", "/dev/null/arbiter", "also serves the arbiter"),
        (TOML, "{ field =", "{ feld =", "side.A.ports.feld: no such bus; did you mean 'field'?"),
        (TOML, '"dcon"', '"dcom"', "bus.field.protocol: 'dcom' is not known; did you mean 'dcon'?"),
        (TOML, "38400", "1200", "bus.field.baud: a request takes 158 ms"),
        (TOML, '"bun"', '"bum"', "device.heater.type: 'bum' is not known; did you mean"),
        (TOML, 'bus = "field"', 'bus = "x"', "device.heater.bus: no [bus.x]"),
        (TOML, "address = 1", "address = 256", "device.heater.address: 256 will not do"),
        (TOML, "address = 1", "adress = 1", "device.heater.adress: no such key; did you mean"),
        (TOML, "device.heater", "device.heatr", "device.heater: Counter.heater needs this table"),
        (
            TOML,
            "address = 1",
            'address = 1\n[device.b]\ntype="bun"\nbus="field"\naddress=1',
            "has 1 too",
        ),
        (TOML, "counter.py:", "countr.py:", "program: cannot read"),
        (TOML, ":Counter", ":counter", "did you mean 'Counter'?"),
        (TOML, ":Counter", "", "is not a hotpair.Program"),
        (TOML, "= 100", '= 100\nkey_file = "x"', "key_file: cannot read the key"),
        (TOML, "= 100", '= 100\nkey_file = "counter.py"', "32 or more hex digits"),
        (PROGRAM, "def step(self, cycle: Cycle)", "def step(self", "counter.py:21"),
        (PROGRAM, "import Bun", "import Bun\n1 / 0", "counter.py:5: ZeroDivisionError"),
        (PROGRAM, "def step", "def stp", "Counter has no step"),
        (PROGRAM, "def step", "async def step", "plain function"),
        (PROGRAM, ", cycle: Cycle)", ")", "must be `def step(self, cycle):`"),
        (PROGRAM, "marks: int = 0", "marks: object = None", "Counter.marks cannot be replicated"),
        (PROGRAM, "marks: int = 0", "marks: list = []", "does not say what it holds"),
        (PROGRAM, "marks: int = 0", "marks: int = 0.5", "Counter.marks cannot be replicated"),
        (PROGRAM, "marks: int = 0", "marks: list[float] = [0.0] * 50_000", "over the limit"),
        (PROGRAM, "hold: bool =", "hold =", "Counter.hold needs a type"),
        (PROGRAM, "setting(10.0", "setting(99.0", "the most is 50"),
    ],
)
def test_a_mistake_is_named_with_file_key_and_remedy(counter, capsys, file, old, new, message):
    counter.edit(file, old, new)
    code, said = check(counter, capsys)
    assert code == 2
    assert said.startswith(f"hotpair: {counter.config}: ")
    assert message in said
    assert said.count("\n") == 1


SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "Windows-1251 comments": lambda text: ("# печь №1\n" + text).encode("cp1251"),
    "letter case": lambda text: (
        text.replace("side.A", "side.a").replace("dcon", "DCON").replace("bun", "BUN").encode()
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_config_as_people_save_it(counter, form):
    clean = Plant(counter.config)
    counter.config.write_bytes(SAVED_AS[form](counter.config.read_text()))
    saved = Plant(counter.config)
    assert (saved.fingerprint, saved.sides, saved.cycle_ms) == (clean.fingerprint, clean.sides, 100)


@pytest.mark.parametrize("name", ['"печь"', "печь"])
def test_cyrillic_names_work_in_utf_8_and_are_not_guessed_otherwise(counter, capsys, name):
    counter.edit(PROGRAM, "heater", "печь", -1)
    counter.edit(TOML, "heater", name)
    assert list(Plant(counter.config).drivers) == ["печь"]
    counter.config.write_bytes(counter.config.read_text("utf-8").encode("cp1251"))
    code, said = check(counter, capsys)
    assert code == 2
    assert "line 18" in said
    assert "save the file as UTF-8" in said


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("#" * 600_000, "limit of 512 KiB"),
        ("".join(f"[device.d{n}]\n" for n in range(300)), "the limit is 256"),
        ("x = " + "[" * 100_000, "nested too deeply"),
    ],
    ids=["size", "devices", "depth"],
)
def test_limits(counter, capsys, extra, message):
    counter.config.write_text(counter.config.read_text() + extra)
    assert message in check(counter, capsys)[1]


def test_a_key_that_everyone_can_read_is_refused(counter, capsys):
    assert check(counter, capsys)[0] == 0
    (counter.folder / "pair.key").chmod(0o644)
    assert "chmod o=" in check(counter, capsys)[1]


def test_a_program_may_import_its_neighbours_and_they_count_as_its_code(counter):
    counter.edit(PROGRAM, "import Bun", "import Bun\nfrom recipe_of_counter import LEVEL")
    prints = set()
    for level in ("1", "22"):
        (counter.folder / "recipe_of_counter.py").write_text(f"LEVEL = {level}")
        prints.add(Plant(counter.config).fingerprint)
    assert len(prints) == 2
