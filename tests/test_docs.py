"""What the docs show must work."""

import re
import shlex
from pathlib import Path

import pytest

from hotpair.cli import build_parser
from hotpair.sim import simulate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def first_block(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def anchors(page):
    prose = re.sub("```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_the_readmes_program_holds_its_temperature_through_a_failover(tmp_path):
    (tmp_path / "oven.py").write_text(first_block("README.md", "python"))
    (tmp_path / "plant.toml").write_text(first_block("docs/config.md", "toml"))

    async def scenario(plant):
        await plant.sleep(20)
        await plant.fail_over()
        await plant.sleep(100)
        return plant.devices["heater"].tube.celsius[0]

    assert simulate(tmp_path / "plant.toml", scenario) == pytest.approx(150, abs=3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_parse(page):
    text = page.read_text().replace("\\\n", " ")
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    code = "".join(re.findall(r"```sh\n.*?```|(?m:^    hotpair .*?\n)", text, re.DOTALL))
    for command in re.findall(r"(?m)^ *hotpair (.*)", code):
        assert build_parser().parse_args(shlex.split(command, comments=True)).run
