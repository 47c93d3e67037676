"""Writes a scenario as a plain test: `@on_counter async def test_x(plant): ...`."""

import inspect
from itertools import groupby

from hotpair.sim import simulate


def on_counter(scenario=None, *, started=True, prepare=None):
    """The scenario gets the virtual plant, and any fixtures or parameters that it names."""
    if scenario is None:
        return lambda scenario: on_counter(scenario, started=started, prepare=prepare)
    names = list(inspect.signature(scenario).parameters)[1:]

    def test(**given):
        if prepare:
            prepare(given["counter"])
        arguments = {name: given[name] for name in names}
        simulate(
            given["counter"].config, lambda plant: scenario(plant, **arguments), started=started
        )

    kind = inspect.Parameter.KEYWORD_ONLY
    test.__signature__ = inspect.Signature(
        [inspect.Parameter(n, kind) for n in {*names, "counter"}]
    )
    test.__name__ = scenario.__name__
    return test


def turns(plant, since=0.0):
    """Who transmitted, in order: "AB" is one clean change of master."""
    return "".join(
        side for side, _ in groupby(s.side for s in plant.wiring.sent if s.time >= since)
    )


def problems(plant, side):
    return {key: problem.text for key, problem in plant.controllers[side].narrator.problems.items()}


def journal(plant, side):
    return [event.text for event in plant.controllers[side].journal.events]
