"""What `hotpair check` says with no pair running."""

import shutil
from pathlib import Path

from hotpair.cli import main

RELEASED_STATE = Path(__file__).parents[1] / "formats/1"


def check(project, capsys):
    assert main(["check", str(project.config)]) == 0
    return capsys.readouterr().out


def test_it_warns_of_a_bus_and_of_the_program(counter, capsys):
    assert "warning" not in check(counter, capsys)
    counter.edit("plant.toml", "baud = 38400", "baud = 38400\nreply_ms = 500")
    counter.edit("plant.toml", "address = 1", "address = 1\nstale_s = 1")
    counter.edit("counter.py", "    marks: int = 0", "    marks: int = 0\n    seen = []")
    said = check(counter, capsys)
    assert "warning: bus field: heater may go stale" in said
    assert "seen" in said


def test_it_names_what_a_released_state_would_lose(counter, capsys):
    shutil.copytree(RELEASED_STATE, counter.folder / "state/A")
    counter.edit("counter.py", "marks", "ticks", count=-1)
    assert "  - marks is not a field here" in check(counter, capsys)


def test_a_damaged_state_is_named_and_left_alone(counter, capsys):
    (counter.folder / "state/B").mkdir(parents=True)
    (file := counter.folder / "state/B/retained.0").write_bytes(b"torn")
    assert "not compared with the state on this PC" in check(counter, capsys)
    assert file.read_bytes() == b"torn"
