import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from hotpair.host.key import create_key

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

PLANTS = Path(__file__).parent / "plants"


class Project:
    """A scratch copy of the counter plant, to edit."""

    def __init__(self, folder):
        shutil.copytree(PLANTS / "counter", folder, ignore=shutil.ignore_patterns("__pycache__"))
        create_key(folder / "pair.key")
        self.folder = folder
        self.config = folder / "plant.toml"

    def edit(self, name, old, new, count=1):
        text = (self.folder / name).read_text("utf-8")
        assert old in text
        (self.folder / name).write_text(text.replace(old, new, count), "utf-8")
        return self.config

    def without_peer_link(self):
        self.edit("plant.toml", 'peer = "127.0.0.1:1"\n', "")
        return self.edit("plant.toml", 'peer = "127.0.0.1:2"\n', "")


@pytest.fixture
def counter(tmp_path):
    return Project(tmp_path / "counter")
