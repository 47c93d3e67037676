"""What speaks against this side being master: its collision count, and reasons to give way."""

from hotpair.controller.execution import Execution
from hotpair.controller.handover import Handover, Reason
from hotpair.controller.lease import Lease
from hotpair.controller.role import Duty, Role
from hotpair.health import collisions
from hotpair.health.brief import Brief
from hotpair.health.devices import DeviceVerdicts
from hotpair.program.declarations import Cycle

UNIT_SKEW_CYCLES = 2.5  # how much earlier one side may see a unit fail, or mend, than the other


class Fitness:
    def __init__(
        self,
        cycle_s: float,
        role: Role,
        lease: Lease,
        handover: Handover,
        execution: Execution,
        verdicts: DeviceVerdicts,
    ) -> None:
        self.causes = dict.fromkeys(collisions.CAUSES, 0)
        self.causes["unsynchronized"] = collisions.UNSYNCHRONIZED
        self.holding = False
        self.program_collisions = 0
        self.failed_units = 0
        self.overruns = collisions.Overruns(cycle_s)
        self._skew_s = UNIT_SKEW_CYCLES * cycle_s
        self._role = role
        self._lease = lease
        self._handover = handover
        self._execution = execution
        self._verdicts = verdicts
        self._unit_failed_at: dict[str, float] = {}

    @property
    def count(self) -> int:
        return collisions.total(self.causes)

    def give_way(self, reason: Reason, now: float) -> None:
        self._handover.want(reason, now)
        self.causes["unfit"], self.holding = collisions.UNFIT, False

    def judge(self, now: float, cycle: Cycle | None, peer: Brief | None, loses_state: bool) -> None:
        lease, role, named = self._lease, self._role, self._lease.named
        if cycle:
            self.program_collisions = cycle.collisions
        elif peer:  # both sides must count alike
            self.program_collisions = peer.program_collisions
        self._verdicts.judge(now, named, peer, lease.other_leads(now))
        self.failed_units = self._count_failed_units(now, named)
        self._handover.want(reason := self._reason_to_give_way(now, named, peer), now)
        self.holding = bool(cycle and cycle.holding and named and not reason)
        self.causes = {
            "devices": sum(self._verdicts.counted.values()),
            "arbiter_link": collisions.ARBITER_LINK if lease.arbiter_is_bad(peer, now) else 0,
            "overruns": self.overruns.collisions(now),
            "program": self.program_collisions,
            "units": collisions.FAILED_UNIT * self.failed_units,
            "state_loss": collisions.STATE_LOSS if loses_state else 0,
            "unsynchronized": 0 if role.live or named else collisions.UNSYNCHRONIZED,
            "unfit": collisions.UNFIT if reason or role.duty is Duty.BARRED else 0,
        }

    def _count_failed_units(self, now: float, named: bool) -> int:
        """The master counts a failure late and the standby forgets it late, as with devices."""
        since = self._execution.failed_since
        if not since and not self._unit_failed_at:
            return 0
        recent = {u: at for u, at in self._unit_failed_at.items() if now - at <= self._skew_s}
        self._unit_failed_at = recent | dict.fromkeys(since, now)
        if named:
            return sum(now - at > self._skew_s for at in since.values())
        return len(self._unit_failed_at)

    def _reason_to_give_way(self, now: float, named: bool, peer: Brief | None) -> Reason | None:
        if self._role.stopping:
            return Reason.STOPPING
        if self._execution.failure:
            return Reason.FAILED
        if named and peer and peer.live:
            if self._verdicts.cut_off(peer.failed):
                return Reason.CUT_OFF
            peer_runs = peer.steps and peer.collisions <= collisions.MOST_ORDINARY
            if peer_runs and self.failed_units > peer.failed_units:
                return Reason.UNIT_FAILED
        handover = self._handover
        asked = named and handover.reason is Reason.ASKED and not handover.overdue(now)
        return Reason.ASKED if asked else None
