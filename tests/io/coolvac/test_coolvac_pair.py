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


def lone_pump(folder, keys=""):
    (folder / "pumps.py").write_text(LONE_PUMP)
    tables = PLANT.format(', peer = "127.0.0.1:1"', ', peer = "127.0.0.1:2"').splitlines()[:-1]
    tables[-1] = tables[-1].replace(" }", f"{keys} }}")
    (folder / "plant.toml").write_text("\n".join(tables))
    return folder / "plant.toml"


LONE_PUMP = """
from hotpair import Program, command
from hotpair.io import Coolvac

class Pumps(Program):
    first: Coolvac
    on: bool = True
    least_k: int = 0

    @command
    def hold(self, on: bool, least_k: int) -> None:
        self.on, self.least_k = on, least_k

    @command
    def regenerate(self) -> None:
        self.first.regenerate()

    def step(self, cycle):
        self.first.running, self.first.setpoint_1 = self.on, self.least_k
"""


@pytest.mark.parametrize(
    "fault", ["mute", "deaf", "frozen", "serial_link_lost", "ignores_commands", "compressor_off"]
)
def test_outputs_are_confirmed_only_by_the_pump(tmp_path, fault):
    def states(plant):
        return {plant.program.first.delivery_of(n).state for n in ("running", "setpoint_1")}

    async def scenario(plant):
        pump = plant.devices["first"]
        await plant.until(lambda: states(plant) == {"confirmed"}, 5)
        pump.inject(fault)
        await plant.command("hold", on=False, least_k=70)
        await plant.until(lambda: states(plant) == {"failed"}, 16)
        await plant.sleep(2.5)  # the pause after the first command
        assert pump.pump.on == (fault != "mute")
        pump.clear(fault)
        await plant.until(lambda: states(plant) == {"confirmed"}, 30)
        assert pump.outputs() == {"running": False, "setpoint_1": 70, "setpoint_2": 0}

    simulate(lone_pump(tmp_path), scenario)


@pytest.mark.parametrize("fault", ["lagging", "slow", "restarted", "ignore_one", "refuse_one"])
def test_a_rude_pump_regenerates_once(tmp_path, fault):
    async def scenario(plant):
        pump = plant.devices["first"]
        await plant.command("regenerate")
        await plant.until(lambda: pump.commands, 10)
        pump.inject(fault)
        await plant.until(lambda: plant.program.first.regeneration is Outcome.DONE, 30)
        assert (list(pump.commands), pump.hasty_commands) == (["regenerate"], 0)

    simulate(lone_pump(tmp_path), scenario)


def test_a_setpoint_that_ppo_6_lacks_is_named(tmp_path):
    async def scenario(plant):
        await plant.command("hold", on=True, least_k=70)
        await plant.sleep(1)
        assert plant.program.first.delivery_of("setpoint_1").reason == "unsupported"
        assert plant.program.first.delivery_of("running").confirmed

    simulate(lone_pump(tmp_path, ", ppo = 6"), scenario)


def test_a_regeneration_that_waited_when_the_power_failed_is_not_sent(tmp_path):
    async def scenario(plant):
        pump = plant.devices["first"]
        pump.inject("deaf")
        await plant.sleep(6)
        await plant.command("regenerate")
        for name in ("A", "B", "arbiter"):
            plant.kill(name)
        pump.clear("deaf")
        await plant.start_all()
        await plant.sleep(8)
        assert plant.program.first.regeneration is Outcome.INTERRUPTED
        assert not pump.commands

    simulate(lone_pump(tmp_path), scenario)
