"""What a release left on disk in mid-batch opens whole."""

import json

import pytest
from release import stored
from virtual_time import journal

from hotpair.sim import simulate


def cut_to(old, new):
    """`new` without the members that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: cut_to(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [cut_to(*both) for both in zip(old, new, strict=True)]
    return None if old is None and isinstance(new, dict) else new


@pytest.fixture(params=stored.BATCHES)
def example(request):
    return request.param


@pytest.fixture
def facts(release, example):
    return json.loads((release / "facts.json").read_text())[example]


@pytest.fixture
def after_the_power_cut(release, example, facts):
    def run(scenario):
        async def restored(plant):
            await stored.restore(plant, release / "stored" / example, facts["cut_at"])
            await scenario(plant)

        simulate(release / "projects" / example / "plant.toml", restored, started=False)

    return run


@pytest.mark.parametrize("side", "AB")
def test_every_field_and_driver_memory_is_read(after_the_power_cut, facts, side):
    async def scenario(plant):
        state = facts["state"][side]
        if "cryo" in state:  # its control word may hold a pulse, which no copy on disk may send
            state["cryo"] |= {"word": 0, "held_s": None}
        assert cut_to(state, await stored.opened(plant, side)) == state

    after_the_power_cut(scenario)


def test_the_pair_resumes_with_its_settings_forces_and_journals(
    after_the_power_cut, release, example
):
    _, (setting, value), force = stored.BATCHES[example]

    async def scenario(plant):
        for name in ("arbiter", "A", "B"):
            plant.start(name)
        await plant.until(lambda: plant.master)
        await plant.sleep(3)
        assert (plant.master, plant.arbiter.election.manual) == ("B", True)
        assert getattr(plant.program, setting) == value
        assert force in plant.status()["forces"]
        for side in "AB":
            lines = (release / "stored" / example / side / "events.jsonl").read_text().splitlines()
            assert journal(plant, side)[: len(lines)] == [json.loads(x)["text"] for x in lines]

    after_the_power_cut(scenario)
