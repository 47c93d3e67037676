"""The examples as a user meets them: copied, tested, and put in the place of a released one."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from release import stored

from hotpair.cli import main
from hotpair.cli.arguments import EXAMPLE_NAMES, EXAMPLES
from hotpair.sim import simulate

ROOT = Path(__file__).parents[2]
RELEASE = ROOT / "tests" / "release" / "0.1.0"


def run_pytest(folder):
    command = [sys.executable, "-m", "pytest", "-q"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.mark.parametrize("example", EXAMPLE_NAMES)
def test_a_new_project_passes_its_own_tests(example, tmp_path):
    assert main(["init", example, str(tmp_path)]) == 0
    assert main(["check", str(tmp_path / "plant.toml")]) == 0
    assert " passed" in run_pytest(tmp_path)


def test_the_tutorial(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"`([\w.]+)`:\n\n```(?:python|toml)\n(.*?)```", page, re.DOTALL):
        with open(name, "a", encoding="utf-8") as file:
            file.write(f"{text}\n\n")
    commands = re.findall(r"(?m)^hotpair ((?:key|check) .*)", page)
    assert [main(command.split()) for command in commands] == [0, 0]
    assert "3 passed" in run_pytest(tmp_path)


@pytest.mark.parametrize("example", stored.BATCHES)
def test_the_state_of_a_released_example_opens_whole(example):
    facts = json.loads((RELEASE / "facts.json").read_text())[example]

    async def scenario(plant):
        await stored.restore(plant, RELEASE / "stored" / example, facts["cut_at"])
        opened, was = await stored.opened(plant, "B"), facts["state"]["B"]
        fields = was.keys() - plant.devices.keys()
        assert {name: opened[name] for name in fields} == {name: was[name] for name in fields}

    simulate(EXAMPLES / example / "plant.toml", scenario, started=False)
