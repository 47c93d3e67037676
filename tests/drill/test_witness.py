"""The checks at the devices can fail. The master is a stand-in that says what a test wants."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from hotpair.drill.bench.rig import Rig
from hotpair.drill.simulated.recorder import Recorder, TappedWiring
from hotpair.drill.simulated.witness import Witness
from hotpair.drill.verdict.evidence import Phase
from hotpair.plant.plant import Plant

COUNTER = Path(__file__).parents[1] / "plants/counter/plant.toml"
CONTACTOR = 0x80


def witness(contactor, wanted=True, delivery="confirmed"):
    plant = Plant(COUNTER)
    wiring = TappedWiring(plant)
    heater = wiring.devices["heater"]
    heater.control = CONTACTOR if contactor else 0
    point = {"name": "contactor", "output": True, "value": wanted, "delivery": delivery}

    async def get(*_):
        return {"devices": [{"name": "heater", "points": [point]}]}

    rig = SimpleNamespace(plant=plant, writer="A", get=get)
    rig.until = lambda *arguments: Rig.until(rig, *arguments)
    recorder = Recorder(wiring)
    recorder.recording.phases = [Phase("Fault", 0, 0, "A", 1)]
    return Witness(rig, wiring, recorder), heater


@pytest.mark.parametrize(
    ("how", "passed"),
    [
        ({"contactor": True}, False),
        ({"contactor": True, "delivery": "failed"}, True),
        ({"contactor": True, "wanted": False}, True),
        ({"contactor": False, "wanted": False}, None),
    ],
)
async def test_a_lost_output_must_come_back_or_be_named(autojump_clock, how, passed):
    assert (await witness(**how)[0].restart("heater")).passed is passed


async def test_a_fallback_passes_only_if_an_output_was_made_safe(autojump_clock):
    assert (await witness(False)[0].fallbacks(["heater"])).nothing_to_judge
    watching, heater = witness(True)
    assert (await watching.fallbacks(["heater"])).passed is False
    heater.control = 0
    assert (await watching.fallbacks(["heater"])).passed
