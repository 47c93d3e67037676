"""One side of a pair: the cycle, and the tasks that feed it."""

import math
from collections.abc import Callable

import trio

from hotpair.arbiter.frames import Side
from hotpair.controller.desk import Desk
from hotpair.controller.diagnosis import Diagnosis
from hotpair.controller.handover import Handover, Reason
from hotpair.controller.links import Links
from hotpair.controller.messages import Brief, Message
from hotpair.controller.replica import Replica, should_send
from hotpair.controller.retained import Retained
from hotpair.health import collisions
from hotpair.health.journal import Journal
from hotpair.health.timing import Timing
from hotpair.host.machine import Folder, Host
from hotpair.io.bus.bus import Bus
from hotpair.io.bus.gate import Gate
from hotpair.plant.plant import Plant
from hotpair.program.runner import Runner

STANDBY_SLACK = 0.25  # of a cycle: how long the standby waits for a state that is due
UNLINKED_LEAD = 0.1  # of a cycle: with no peer link, how far ahead of the statuses it runs
FOLLOWING_S = 0.5  # beyond a lease: for this long, the last state is newer than what the bus shows
LAPSE_S = 1.0  # beyond a lease: a master that has not written for this long may have been replaced


class Controller:
    def __init__(self, plant: Plant, side: Side, host: Host, folder: Folder, key: bytes) -> None:
        self.plant = plant
        self.side = side
        self.host = host
        self.started_at = host.now()
        self.devices = plant.make_devices()
        self.gate = Gate(host, plant.cycle_s)
        self.buses = [self._bus(name) for name in plant.dialects]
        self.worker = host.worker()
        self.journal = Journal(host, folder, self.worker, side)
        self.retained = Retained(folder, self.worker)
        self.runner = Runner(plant.schema, self.devices, host, plant.cycle_s)
        self.replica = Replica(plant, host, self.runner, self.retained, self.journal)
        self.links = Links(self, key)
        self.handover = Handover(plant.lease_s)
        self.verdicts = collisions.DeviceVerdicts(self.buses, plant.cycle_s)
        self.diagnosis = Diagnosis(self)
        self.desk = Desk(self)
        self.timing = Timing()
        self.causes = dict.fromkeys(collisions.CAUSES, 0) | {"unsynchronized": 128}
        self.holding = False
        self.fallback = False
        self.stopping = False
        self.next_cycle_at = host.now()
        self.on_cycle: Callable[[], None] = lambda: None
        self._waiter = host.waiter()
        self._overruns = collisions.Overruns(plant.cycle_s)
        self._program_collisions = 0
        self._stepping = False
        self._idle_at = host.now()
        self._wrote_at = -math.inf
        self._gives_way = False

    def _bus(self, name: str) -> Bus:
        plant, dialect = self.plant, self.plant.dialects[name]
        scan_ms = plant.cycle_ms if dialect.settings.scan_ms is None else dialect.settings.scan_ms
        return Bus(
            name,
            self.host,
            self.gate,
            plant.bus_line(self.side, name),
            dialect,
            [device for device in self.devices.values() if device.settings.bus == name],
            scan_s=scan_ms / 1000,
            single_client=plant.single_client(name),
        )

    @property
    def is_master(self) -> bool:
        return self.gate.is_open(self.host.now())

    async def run(self) -> None:
        """Returns after `stop`, once the other side has had its chance to take over."""
        self.journal.record("role", f"started, program {self.plant.fingerprint}")
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.links.run)
            for bus in self.buses:
                nursery.start_soon(bus.run)
            await self._cycle_until_stopped()
            self.links.withdraw()
            while self.host.now() < self.gate.heard_by:  # closing would cut a request short
                await self._waiter.wait(self.gate.heard_by)
            nursery.cancel_scope.cancel()
        if self.replica.live:
            self.retained.store(self.replica.snapshot(), self.host.now())
        self.journal.record("role", "stopped")

    def stop(self) -> None:
        if not self.stopping:
            self.stopping, self._gives_way = True, self.links.authority.named
            self.give_way(Reason.STOPPING)
            self._waiter.wake()

    def give_way(self, reason: Reason) -> None:
        self.handover.want(reason, self.host.now())
        self.diagnosis.own_cause = reason
        self.causes["unfit"], self.holding = collisions.UNFIT, False
        self.links.report()

    def _may_exit(self, now: float) -> bool:
        status = self.links.arbiter.current(now)
        if not self._gives_way or self.handover.overdue(now):
            return True
        if self.links.authority.named:
            return not status or status.manual or status.faulty(self.side.other)
        peer = self.links.peer.current(now)
        return not peer or peer.master  # our grant spares it the wait

    async def _cycle_until_stopped(self) -> None:
        cycle_s = self.plant.cycle_s
        while not (self.stopping and self._may_exit(self.host.now())):
            now, due = self.host.now(), self.next_cycle_at
            if now < due:
                await self._waiter.wait(due)
                continue
            self._cycle(now)
            ended = self.host.now()
            self.timing.cycle_ran(now - due, ended - now)
            if skipped := int((ended - due) / cycle_s):
                self.timing.overruns += skipped
                self._overruns.add(ended)
            following = not self.links.authority.named and self.replica.adopted_at == due
            self.next_cycle_at = due + (skipped + 1 + STANDBY_SLACK * following) * cycle_s
            self.on_cycle()

    def align_to_status(self, now: float) -> None:
        """With no state to follow, creep up on the round until the master is the last to report."""
        if not self._following(now):
            self.next_cycle_at = min(
                self.next_cycle_at, now + (1 - UNLINKED_LEAD) * self.plant.cycle_s
            )
            self._waiter.wake()

    def _following(self, now: float) -> bool:
        return now - self.replica.adopted_at < self.plant.lease_s + FOLLOWING_S

    def _cycle(self, now: float) -> None:
        writer, peer = self.gate.is_open(now), self.links.peer.current(now)
        self._stepping = self._may_step(now, writer, peer)
        self._idle_at = self._idle_at if self._stepping else now
        self._take_role(now, writer)
        self.runner.tick(now)
        if writer and self.replica.leading:
            self.desk.carry_out_orders(now)
        self._step(now, peer)
        self._judge(now, peer)
        self.links.tell_peer_after_cycle()
        if self.replica.live or self._stepping:
            self._publish()
        self.links.report()
        self.diagnosis.review(now)
        if self.replica.live and self.retained.due(self.replica.changes, now):
            self.retained.store(self.replica.snapshot(), now)

    def _may_step(self, now: float, writer: bool, peer: Brief | None) -> bool:
        """Not on inputs that nobody has tried to read, nor while a newer state may yet come."""
        if writer and self._stepping:
            return True
        if not self.replica.live and self.links.has_peer:
            if peer and (not writer or should_send(peer, self.brief(now))):
                return False
            if not peer and now - self.started_at < self.plant.table.peer_wait_s:
                return False
        return all(device.image.settled(now) for device in self.devices.values())

    def _take_role(self, now: float, writer: bool) -> None:
        replica = self.replica
        if writer and (replica.live or self._stepping):
            self._wrote_at = now
            replica.lead()
        elif not self.links.authority.named or now - self._wrote_at > self.plant.lease_s + LAPSE_S:
            replica.leading = False
            # With no peer link, having followed the bus for a while is all there is to be had.
            followed = now - self._idle_at > self.plant.lease_s + LAPSE_S
            replica.live |= followed and not self.links.has_peer

    def _step(self, now: float, peer: Brief | None) -> None:
        tracking = not self.replica.leading and not self._following(now)
        for device in self.devices.values():
            if tracking:
                device.image.commanded.update(device.image.seen)
            else:
                device.image.seen.clear()
        just_adopted = self.replica.adopted_at == self.next_cycle_at and not self.runner.failure
        rehearsal = bool(just_adopted and peer and peer.program == self.plant.fingerprint)
        cycle = self.runner.step(now, rehearsal) if self._stepping else None
        self.holding = bool(cycle and cycle.holding)
        if cycle:
            self.fallback, self._program_collisions = False, cycle.collisions
            for note in cycle.notes if self.replica.leading else ():
                self.journal.record("program", note)
        elif peer:  # both sides must count alike
            self._program_collisions = peer.program_collisions

    def _judge(self, now: float, peer: Brief | None) -> None:
        named, master = self.links.authority.named, peer if peer and peer.master else None
        if master:
            self.verdicts.believe(master.failed)
        self.verdicts.judge(now, named, master.answering if master else ())
        self.handover.want(self._reason_to_give_way(now, named, peer), now)
        self.holding &= named and not self.handover.reason
        if not self.replica.leading:
            self.fallback = False
        elif self.runner.failure and not self.fallback and self.handover.overdue(now):
            self._fall_back()
        self.causes = {
            "devices": sum(self.verdicts.counted.values()),
            "arbiter_link": collisions.ARBITER_LINK * self.links.arbiter_is_bad(now),
            "overruns": self._overruns.collisions(now),
            "program": self._program_collisions,
            "state_loss": collisions.STATE_LOSS * bool(self.replica.losses),
            "unsynchronized": collisions.UNSYNCHRONIZED * (not self.replica.live and not named),
            "unfit": collisions.UNFIT * bool(self.handover.reason or self.links.barred),
        }

    def _reason_to_give_way(self, now: float, named: bool, peer: Brief | None) -> Reason | None:
        if self.stopping:
            return Reason.STOPPING
        if self.runner.failure:
            return Reason.FAILED
        if named and peer and peer.live and self.verdicts.cut_off(peer.failed):
            return Reason.CUT_OFF
        asked = named and self.handover.reason is Reason.ASKED and not self.handover.overdue(now)
        return Reason.ASKED if asked else None

    def _fall_back(self) -> None:
        self.fallback = True
        for device in self.devices.values():
            device.image.forces.clear()  # no interlock watches over them any more
            if device.settings.fallback == "safe":
                device.fall_back()
        self.journal.record(
            "fault", "no side can run the program: fallbacks applied, forces released"
        )

    def _publish(self) -> None:
        for device in self.devices.values():
            device.image.publish()

    def take(self, message: Message, now: float) -> None:
        """Act on the state and orders in a fresh message. Its claim has been dealt with."""
        self.desk.forwarded = message.orders
        theirs_counts = not (message.brief.leading and self.links.authority.named)
        if message.state and theirs_counts and should_send(message.brief, self.brief(now)):
            self.replica.adopt(message.state, message.brief, now)
            if message.brief.leading:  # run just behind the master
                self.next_cycle_at = now
                self._waiter.wake()
            elif self.replica.live:
                self._publish()
        if self.stopping:
            self._waiter.wake()

    def brief(self, now: float) -> Brief:
        replica = self.replica
        return Brief(
            cycle_ms=self.plant.cycle_ms,
            program=self.plant.fingerprint,
            master=self.gate.is_open(now),
            leading=replica.leading and self.links.authority.named,
            live=replica.live,
            revision=replica.revision,
            changes=replica.changes,
            stored=None if "retained" in self.diagnosis.problems else self.retained.stored_changes,
            collisions=collisions.total(self.causes),
            program_collisions=self._program_collisions,
            holding=self.holding,
            on_own_port=self.links.arbiter.on_own_port,
            checking_port=self.links.arbiter.checking(now),
            failed=list(self.verdicts.counted),
            answering=self.verdicts.answering(now),
            problems=self.diagnosis.headlines,
        )
