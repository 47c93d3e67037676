import re
import shutil
from pathlib import Path

import pytest

import hotpair

PAGE = Path(__file__).parents[2] / "docs" / "testing.md"
BLOCKS = re.findall("```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", re.findall(r"def (test_\w+)", "".join(BLOCKS)))
def test_the_manuals_tests_pass_on_the_furnace(name, tmp_path, monkeypatch):
    furnace = Path(hotpair.__file__).parent / "examples" / "furnace"
    monkeypatch.chdir(shutil.copytree(furnace, tmp_path / "furnace"))
    names = {}
    exec("\n".join(BLOCKS), names)
    names[name]()
