"""Schedules on whole plants, with every kind of fault, under the four checkers of promises."""

import contextlib
import math
from functools import partial

import trio

from fault_schedules.changes import Changes
from fault_schedules.failover import Failover
from fault_schedules.faults import Faults
from fault_schedules.inputs import Inputs
from fault_schedules.outputs import Outputs
from fault_schedules.probe import witness
from fault_schedules.writers import RECOVERY_S, start_up, watch_gates
from hotpair.errors import Refused
from hotpair.sim import spend

FAULTS_BEGIN_WITHIN_S = 2.0
LARGE_STATE_KIB = 360


class PromiseSchedule:
    def __init__(self, plant, seed):
        self.plant, self.faults = plant, Faults(plant, seed)
        self.tally, self.random, self.pick = self.faults.tally, self.faults.random, self.faults.pick
        self.findings = []
        self.checkers = [
            kind(self.faults, self.findings) for kind in (Failover, Changes, Outputs, Inputs)
        ]
        self.failover, self.changes, self.outputs, _ = self.checkers

    async def run(self):
        witness.set(self)
        watch_gates(self.plant, self.findings)
        await start_up(self.faults)
        await self.prepare()
        async with trio.open_nursery() as watchers:
            watchers.start_soon(self.watch)
            await self.disturb()
            await self.calm_down()
            watchers.cancel_scope.cancel()
        for checker in self.checkers:
            checker.look()
            checker.conclude()
        assert not self.findings, self.findings[0]
        return self.tally

    async def prepare(self):
        if start := self.plant.plant.table.simulation.start:
            with contextlib.suppress(Refused):  # a batch may be running
                await self.plant.command(start)
        if self.random.random() < 0.06:
            self.tally["large states"] += 1
            await self.plant.command("weigh", kib=LARGE_STATE_KIB)

    async def disturb(self):
        async def after(seconds, action):
            await trio.sleep(seconds)
            await action()

        uniform = self.random.uniform
        async with trio.open_nursery() as nursery:
            for _ in range(self.random.randint(1, 4)):
                nursery.start_soon(after, uniform(0, FAULTS_BEGIN_WITHIN_S), self.inject)
            for _ in range(self.random.randint(1, 3)):
                nursery.start_soon(after, uniform(0, self.pick(3, 8)), self.changes.make_one)
            if self.pick(True, True, False):
                nursery.start_soon(after, FAULTS_BEGIN_WITHIN_S, self.failover.try_one)

    async def inject(self):
        f = self.faults
        fault = self.pick(
            *[f.rude_device] * 5,
            *[f.wire_fault, f.bad_program] * 3,
            *[f.power_cut, f.restart, f.picky_device] * 2,
            *[partial(f.parted_histories, operate=self.changes.make_one)] * 2,
            *(f.partition, f.poor_network, f.lost_bus, f.freeze, f.empty_disk, f.full_disk),
            *(f.clock_step, f.buttons, f.switchover),
        )
        self.tally["faults"] += 1
        # The long ones outlast `stale_s`, and the trial of a failover.
        await fault(self.random.uniform(*self.pick((0.02, 0.5), (0.5, 3), (7.5, 10), (7.5, 10))))

    async def calm_down(self):
        """With the faults over, the pair must become whole, and the devices get their outputs."""
        plant, calm_at = self.plant, self.plant.now

        def recovered():
            self.faults.tidy_up()
            return self.outputs.settled_since(calm_at) and plant.redundant

        await plant.until(recovered, RECOVERY_S)
        await plant.sleep(2 * plant.plant.cycle_s)  # for problems to be reviewed

    async def watch(self):
        while not self.findings:
            if self.plant.controllers:
                for checker in self.checkers:
                    checker.look()
                await trio.sleep(self.plant.plant.cycle_s)
            else:
                ends = (each.until for each in self.faults.during(self.plant.now))
                await trio.sleep_until(min(ends, default=self.plant.now) + 0.01)
        raise AssertionError(self.findings[0])

    # The probe calls these.

    def before_step(self, program):
        sides = self.plant.controllers.items()
        side, controller = next((n, c) for n, c in sides if c.runner.program is program)
        leads = controller.is_master
        for checker in self.checkers:
            checker.before_step(program, side, leads)
        match self.faults.sabotage.get(side):
            case ("raise", _):
                raise RuntimeError("a fault of the schedule's: \udcff")
            case ("slow", seconds):
                spend(seconds)
            case ("hang", _):
                spend(math.inf)
        return side, leads

    def after_step(self, program, side, leads):
        for checker in self.checkers:
            checker.after_step(program, side, leads)
