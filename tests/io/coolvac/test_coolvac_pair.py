"""Two cryopumps behind one module, under the real controllers in virtual time."""

import pytest

from hotpair.io import Outcome
from hotpair.sim import simulate

PROGRAM = """
from hotpair import Program
from hotpair.io import Coolvac

class Pumps(Program):
    first: Coolvac
    second: Coolvac
    asked: bool = False

    def step(self, cycle):
        if self.second.powered_up.ok and not self.second.powered_up.value and not self.asked:
            self.asked = True
            self.first.regenerate()
"""
PLANT = """
program = "pumps.py:Pumps"
cycle_ms = 100
side.A = {{ arbiter = "/dev/null/a", ports.dp = "/dev/null/dp" {} }}
side.B = {{ arbiter = "/dev/null/a", ports.dp = "/dev/null/dp" {} }}
bus.dp.protocol = "profibus"
device.first = {{ type = "coolvac", bus = "dp", address = 8 }}
device.second = {{ type = "coolvac", bus = "dp", address = 8, pump = 2 }}
"""


def config(folder, linked=True):
    peers = [f', peer = "127.0.0.1:{port}"' * linked for port in (1, 2)]
    (folder / "pumps.py").write_text(PROGRAM)
    (folder / "plant.toml").write_text(PLANT.format(*peers))
    return folder / "plant.toml"


@pytest.mark.parametrize("linked", [True, False], ids=["peer link", "no peer link"])
@pytest.mark.parametrize("moment", ["asked", "sent"])
def test_a_takeover_repeats_neither_start_up_nor_regeneration(tmp_path, linked, moment):
    async def scenario(plant):
        first, second = plant.devices.values()
        plant.wiring.echo = linked
        await plant.start_all() if linked else await start_unlinked(plant)
        plant.wiring.sent.clear()
        await plant.sleep(3)
        assert {sent.side for sent in plant.wiring.sent} == {plant.master}
        second.powered_up = False  # the cue, which both sides hear
        await plant.until(lambda: first.commands if moment == "sent" else plant.program.asked)
        old = plant.master
        plant.kill(old)
        await plant.until(lambda: plant.program.first.regeneration is Outcome.DONE, 30)
        assert plant.master is old.other
        assert (list(first.commands), list(second.commands)) == (["regenerate"], [])
        assert (first.module.parameterizations, first.hasty_commands) == (1, 0)
        assert not plant.wiring.changes

    simulate(config(tmp_path, linked), scenario, started=False)


async def start_unlinked(plant):
    plant.start("arbiter")
    plant.start("A")
    await plant.sleep(5)
    plant.start("B")


def test_a_restart_of_both_sides_keeps_the_pumps_cold(tmp_path):
    async def scenario(plant):
        for name in ("A", "B", "arbiter"):
            plant.kill(name)
        await plant.sleep(5)
        plant.devices["first"].module.restart()
        await plant.start_all()
        await plant.sleep(3)
        assert plant.program.first.ready.value
        assert plant.program.second.running
        assert not plant.wiring.changes

    simulate(config(tmp_path), scenario)


@pytest.mark.parametrize("fault", ["dead", "wrong_configuration"])
def test_a_module_that_will_not_work_counts_as_failed_and_switches_nothing(tmp_path, fault):
    async def scenario(plant):
        master, pumps = plant.master, plant.devices.values()
        for pump in pumps:
            pump.inject(fault)
            pump.module.restart()
        await plant.sleep(2)
        for _ in range(20):
            await plant.sleep(0.15)
            assert not any(side.devices["first"].ok for side in plant.controllers.values())
        for pump in pumps:
            pump.clear(fault)
        await plant.until(lambda: plant.program.first.ok, 2)
        assert plant.master is master

    simulate(config(tmp_path), scenario)
