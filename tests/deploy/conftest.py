import os
import shutil
import subprocess
from pathlib import Path

import pytest

from hotpair.plant.plant import Plant


@pytest.fixture
def deploy():
    return Path(__file__).parents[2] / "deploy"


@pytest.fixture
def plant():
    return Plant(Path(__file__).parent / "plant/plant.toml")


@pytest.fixture
def need():
    def find(name):
        if not (path := shutil.which(name)):
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is missing")
        return path

    return find


@pytest.fixture
def tool(need):
    """Runs a Debian tool, which must succeed. Returns all that it printed."""

    def run(name, *arguments, **options):
        command = [need(name), *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run
