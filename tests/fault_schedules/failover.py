"""Whenever a side says that a failover would succeed, a failover at that moment does."""

import math
import re

from fault_schedules.checker import Checker, log
from hotpair.arbiter.frames import Side

# A fault takes time to notice. The trial waits this long after the last has begun.
NOTICE_S, NOTICE_CYCLES = 2.0, 4
WINDOW_S = 1.5  # in which it waits for a side to say so
TAKEOVER_S, TAKEOVER_CYCLES = 2.0, 10
MOST_LAG_CYCLES = 10


class Failover(Checker):
    def __init__(self, faults, findings):
        super().__init__(faults, findings)
        self._heir = None
        self._killed_at = math.inf
        self._led_at = -math.inf
        self._lag_s = None
        self._has_stepped = False
        self._unreached = set()

    async def try_one(self):
        plant, notice_s = self.plant, NOTICE_S + NOTICE_CYCLES * self.cycle_s
        while (quiet_s := plant.now - self.faults.disturbed_at) < notice_s:
            await plant.sleep(notice_s - quiet_s + 0.001)
        disturbed_at, ends_at = self.faults.disturbed_at, plant.now + WINDOW_S
        while plant.now < ends_at and self.faults.disturbed_at == disturbed_at:
            if status := self._assurance():
                return await self._fail_over(status)
            await plant.sleep(self.cycle_s)
        self.tally["failovers not promised"] += 1
        return None

    def _assurance(self):
        hosts = self.plant.hosts  # one that is paused, or stuck in a step, says nothing
        awake = (s for s in self.plant.controllers if hosts[s].thawed is hosts[s].freed is None)
        return next((s for s in map(self.plant.status, awake) if s["failover_ready"]), None)

    async def _fail_over(self, status):
        plant, old = self.plant, Side(status["master"])
        log.info("side %s says that a failover would succeed: %s is killed", status["side"], old)
        self._heir, self._killed_at = old.other, plant.now
        self._unreached = {name for name in plant.devices if self._is_promised(name, status)}
        under_faults = bool(self.faults.during(plant.now))
        self.faults.kill(old, pc_lives=self.faults.pick(False, True))
        await self.faults.last(0, "killed on trial", old)
        takeover_s = TAKEOVER_S + TAKEOVER_CYCLES * self.cycle_s
        complaint = await self._await(lambda: self._has_stepped, takeover_s, "did not take over")
        if not complaint and self._lag_s > MOST_LAG_CYCLES * self.cycle_s:
            complaint = f"began from a state {self._lag_s:.1f} s old"
        stale_s = max(device.settings.stale_s for device in plant.devices.values())
        if any(re.fullmatch("slow .* at AB", f.what) for f in self.faults.during(self._killed_at)):
            stale_s *= 2  # the buses wait while a step runs, and did so for the old master too
        complaint = complaint or await self._await(
            lambda: not self._unreached, stale_s, "does not reach {0._unreached}"
        )
        if self.faults.disturbed_at == self._killed_at:  # or another fault is to blame
            self.tally["failovers tried"] += 1
            self.tally["failovers tried under faults"] += under_faults
            if complaint:
                self.fail(f"a failover was said to succeed, but side {self._heir} {complaint}")
        self._heir = None
        self.faults.start(old)

    async def _await(self, condition, within_s, complaint):
        deadline = self.plant.now + within_s
        while not condition() and self.plant.now < deadline:
            await self.plant.sleep(self.cycle_s / 2)
        return "" if condition() else complaint.format(self)

    def _is_promised(self, name, status):
        """Not a device that the master lacks too, nor a path that the status calls unknown."""
        bus, old = self.plant.devices[name].settings.bus, status["master"]
        troubled = {each.name for each in self.faults.during(self.plant.now - NOTICE_S)}
        excuses = {name, f"{old}>bus.{bus}", f"bus.{bus}>{old}"}
        if any(f"send on bus {bus}" in text for text in status["failover_unknowns"]):
            excuses.add(f"{Side(old).other}>bus.{bus}")
        return troubled.isdisjoint(excuses)

    def before_step(self, program, side, leads):
        if leads and side == self._heir:
            if self._lag_s is None:
                self._lag_s = self._led_at - program.led_at
            since_s = self.plant.now - self._killed_at - self.cycle_s
            self._unreached = {n for n in self._unreached if _age_s(getattr(program, n)) > since_s}

    def after_step(self, program, side, leads):
        if leads and side == self._heir:
            self._has_stepped = True
        elif leads:
            self._led_at = program.led_at


def _age_s(device):
    return min(getattr(device, point).age_s for point in device.image.inputs)
