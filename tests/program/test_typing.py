"""What a type checker makes of a user's program, and whether the manual's programs load."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from program_bench import schema_of

from hotpair.program.advice import warnings

ROOT = Path(__file__).parents[2]
MISTAKES = """
class Careless(Program, formerly={"east": "left"}):
    east: Kiln

    def step(self, cycle: Cycle) -> None:
        self.east.heater.contactr = True  # wrong
        self.east.heater.contactor = "on"  # wrong
        self.east.firng = True  # wrong
        self.east.power = "high"  # wrong
        self.eats.fire()  # wrong
        self.east.fire(1)  # wrong
"""


def first_program(page):
    return re.search("```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_mypy_finds_each_mistyped_output_and_field_and_nothing_else(tmp_path):
    source = first_program("units.md") + MISTAKES
    (tmp_path / "hall.py").write_text(source)
    options = ["--follow-imports=silent", f"--cache-dir={tmp_path}"]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "hall.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    found = {int(line) for line in re.findall(r"hall\.py:(\d+): error", said)}
    assert found == {n for n, line in enumerate(source.split("\n"), 1) if "# wrong" in line}


@pytest.mark.parametrize(
    ("page", "name"), [("units.md", "Hall"), ("alarms.md", "Oven"), ("recipes.md", "Oven")]
)
def test_the_manuals_programs_load_without_a_warning(tmp_path, page, name):
    assert warnings(schema_of(f"{first_program(page)}\nP = {name}", tmp_path)) == []
