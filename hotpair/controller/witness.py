"""Looks at a side's parts, and sums up how it stands. It changes nothing."""

from dataclasses import dataclass
from functools import cached_property

from hotpair.controller.execution import Execution
from hotpair.controller.fitness import Fitness
from hotpair.controller.handover import Handover
from hotpair.controller.lease import Lease
from hotpair.controller.links import Links
from hotpair.controller.peer import VERSION
from hotpair.controller.replica import Replica
from hotpair.controller.retained import Retained
from hotpair.controller.role import Role
from hotpair.health.brief import Brief
from hotpair.health.devices import DeviceVerdicts
from hotpair.health.journal import Journal
from hotpair.health.narrator import Narrator
from hotpair.health.problem import Kind, Problem
from hotpair.health.standing import Identity, ProgramStanding, RecordingStanding, Standing
from hotpair.health.timing import Timing
from hotpair.host.machine import Host
from hotpair.io.bus.gate import Gate
from hotpair.io.field import Field
from hotpair.plant.plant import Plant
from hotpair.program.runner import Runner
from hotpair.record.recorder import Recorder


def _recording(recorder: Recorder) -> RecordingStanding:
    return RecordingStanding(recorder.problem, recorder.dropped, recorder.stored_bytes)


@dataclass(frozen=True, kw_only=True)
class Witness:
    identity: Identity
    plant: Plant
    host: Host
    gate: Gate
    field: Field
    runner: Runner
    role: Role
    lease: Lease
    links: Links
    replica: Replica
    retained: Retained
    handover: Handover
    execution: Execution
    verdicts: DeviceVerdicts
    fitness: Fitness
    narrator: Narrator
    journal: Journal
    timing: Timing
    recorder: Recorder | None
    notices: dict[str, Problem]

    @cached_property
    def hears_every_bus(self) -> bool:
        """Otherwise a standby has no inputs, and is not expected to step."""
        return not any(map(self.plant.single_client, self.plant.dialects))

    def brief(self, now: float) -> Brief:
        replica, arbiter = self.replica, self.lease.arbiter
        disk_fails = Kind.RETAINED in self.narrator.problems
        return Brief(
            cycle_ms=self.plant.cycle_ms,
            program=self.plant.fingerprint,
            master=self.gate.is_open(now),
            leading=self.role.leading and self.lease.named,
            live=self.role.live,
            revision=replica.revision,
            changes=replica.changes,
            stored=None if disk_fails else self.retained.stored_changes,
            collisions=self.fitness.count,
            program_collisions=self.fitness.program_collisions,
            holding=self.fitness.holding,
            on_own_port=arbiter.on_own_port,
            checking_port=arbiter.checking(now),
            failed=list(self.verdicts.counted),
            answering=self.verdicts.answering(now),
            problems=self.narrator.headlines,
            speaks=VERSION,
            turn=replica.lineage.turn,
            tenure=replica.lineage.tenure,
            steps=self.role.steps or not self.hears_every_bus,
            failed_units=self.fitness.failed_units,
            set_aside=replica.set_aside,
            silenced=self.field.silenced(),
            giving_way=self.handover.reason or "",
            awaits_arbiter=arbiter.status is None,
            was_slow=self.runner.was_slow,
        )

    def standing(self) -> Standing:
        now = self.host.now()
        return Standing(
            now=now,
            wall_time=self.host.wall_time(),
            identity=self.identity,
            brief=self.brief(now),
            arbiter=self.lease.standing(now),
            peer=self.links.standing(now),
            program=ProgramStanding(
                failure=self.execution.failure,
                failed_units=self.execution.failed_units,
                idle_s=self.role.idle_s(now),
                fallback=bool(self.execution.fallen),
                state_bytes=len(self.runner.fields),
                losses=tuple(self.replica.losses),
                origin=self.replica.warning,
                storage_problem=self.retained.trouble(now),
            ),
            recording=_recording(self.recorder) if self.recorder else None,
            buses=self.field.bus_conditions(now),
            devices=self.field.device_conditions(),
            silences=self.verdicts.silences,
            rival_heard_at=self.gate.rival_heard_at,
            giving_way=self.handover.reason is not None,
            is_overrunning=self.fitness.overruns.is_recent(now),
            causes=dict(self.fitness.causes),
            notices=tuple(self.notices.values()),
            problems=tuple(self.narrator.problems.values()),
            switchovers=self.lease.switchovers,
            timing=self.timing.frozen(),
            dropped_events=self.journal.dropped,
        )
