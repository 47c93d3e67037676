from itertools import pairwise

import pytest

from hotpair.cli.arguments import EXAMPLES
from hotpair.sim import simulate, verdict

CONFIG = EXAMPLES / "coater" / "plant.toml"
PHASES = ["rough", "cross over", "high vacuum", "coat", "vent", "regenerate"]


def batch(kill_after_s):
    async def scenario(plant):
        await plant.command("start_batch")
        for phase in PHASES:
            await plant.until(lambda phase=phase: plant.program.phase.step == phase)
            if kill_after_s is not None:
                await plant.sleep(kill_after_s)
                await plant.fail_over()
        await plant.until(lambda: plant.program.batches, 120)
        await plant.sleep(2)
        sent, cryo = verdict.commands(plant.wiring), plant.devices["cryo"]
        assert not verdict.overlaps(sent, plant.plant.lease_s)
        assert len(verdict.takeovers(sent)) == (0 if kill_after_s is None else len(PHASES))
        valves = [change.after for change in plant.wiring.changes if change.device == "vacuum"]
        for state in valves:
            assert state["gate_valve"] + state["bypass_valve"] + state["chamber_vent"] <= 1
        flips = {name: sum(a[name] != b[name] for a, b in pairwise(valves)) for name in valves[0]}
        return plant.program.alarm, list(cryo.commands), cryo.pump.ready, valves[-1], flips

    return simulate(CONFIG, scenario)


@pytest.fixture(scope="module")
def undisturbed():
    return batch(None)


@pytest.mark.parametrize("kill_after_s", [0, 0.25])
def test_a_batch_with_the_master_killed_in_every_phase(undisturbed, kill_after_s):
    assert batch(kill_after_s) == undisturbed
    assert undisturbed[:3] == ("", ["regenerate"], True)
