"""Short schedules on a small plant: one writer, no bump, and a command that is sent once."""

from itertools import pairwise, takewhile

import trio

from fault_schedules.faults import ContraryElection, Faults
from hotpair.arbiter.election import Election
from hotpair.controller import retained
from hotpair.sim import verdict

FAULTS_BEGIN_WITHIN_S = 3.0
WRITES_JUDGED = 3
RECOVERY_S = 45.0  # two of the arbiter's pauses


def watch_gates(plant, findings):
    def look(sent):
        other = plant.controllers.get(sent.side.other)
        if sent.commands and other and other.is_master:
            findings.append(f"both gates were open at {sent.time:.3f}")

    plant.wiring.on_transmission = look


async def start_up(faults):
    plant = faults.plant
    plant.wiring.echo = faults.pick(False, True)
    faults.start("arbiter")
    # Deaf to their cycle times, it would leave the check of their ports open for another 30 s.
    await plant.sleep(3.05 if plant.election is ContraryElection else 2.5)
    for side in faults.pick("AB", "BA"):
        faults.start(side)
        await plant.sleep(faults.random.uniform(0, 0.1))
    await plant.until(lambda: plant.redundant)


class WriterSchedule:
    def __init__(self, plant, seed):
        self.plant, self.faults = plant, Faults(plant, seed)
        self.tally, self.random, self.pick = self.faults.tally, self.faults.random, self.faults.pick
        self.findings = []

    async def run(self):
        plant = self.plant
        plant.election = self.pick(Election, Election, ContraryElection)
        self.tally["with the contrary arbiter"] += plant.election is ContraryElection
        watch_gates(plant, self.findings)
        await start_up(self.faults)
        await plant.until(lambda: plant.devices["heater"].contactor_closed)
        await plant.set(
            "load_at_s", plant.controllers["A"].runner.time_s + self.random.uniform(0, 3)
        )
        began = plant.now
        async with trio.open_nursery() as nursery:
            for _ in range(self.random.randint(2, 7)):
                nursery.start_soon(self.inject, self.random.uniform(0, FAULTS_BEGIN_WITHIN_S))
        await self.calm_down()
        self.judge(began)
        return self.tally

    async def inject(self, after_s):
        await trio.sleep(after_s)
        f = self.faults
        kinds = (*[f.wire_fault] * 4, f.partition, *[f.freeze, f.restart] * 2)
        fault = self.pick(*kinds, f.buttons, f.switchover)
        self.tally["faults"] += 1
        await fault(self.random.uniform(0.02, self.pick(0.3, 2.0)))

    async def calm_down(self):
        """With the faults over, the pair must become whole again and finish its work."""
        plant = self.plant

        def recovered():
            self.faults.tidy_up()
            return plant.redundant and plant.program.loader.outcome not in ("none", "pending")

        await plant.until(recovered, RECOVERY_S)
        calm_at = plant.now
        await plant.until(lambda: plant.wiring.changes[-1].time > calm_at, RECOVERY_S)

    def could_follow(self, side, until):
        """Whether a side had the peer link or the bus, undisturbed, before it had to take over."""
        troubled = {each.name for each in self.faults.during(until - 1.2, until + 0.3)}
        clear = troubled.isdisjoint
        return clear([side]) and (clear(["A>B", "B>A"]) or clear([f"bus.field>{side}", side.other]))

    def judge(self, began):
        plant, wiring = self.plant, self.plant.wiring
        assert not self.findings, self.findings[0]
        for change in wiring.changes:
            if change.time > began and change.device == "heater":
                steady = change.after["contactor"], round(change.after["power_2"])
                assert steady == (True, 30), f"a bump: {change}"
        for takeover in verdict.takeovers(verdict.commands(wiring, began)):
            self.tally["takeovers"] += 1
            left_at = takeover.time - takeover.silence_s
            if self.could_follow(takeover.side, left_at):
                self.judge_ramp(takeover)
        commands, outcome = list(plant.devices["loader"].commands), plant.program.loader.outcome
        # A command that was only on disk is not sent, and says so.
        from_disk = any(time > began for time in self.faults.only_on_disk_at)
        if commands or not (from_disk and outcome == "interrupted"):
            assert commands == ["load"], f"the loader got {commands}, and the outcome is {outcome}"

    def judge_ramp(self, takeover):
        """Zone 1 rises by 1 % a second, so it may neither fall back nor outrun the time."""
        heater = [change for change in self.plant.wiring.changes if change.device == "heater"]
        later = [pair for pair in pairwise(heater) if pair[1].time >= takeover.time]
        # A new master's first write may come before its first step, so look a little further.
        own = [*takewhile(lambda pair: pair[1].side is takeover.side, later[:WRITES_JUDGED])]
        self.tally["takeovers checked for a step"] += bool(own)
        for _, change in own:
            step = change.after["power_1"] - change.before["power_1"]
            since = own[0][0].time
            from_disk = any(since - 0.1 < t < change.time for t in self.faults.only_on_disk_at)
            least = -0.35 - (retained.PERIOD_S if from_disk else 0)  # a checkpoint may be that old
            assert least < step < change.time - since + 0.5, f"a step of {step:.2f}: {change}"
