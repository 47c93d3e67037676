"""A released side and one of today's run as a pair, in either role, in virtual time.

The released side is the release's own code, from runtime.zip, on today's simulated wires. So each
side's datagrams meet the other's real decoder.
"""

import json
import shutil
import sys
from importlib import import_module

import pytest
import trio

from hotpair.sim import simulate, verdict
from hotpair.sim.virtual import KEY

SETTINGS = {"furnace": "soak_s", "coater": "coat_s"}
BUSY_PHASE = {"furnace": "load", "coater": "rough"}
NEXT_PHASE = {"furnace": "ramp", "coater": "high vacuum"}


@pytest.fixture(autouse=True)
def _forget_the_released_program(tmp_path):
    """The release leaves it among the modules, where a later plant's import would find it."""
    yield
    for name in SETTINGS:
        if str(tmp_path) in getattr(sys.modules.get(name), "__file__", ""):
            del sys.modules[name]


def writers(plant):
    return {sent.side for sent in verdict.commands(plant.wiring) if sent.time > plant.now - 0.3}


class ReleasedSide:
    def __init__(self, release, example, letter, scratch):
        self._package = "hotpair_" + release.name.replace(".", "_")
        project = shutil.copytree(release / "projects" / example, scratch / example)
        for path in project.glob("*.py"):
            path.write_text(path.read_text().replace("from hotpair", f"from {self._package}"))
        self._plant = self._module("controller.plant").Plant(project / "plant.toml")
        # Renaming the imports changed the fingerprint; this is the one that the release computes.
        facts = json.loads((release / "facts.json").read_text())
        self._plant.fingerprint = facts[example]["fingerprint"]
        self._side = self._module("arbiter.frames").Side(letter)
        self._disk = self._module("sim.host").MemoryFolder()
        self._starts = 0

    def _module(self, name):
        return import_module(f"{self._package}.{name}")

    def start(self, wiring, nursery):
        self._starts += 1
        wires = self._module("sim.virtual")._wires(self._plant, self._side, self._side)
        self._host = self._module("sim.host").VirtualHost(wiring, wires, self._starts)
        self.controller = self._module("controller.controller").Controller(
            self._plant, self._side, self._host, self._disk, KEY
        )
        self._scope = trio.CancelScope()
        nursery.start_soon(self._run, self._scope)

    async def _run(self, scope):
        with scope:
            await self.controller.run()

    def kill(self):
        self._scope.cancel()
        self._host.alive = False

    async def order(self, action, name="", value=None):
        order = self._module("controller.messages").Order(
            id=f"{action} at {trio.current_time()}", action=action, name=name, value=value
        )
        answer = await self.controller.desk.submit(order)
        assert answer.outcome == "done", answer.text

    @property
    def program(self):
        return self.controller.runner.program

    @property
    def obstacles(self):
        return self._module("controller.readiness").failover_obstacles(
            self.controller, self._host.now()
        )


@pytest.mark.parametrize(("example", "old_letter"), [("furnace", "A"), ("coater", "B")])
def test_it_replicates_forwards_orders_and_fails_over_both_ways(
    release, example, old_letter, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(release / "runtime.zip")
    old = ReleasedSide(release, example, old_letter, tmp_path)
    setting = SETTINGS[example]

    async def scenario(plant, nursery):
        def start(side):
            return old.start(plant.wiring, nursery) if side == old_letter else plant.start(side)

        def kill(side):
            return old.kill() if side == old_letter else plant.kill(side)

        def program(side):
            return old.program if side == old_letter else plant.program

        async def order(side, *words):
            await (old.order(*words) if side == old_letter else plant.order(*words, at=side))

        async def join(side):
            start(side)
            await plant.sleep(1)
            await plant.until(lambda: plant.status()["failover_ready"] and not old.obstacles, 30)

        async def lose(master, standby, value):
            for at in (master, standby):
                value += 1
                await order(at, "set", setting, value)
                assert [getattr(program(side), setting) for side in "AB"] == [value, value]
            assert not any(old.controller.links.peer.rejected[why] for why in ("key", "version"))
            assert not old.controller.links.peer.rejected["malformed"]
            kill(master)
            await plant.sleep(1)
            assert writers(plant) == {standby}
            assert getattr(program(standby), setting) == value
            assert program(standby).phase.step != "idle"
            await join(master)

        plant.start("arbiter")
        start("A")
        await plant.sleep(6)
        await join("B")
        await order("B", "command", "start_batch", {})
        await plant.until(lambda: program("B").phase.step == BUSY_PHASE[example], 1)
        await lose("A", "B", 20)
        await lose("B", "A", 30)
        await plant.until(lambda: program("A").phase.step == NEXT_PHASE[example])
        await plant.until(lambda: not plant.status()["switchover_obstacles"])
        await plant.sleep(1)
        await order("B", "switchover")
        await plant.sleep(1)
        assert writers(plant) == {"B"}
        assert [program(side).alarm for side in "AB"] == ["", ""]
        assert not verdict.overlaps(verdict.commands(plant.wiring), plant.plant.lease_s)

    async def with_a_nursery(plant):
        async with trio.open_nursery() as nursery:
            await scenario(plant, nursery)
            nursery.cancel_scope.cancel()

    simulate(release / "projects" / example / "plant.toml", with_a_nursery, started=False)
