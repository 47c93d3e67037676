"""docs/recording.md, from the spoiled batch to the regression test, as it is written."""

import csv
import io
import re
import runpy
import shlex
import textwrap
import time
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


@pytest.fixture
def in_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()


def test_the_walk(tmp_path, monkeypatch, cli, in_utc):
    program, batch, test, fix = blocks("recording.md", "python")
    commands = "".join(blocks("recording.md", "sh")).splitlines()
    look, same, debug, cut = (shlex.split(line)[1:] for line in commands)
    session, difference = blocks("recording.md", "text")
    monkeypatch.chdir(tmp_path)
    files = {"oven.py": program, "batch.py": batch, "test_oven.py": test}
    for name, text in (files | {"plant.toml": blocks("config.md", "toml")[0]}).items():
        Path(name).write_text(text)
    runpy.run_path("batch.py")

    header, *rows = cli(*look)[1].splitlines()
    assert header == blocks("recording.md", "csv")[0].splitlines()[0]
    table = list(csv.DictReader([header, *rows]))
    dry = [row for row in table if row["heater.water"] == "false"]
    assert float(dry[-1]["heater.power.1"]) > 90
    assert max(float(row["heater.temperature_1"]) for row in table) > 190

    assert cli(*same)[0] == 0
    question, answer = session.removeprefix("(Pdb) ").splitlines()
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{question}\nquit\n"))
    assert answer in cli(*debug)[1]

    assert cli(*cut)[0] == 0
    assert Path("dry.sqlite").stat().st_size < 100_000
    regression = runpy.run_path("test_oven.py")["test_no_power_builds_up_without_water"]
    with pytest.raises(AssertionError):
        regression()
    Path("oven.py").write_text(program.partition("    def step")[0] + textwrap.indent(fix, "    "))
    regression()

    code, out, _ = cli(*same)
    assert code == 1
    for line in difference.splitlines():
        assert re.sub(r"[\d.]+", "0", line) in re.sub(r"[\d.]+", "0", out)
