"""The faults. Each is a coroutine that takes how long to last, and mends what it broke."""

import itertools
import logging
import math
import random
from collections import Counter
from typing import NamedTuple

import trio

from hotpair.arbiter.election import Election
from hotpair.arbiter.frames import Side
from hotpair.errors import Refused

PROCESSES = ("A", "B", "arbiter")
HOUR_S = 3600.0
ARBITER_SILENT_S = 3.0  # after its power-up
BACK_TO_1970_S = -1_800_000_000.0
RUDENESS = ("dead", "deaf", "mute", "slow", "late", "lagging", "restarted")
RUDENESS += ("ignore_one", "refuse_one")
# Those of a simulator's own faults that it reports truthfully.
MISHAPS = {"no_water", "thermocouple_open_1", "stop_button", "no_air", "jammed"}
MISHAPS |= {"link_lost", "serial_link_lost", "static_diagnosis", "ignores_commands", "acts_late"}
MISHAPS |= {"exception", "busy", "unreachable", "single_writes", "wrong_length", "twice"}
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


class Handicap(NamedTuple):
    name: str  # of a wire, a process or a device; "program"; "disk"
    what: str
    since: float
    until: float


class Faults:
    def __init__(self, plant, seed):
        self.plant, self.random = plant, random.Random(seed)
        self.tally = Counter()
        self.handicaps = []
        self.disturbed_at = -math.inf  # when the latest fault began
        self.only_on_disk_at = []  # times at which no side had a running state
        self.emptied = set()  # disks
        self.sabotage = {}  # by side: what its steps do
        self._wall_offsets_s = dict.fromkeys(PROCESSES, 0.0)
        self._power_cuts = 0

    def pick(self, *choices):
        return self.random.choice(choices)

    def during(self, since, until=math.inf):
        return [h for h in self.handicaps if h.since < until and h.until > since]

    async def last(self, seconds, what, *names):
        log.info("%s: %s for %.2f s", " ".join(names), what, seconds)
        now = self.disturbed_at = self.plant.now
        self.handicaps += [Handicap(name, what, now, now + seconds) for name in names]
        await trio.sleep(seconds)

    # Processes

    def start(self, name):
        if name not in self.plant.hosts and not self._power_cuts:
            log.info("%s starts", name)
            self._note_whether_only_disks_are_left()  # a stop takes effect later
            drift, offset_s = self.random.uniform(-0.005, 0.005), self._wall_offsets_s[name]
            self.plant.start(name, drift=drift, wall_offset_s=offset_s)
            if name == "arbiter":
                now, first_round_s = self.plant.now, 2 * self.plant.plant.lease_s
                silent_until = now + ARBITER_SILENT_S + first_round_s
                self.handicaps.append(Handicap(name, "starting", now, silent_until))

    def kill(self, name, pc_lives=False):
        crashes = pc_lives and name in self.plant.controllers
        self.tally["crashes of a process"] += crashes
        (self.plant.crash if crashes else self.plant.kill)(name)
        self._note_whether_only_disks_are_left()

    def _note_whether_only_disks_are_left(self):
        running = [self.plant.status(side)["sides"][side] for side in self.plant.controllers]
        if not any(side["synchronized"] for side in running):
            self.only_on_disk_at.append(self.plant.now)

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
            self.kill(name, pc_lives=self.pick(False, True))
        await self.last(seconds + 0.2, "down", name)
        self.start(name)

    async def power_cut(self, seconds):
        """The sides go one after the other, and may come back one after the other."""
        first, second = self.pick("AB", "BA")
        self.kill(first)
        await self.last(self.pick(0, seconds), "down", first)
        self._power_cuts += 1
        names = [*self.pick("AB", "BA"), *self.pick([], ["arbiter"])]
        outage_s = self.pick(0.3, 0.3, 2.0, 2.0, self.random.uniform(1, 30) * HOUR_S)
        names = names if outage_s < HOUR_S else sorted({*names, "arbiter"})
        for name in names:
            self.kill(name)
        self.tally["power cuts"] += 1
        self.tally["outages of hours"] += outage_s > HOUR_S
        await self.last(outage_s, "without power", *names)
        self._power_cuts -= 1
        if self.pick(True, False, False, False):
            self._wall_offsets_s[self.pick(first, second)] = BACK_TO_1970_S
        for name in self.random.sample(PROCESSES, 3):
            self.start(name)
            await self.last(self.pick(0, 0, seconds / 2), "coming back", *names)

    async def parted_histories(self, seconds, operate):
        """Each side runs alone in turn, and may be operated, before the two meet again."""
        first, second = self.pick("AB", "BA")
        self.tally["parted histories"] += 1
        for runs, is_down in [(first, second), (second, first), (first, second)][: self.pick(2, 3)]:
            self.kill(is_down)
            self.start(runs)
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self.last, 3 + seconds / 3, "down", is_down)
                await trio.sleep(2.5)
                if self.pick(True, False):
                    await operate(runs)
            await self.last(0, "down", is_down)
        if self.pick(True, False):
            self.kill(runs)
        for side in self.pick("AB", "BA"):
            self.start(side)
        await self.last(0.2, "coming back", "A", "B")

    async def empty_disk(self, seconds):
        self.kill(side := self.pick(*Side))
        self.plant.disks[side].files.clear()
        self.emptied.add(side)
        self.tally["emptied disks"] += 1
        await self.last(seconds, "down, to get an empty disk", side)
        self.start(side)

    async def full_disk(self, seconds):
        disk = self.plant.disks[side := self.pick(*Side)]
        disk.full = True
        await self.last(seconds, f"full at {side}", "disk")
        disk.full = False

    async def clock_step(self, seconds):
        side = self.pick(*Side)
        self._wall_offsets_s[side] += (step_s := self.pick(-1, 1) * self.pick(300, 24 * HOUR_S))
        if host := self.plant.hosts.get(side):
            host.wall_offset_s += step_s
        self.tally["clock steps"] += 1
        log.info("%s: the wall clock steps by %d s", side, step_s)

    # Wires

    async def wire_fault(self, seconds):
        wiring = self.plant.wiring
        name = self.pick(*wiring.faults)
        # Only a peer link may be slow without limit; the margin must cover the others.
        delay_s = 1.0 if name in wiring.peer_wires else self.plant.plant.margin_s * 0.75
        kinds = ("cut", True), ("loss", 0.4), ("garble", 0.4), ("garble", 1), ("delay_s", delay_s)
        kind, amount = self.pick(*kinds)
        setattr(wiring.faults[name], kind, amount)
        await self.last(seconds, kind, name)
        setattr(wiring.faults[name], kind, 0)

    async def partition(self, seconds):
        side, wiring = self.pick(*Side), self.plant.wiring
        links = [f"{side}>arbiter", f"arbiter>{side}"], wiring.peer_wires
        await self._spoil(seconds, "cut", True, self.pick(links[0], links[1], links[0] + links[1]))

    async def poor_network(self, seconds):
        kind, amount = self.pick(("loss", 0.05), ("loss", 0.5), ("drops_fragments", True))
        await self._spoil(seconds, kind, amount, self.plant.wiring.peer_wires)

    async def lost_bus(self, seconds):
        side, bus = self.pick(*Side), self.pick(*self.plant.plant.dialects)
        await self._spoil(seconds, "cut", True, [f"{side}>bus.{bus}", f"bus.{bus}>{side}"])

    async def _spoil(self, seconds, kind, amount, wires):
        for wire in wires:
            setattr(self.plant.wiring.faults[wire], kind, amount)
        await self.last(seconds, kind, *wires)
        for wire in wires:
            setattr(self.plant.wiring.faults[wire], kind, 0)

    # Devices and programs

    async def rude_device(self, seconds):
        device = self.plant.devices[name := self.pick(*self.plant.devices)]
        fault = self.pick(*RUDENESS, *sorted(MISHAPS.intersection(device.FAULTS)))
        self.plant.wiring.advance()
        device.inject(fault)
        self.tally["rude devices"] += 1
        await self.last(max(0.2, seconds), fault, name)
        self.plant.wiring.advance()
        device.clear(fault)

    async def picky_device(self, seconds):
        """It ignores or refuses one kind of request, and serves the others."""
        device = self.plant.devices[name := self.pick(*self.plant.devices)]
        latest = itertools.islice(reversed(self.plant.wiring.sent), 30)
        mine = [s.data for s in latest if s.bus == device.settings.bus]
        if not (requests := [data for data in mine if device.is_addressed(data)]):
            return
        kind = slice(7, 10) if device.bus.protocol == "modbus-tcp" else slice(0, 4)
        shunned, refuses = self.pick(*requests)[kind], self.pick(True, False)
        (device.refuse if refuses else device.ignore)(lambda request: request[kind] == shunned)
        self.tally["rude devices"] += 1
        fault = "refusing" if refuses else "ignoring"
        await self.last(seconds, f"{fault} {shunned}", name)
        device.clear(fault)

    async def bad_program(self, seconds):
        sides, how = self.pick("A", "B", "AB", "AB"), self.pick("raise", "raise", "slow", "hang")
        takes_s = self.pick(0.6, 1.1, 2.5) * self.plant.plant.cycle_s
        self.sabotage |= dict.fromkeys(sides, (how, takes_s))
        self.tally["slow steps" if how == "slow" else "failing programs"] += 1
        await self.last(seconds, f"{how} ({takes_s:.2f} s) at {sides}", "program")
        for side in sides:
            self.sabotage.pop(side, None)
        for side in sides if how == "hang" else ():  # a program that has hung is not tried again
            self.kill(side)
            await self.last(0.2, "restarted", side, "program")
            self.start(side)

    # People

    def press(self, button):
        if self.plant.arbiter and self.plant.hosts["arbiter"].thawed is None:
            try:
                self.plant.arbiter.press(button)
            except Refused as refusal:
                log.info("%s", refusal)

    async def buttons(self, seconds):
        if self.pick(True, False, False):
            self.press(lambda election, now: election.change_block(now))
            return await self.last(0, "block change", "arbiter")
        self.press(lambda election, now: election.set_manual(True, now))
        await self.last(seconds / 2, "manual mode", "arbiter")
        self.press(lambda election, now: election.choose(self.pick(*Side), now))
        await self.last(seconds / 2, "after a master button", "arbiter")
        return self.press(lambda election, now: election.set_manual(False, now))

    async def switchover(self, seconds):
        if (side := self.pick(*Side)) in self.plant.controllers:
            self.disturbed_at = self.plant.now
            with trio.move_on_after(min(seconds, 2.0)):
                try:
                    log.info("%s", await self.plant.order("switchover", at=side))
                except Refused as refusal:
                    log.info("%s", refusal)

    def tidy_up(self):
        """What an operator would see to once the faults are over."""
        for name in PROCESSES:  # a SIGTERM may have come late
            self.start(name)
        if self.plant.arbiter.election.manual and self.plant.arbiter.election.active:
            self.press(lambda election, now: election.set_manual(False, now))
