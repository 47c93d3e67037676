"""Every released name, flag, config key, route, JSON key and metric is still there."""

import pytest
from release import served, surfaces


def frozen(release, kind):
    return set((release / f"{kind}.txt").read_text().splitlines())


@pytest.fixture(scope="module")
def declared(release):
    return surfaces.declared(release / "projects/furnace/plant.toml")


@pytest.mark.parametrize("kind", ["names", "flags", "config"])
def test_what_was_declared_remains(release, declared, kind):
    assert surfaces.broken(frozen(release, kind), declared[kind]) == []


def test_what_was_served_remains(release, tmp_path):
    present = served.served(release / "projects/furnace/plant.toml", tmp_path)
    assert surfaces.broken(frozen(release, "served"), present) == []


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda a, b=0, c=0: None, False),
        (lambda a=0, b=0: None, False),
        (lambda a: None, True),
        (lambda a, b: None, True),
        (lambda a, c=0, b=0: None, True),
        (lambda a, b=0, *, c: None, True),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(later, breaks):
    released = set(surfaces.parameters("f", lambda a, b=0: None))
    assert bool(surfaces.broken(released, set(surfaces.parameters("f", later)))) == breaks
