import math

import pytest
from schedules import run_schedule

from hotpair.controller.authority import Authority
from hotpair.program.runner import Runner


@pytest.mark.parametrize("seed", range(40))
def test_schedule(seed):
    assert run_schedule(seed)["faults"]


def test_a_seed_replays_exactly(caplog):
    caplog.set_level("INFO")
    stories = []
    for _ in range(2):
        caplog.clear()
        stories.append((run_schedule(3), caplog.messages))
    assert stories[0] == stories[1]
    assert len(stories[0][1]) > 10


def endless_lease(monkeypatch):
    monkeypatch.setattr(Authority, "_extend", lambda self, _: setattr(self, "closes_at", math.inf))


def no_state_transfer(monkeypatch):
    monkeypatch.setattr(Runner, "_adopt_devices", lambda *_, **__: [])


@pytest.mark.parametrize(
    ("sabotage", "finding"),
    [(endless_lease, "both gates"), (no_state_transfer, "a step of|a bump")],
)
def test_the_checks_can_fail(monkeypatch, sabotage, finding):
    sabotage(monkeypatch)
    with pytest.raises(AssertionError, match=finding):
        list(map(run_schedule, range(0, 2000, 10)))
