"""Seeded schedules of overlapping faults, on the real code in virtual time.

`python tests/schedules.py --count 10000` runs many; `--seed N` replays one and tells its story.
"""

import argparse
import logging
import math
import random
import sys
from collections import Counter
from functools import cache
from multiprocessing import Pool
from pathlib import Path

import trio

from hotpair.arbiter.election import Election
from hotpair.arbiter.frames import Side
from hotpair.controller import retained
from hotpair.errors import Refused
from hotpair.plant.plant import Plant
from hotpair.sim import simulate, verdict

PLANT = Path(__file__).parent / "plants" / "shuttle" / "plant.toml"
FAULTS_BEGIN_WITHIN_S = 3.0
RECOVERY_S = 45.0  # two of the arbiter's pauses
PROCESSES = ("A", "B", "arbiter")
log = logging.getLogger("schedule")


class ContraryElection(Election):
    """Reads each unclear point of the manual the other way."""

    def status(self, now):
        status = super().status(now)
        return status and status._replace(locked=self.inhibited)  # bit 2 hides the pauses

    def receive(self, side, report, now):
        self._power_up(now)
        if self.active is None:  # deaf while it starts
            return None
        if report and report.cycle_ms:  # completes no round
            link = self.links[side]
            link.heard_at, link.timeout_s, link.faulty = now, report.cycle_ms / 500, False
            return None
        return super().receive(side, report, now)

    def tick(self, now):  # a lost master is announced only with the next answer
        super().tick(now)

    def _loss_overrides(self, now):
        return self.inhibited or now >= self._paused_until

    def _rounds_to_switch(self, difference):
        return math.ceil(64 / difference)


class Schedule:
    def __init__(self, plant, seed):
        self.plant, self.random = plant, random.Random(seed)
        self.tally = Counter()
        self.handicaps = []  # [wire or process, from, until]
        self.two_gates = []
        self.both_down_at = []

    def pick(self, *choices):
        return self.random.choice(choices)

    def start(self, name):
        self.plant.start(name, drift=self.random.uniform(-0.005, 0.005))

    async def run(self):
        plant, wiring = self.plant, self.plant.wiring
        plant.election = self.pick(Election, Election, ContraryElection)
        wiring.echo, wiring.on_transmission = self.pick(False, True), self.watch_gates
        self.tally["with the contrary arbiter"] += plant.election is ContraryElection
        self.start("arbiter")
        await plant.sleep(2.5)
        for side in self.pick("AB", "BA"):
            self.start(side)
            await plant.sleep(self.random.uniform(0, 0.1))
        await plant.until(lambda: plant.redundant and plant.devices["heater"].contactor_closed)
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

    def watch_gates(self, sent):
        if (
            self.plant.controllers.keys() >= {*Side}
            and self.plant.controllers[sent.side.other].is_master
        ):
            self.two_gates.append(sent.time)

    async def inject(self, after_s):
        await trio.sleep(after_s)
        kinds = (*[self.wire_fault] * 4, self.partition, *[self.freeze, self.restart] * 2)
        fault = self.pick(*kinds, self.buttons, self.switchover)
        self.tally["faults"] += 1
        await fault(self.random.uniform(0.02, self.pick(0.3, 2.0)))

    async def last(self, seconds, what, *names):
        log.info("%s: %s for %.2f s", " ".join(names), what, seconds)
        self.handicaps += [(name, self.plant.now, self.plant.now + seconds) for name in names]
        await trio.sleep(seconds)

    async def wire_fault(self, seconds):
        name = self.pick(*self.plant.wiring.faults)
        # Only the peer link may be slow without limit; the margin must cover the others.
        delay_s = 1.0 if name in ("A>B", "B>A") else self.plant.plant.margin_s * 0.75
        kinds = ("cut", True), ("loss", 0.4), ("garble", 0.4), ("garble", 1), ("delay_s", delay_s)
        kind, amount = self.pick(*kinds)
        setattr(self.plant.wiring.faults[name], kind, amount)
        await self.last(seconds, kind, name)
        setattr(self.plant.wiring.faults[name], kind, 0)

    async def partition(self, seconds):
        side = self.pick(*Side)
        links = [f"{side}>arbiter", f"arbiter>{side}"], ["A>B", "B>A"]
        names = self.pick(links[0], links[1], links[0] + links[1])
        self.plant.wiring.cut(*names)
        await self.last(seconds, "cut", *names)
        for name in names:
            self.plant.wiring.faults[name].cut = False

    async def freeze(self, seconds):
        if host := self.plant.hosts.get(name := self.pick(*PROCESSES)):
            host.freeze()
            await self.last(seconds, "frozen", name)
            host.thaw()

    async def restart(self, seconds):
        name = self.pick(*PROCESSES)
        if name in self.plant.controllers and self.pick(False, False, True):
            self.plant.stop(name)
        else:
            self.plant.kill(name)
        if not self.plant.controllers:
            self.both_down_at.append(self.plant.now)
        await self.last(seconds + 0.2, "down", name)
        self.start(name)

    def press(self, button):
        if self.plant.arbiter and self.plant.hosts["arbiter"].thawed is None:
            try:
                self.plant.arbiter.press(button)
            except Refused as refusal:
                log.info("%s", refusal)

    async def buttons(self, seconds):
        if self.pick(True, False, False):
            self.press(lambda election, now: election.change_block(now))
            return await self.last(0, "block change")
        self.press(lambda election, now: election.set_manual(True, now))
        await self.last(seconds / 2, "manual mode")
        self.press(lambda election, now: election.choose(self.pick(*Side), now))
        await self.last(seconds / 2, "after a master button")
        return self.press(lambda election, now: election.set_manual(False, now))

    async def switchover(self, seconds):
        if (side := self.pick(*Side)) in self.plant.controllers:
            with trio.move_on_after(seconds):
                try:
                    log.info("%s", await self.plant.order("switchover", at=side))
                except Refused as refusal:
                    log.info("%s", refusal)

    async def calm_down(self):
        """With the faults over, the pair must become whole again and finish its work."""
        plant = self.plant

        def recovered():
            if plant.arbiter.election.manual and plant.arbiter.election.active:
                self.press(lambda election, now: election.set_manual(False, now))
            for side in {*Side} - plant.controllers.keys():  # a SIGTERM that came late
                self.start(side)
            return plant.redundant and plant.program.loader.outcome in ("running", "done")

        await plant.until(recovered, RECOVERY_S)
        calm_at = plant.now
        await plant.until(lambda: plant.wiring.changes[-1].time > calm_at, RECOVERY_S)

    def could_follow(self, side, until):
        """Whether a side had the peer link or the bus, undisturbed, before it had to take over."""

        def clear(*names):
            return not any(
                n in names and a < until + 0.3 and b > until - 1.2 for n, a, b in self.handicaps
            )

        return clear(side) and (clear("A>B", "B>A") or clear(f"bus.field>{side}", side.other))

    def judge(self, began):
        plant, wiring = self.plant, self.plant.wiring
        sent = verdict.commands(wiring, began)
        assert not self.two_gates, f"both gates were open at {self.two_gates[0]:.3f}"
        for change in wiring.changes:
            if change.time > began and change.device == "heater":
                steady = change.after["contactor"], round(change.after["power_2"])
                assert steady == (True, 30), f"a bump: {change}"
        for takeover in verdict.takeovers(sent):
            self.tally["takeovers"] += 1
            left_at = takeover.time - takeover.silence_s
            if self.could_follow(takeover.side, left_at):
                self.judge_ramp(takeover)
        commands = list(plant.devices["loader"].commands)
        assert len(commands) == 1, f"the loader got {commands}"

    def judge_ramp(self, takeover):
        """Zone 1 rises by 1 % a second, so it may neither fall back nor outrun the time."""
        heater = [change for change in self.plant.wiring.changes if change.device == "heater"]
        index = next((i for i, c in enumerate(heater) if c.time >= takeover.time), None)
        if index and heater[index].side is takeover.side:
            self.tally["takeovers checked for a step"] += 1
            before, first = heater[index - 1], heater[index]
            step = first.after["power_1"] - first.before["power_1"]
            from_disk = any(before.time - 0.1 < t < first.time for t in self.both_down_at)
            least = -0.35 - retained.PERIOD_S * from_disk  # a checkpoint may be that old
            assert least < step < first.time - before.time + 0.5, f"a step of {step:.2f}: {first}"


@cache
def _plant():
    return Plant(PLANT)


def run_schedule(seed):
    return simulate(_plant(), lambda plant: Schedule(plant, seed).run(), seed=seed, started=False)


def _attempt(seed):
    try:
        return run_schedule(seed)
    except Exception as error:
        print(f"seed {seed} fails; replay it with --seed {seed}: {error!r:.400}", flush=True)
        return Counter(failures=1)


def _stamp(record):
    record.at = trio.current_time()
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    if args.seed is not None:
        logging.basicConfig(level=logging.INFO, format="%(at)8.3f %(name)s %(message)s")
        logging.root.handlers[0].addFilter(_stamp)
        print(dict(run_schedule(args.seed)))
        return 0
    logging.disable()
    with Pool(args.jobs) as pool:
        seeds = range(args.first, args.first + args.count)
        tally = sum(pool.imap_unordered(_attempt, seeds, chunksize=10), Counter())
    failures = tally.pop("failures", 0)
    print(f"{args.count} schedules, {failures} failures:", dict(tally))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
