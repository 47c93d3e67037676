"""One side of a pair: it owns the parts, hands each what it needs, and runs the cycle."""

from collections.abc import Callable
from functools import partial

import trio

from hotpair.arbiter.frames import Side
from hotpair.controller.conversation import Heard, Offer
from hotpair.controller.desk import Desk
from hotpair.controller.execution import Execution
from hotpair.controller.fitness import Fitness
from hotpair.controller.handover import Handover, Reason
from hotpair.controller.history import should_send
from hotpair.controller.lease import Lease
from hotpair.controller.links import Links
from hotpair.controller.messages import Grant, Message, Order, Receipt
from hotpair.controller.replica import Replica
from hotpair.controller.retained import Retained
from hotpair.controller.role import Duty, Role
from hotpair.controller.window import Window
from hotpair.controller.witness import Witness
from hotpair.health import collisions, last_run
from hotpair.health.brief import Brief
from hotpair.health.devices import DeviceVerdicts
from hotpair.health.journal import Journal
from hotpair.health.narrator import Narrator, Scene
from hotpair.health.problem import Problem
from hotpair.health.standing import Identity, Standing
from hotpair.health.timing import Timing
from hotpair.host.black_box import BlackBox
from hotpair.host.machine import Folder, Host
from hotpair.io.bus.gate import Gate
from hotpair.plant.plant import Plant
from hotpair.program.declarations import Cycle
from hotpair.program.runner import Runner
from hotpair.record.recorder import Recorder

STANDBY_SLACK = 0.25  # of a cycle: how long the standby waits for a state that is due
UNLINKED_LEAD = 0.1  # of a cycle: with no peer link, how far ahead of the statuses it runs
FOLLOWING_S = 0.5  # beyond a lease: for this long, the last state is newer than what the bus shows


def _runs_program(side: Brief) -> bool:
    """Whether that side is master, and steps."""
    return side.master and side.steps and side.giving_way != Reason.FAILED


class Controller:
    def __init__(
        self,
        plant: Plant,
        side: Side,
        host: Host,
        folder: Folder,
        key: bytes,
        *,
        box: BlackBox | None = None,
        recorder: Recorder | None = None,
    ) -> None:
        now, urls = host.now(), {each: plant.url(each) for each in Side}
        self.plant = plant
        self.side = side
        self.host = host
        self.box = box or BlackBox()
        self.recorder = recorder
        self.gate = Gate(host, plant.cycle_s)
        self.field = plant.make_field(side, host, self.gate)
        self.devices, self.buses = self.field.devices, self.field.buses
        self.worker = host.worker()
        self.journal = Journal(host, folder, self.worker, side)
        self._last_death = last_run.recall(folder, self.journal.events)
        self.retained = Retained(folder, self.worker)
        self.runner = Runner(plant.schema, self.devices, host, plant.cycle_s)
        self.replica = Replica(plant, host, self.runner, self.retained, self.journal)
        self.links = Links(plant, side, host, key)
        self.role = Role(plant.lease_s, self.links.has_peer, now)
        self.lease = Lease(plant, side, host, key, self.gate, self.role, self.box)
        self.handover = Handover(plant.lease_s)
        self.execution = Execution(
            self.field, self.runner, self.journal, recorder, self.handover.patience_s
        )
        self.verdicts = DeviceVerdicts(self.buses, plant.cycle_s)
        self.fitness = Fitness(
            plant.cycle_s, self.role, self.lease, self.handover, self.execution, self.verdicts
        )
        self.narrator = Narrator(side, self.journal, plant.lease_s)
        self.timing = Timing()
        self.next_cycle_at = now
        self.on_cycle: Callable[[], None] = lambda: None
        self.notices: dict[str, Problem] = {}  # what the parts around it find wrong
        self._steered_at = now  # when a side was last known to run the plant
        self.witness = Witness(
            identity=Identity(plant.schema.program.__name__, side, urls, now),
            plant=plant,
            host=host,
            recorder=recorder,
            gate=self.gate,
            field=self.field,
            runner=self.runner,
            role=self.role,
            lease=self.lease,
            links=self.links,
            replica=self.replica,
            retained=self.retained,
            handover=self.handover,
            execution=self.execution,
            verdicts=self.verdicts,
            fitness=self.fitness,
            narrator=self.narrator,
            journal=self.journal,
            timing=self.timing,
            notices=self.notices,
        )
        self.desk = Desk(host, self.runner, self.replica, self.journal, self.witness.standing)
        self._started_at = now
        self._waiter = host.waiter()
        self._hurries_left = 0
        self._commands_given = 0
        self.runner.during_trials = partial(host.meanwhile, plant.cycle_s / 4, self._keep_reporting)
        if recorder:
            recorder.attach(host, self.runner)

    @property
    def is_master(self) -> bool:
        return self.gate.is_open(self.host.now())

    @property
    def causes(self) -> dict[str, int]:
        return self.fitness.causes

    @property
    def wants_restart(self) -> bool:
        """A restart may mend a hang of this PC alone. Otherwise the fallbacks need this process."""
        now = self.host.now()
        return self.runner.hung and self._other_runs_program(now, self.links.current(now))

    def _other_runs_program(self, now: float, peer: Brief | None) -> bool:
        return _runs_program(peer) if peer else self.lease.other_leads(now)

    # Starting and stopping

    async def run(self) -> None:
        """Returns after `stop`, once the other side has had its chance to take over."""
        self._start()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.lease.run, self._hear_arbiter)
            nursery.start_soon(self.links.run, self._hear_peer)
            nursery.start_soon(self.field.run)
            await self._cycle_until_stopped()
            self.role.withdraw()
            self.lease.set_gate()
            while self.host.now() < self.gate.heard_by:  # closing would cut a request short
                await self._waiter.wait(self.gate.heard_by)
            nursery.cancel_scope.cancel()
        if self.role.live:
            self.replica.store(self.host.now())
        self.journal.record("role", last_run.STOPPED)
        self.box.running = False

    def _start(self) -> None:
        box, fingerprint = self.box, self.plant.fingerprint
        if death := self._last_death:
            self.journal.record("role", f"the last run {death.cause}")
            box.strikes = death.strikes if death.program == fingerprint else 0
            if box.strikes >= last_run.STRIKES_TO_FAIL:  # or it would never come to the fallbacks
                self.execution.blocked = (
                    f"the last run {death.cause}; it is tried again after an operator's next change"
                )
        self.journal.record("role", f"started, program {fingerprint}")
        box.program, box.running = fingerprint.encode(), True
        box.longest_wire_s = self.field.longest_wire_s

    def stop(self) -> None:
        if self.role.stopping:
            return
        self.role.stop(self.lease.named)
        self.fitness.give_way(Reason.STOPPING, self.host.now())
        self.narrator.giving_way(Reason.STOPPING)
        self._tell_peer()
        self._report()
        self._waiter.wake()

    def _may_exit(self, now: float) -> bool:
        if self.role.duty is not Duty.HANDING_OVER:
            return self.role.stopping
        if self.handover.overdue(now):
            return True
        if self.lease.named:
            status = self.lease.arbiter.current(now)
            return not status or status.manual or status.faulty(self.side.other)
        peer = self.links.current(now)
        return not peer or peer.master  # our grant spares it the wait

    # The cycle

    async def _cycle_until_stopped(self) -> None:
        cycle_s = self.plant.cycle_s
        while not self._may_exit(self.host.now()):
            now, due = self.host.now(), self.next_cycle_at
            if now < due:
                await self._waiter.wait(due)
                continue
            self._cycle(now)
            ended = self.host.now()
            self.timing.cycle_ran(now - due, ended - now)
            if skipped := int((ended - due) / cycle_s):
                self.timing.overruns += skipped
                self.fitness.overruns.add(ended)
            following = not self.lease.named and self.replica.adopted_at == due
            slack = STANDBY_SLACK if following else 0
            self.next_cycle_at = due + (skipped + 1 + slack) * cycle_s
            self.on_cycle()

    def _cycle(self, now: float) -> None:
        role, writer, peer = self.role, self.gate.is_open(now), self.links.current(now)
        was_leading, can_step = role.leading, self._can_step(now, writer, peer)
        if role.begin_cycle(now, writer=writer, named=self.lease.named, can_step=can_step):
            self._lead(now, peer, anew=not was_leading)
        elif not role.leading:
            self._follow(now, peer)
        cycle = self._execute(now, writer, peer)
        self._mind_watchdogs(now, writer and cycle is not None, peer)
        count_before = self.fitness.count
        self.fitness.judge(now, cycle, peer, loses_state=bool(self.replica.losses))
        just_answered = self.host.now() - self.links.told_at < self.plant.cycle_s / 2
        has_news = self.fitness.count != count_before or self.runner.was_slow
        if self.lease.named or has_news or not just_answered:
            self._tell_peer()
        self._report()
        self._narrate(now)
        self._retain(now)

    def _execute(self, now: float, writer: bool, peer: Brief | None) -> Cycle | None:
        role = self.role
        just_adopted = self.replica.adopted_at == self.next_cycle_at and not self.runner.failure
        takes_orders = writer and role.leading and self.desk.has_work
        return self.execution.run(
            now,
            role.stage,
            self.replica.lineage,
            steps=role.steps,
            tracking=not role.leading and not self._following(now),
            rehearsal=bool(just_adopted and peer and peer.program == self.plant.fingerprint),
            orders=partial(self._carry_out_orders, now, peer) if takes_orders else None,
        )

    def _mind_watchdogs(self, now: float, runs_here: bool, peer: Brief | None) -> None:
        runs_there = self._other_runs_program(now, peer)
        self.field.note_master(now, runs_here or runs_there)
        self.field.keep_silent(peer.silenced if peer and peer.master else ())

    def _retain(self, now: float) -> None:
        if (given := self.field.commands_given) != self._commands_given:
            self._commands_given = given  # a copy from just before it would give it again
            self.retained.hurry()
        if self.role.live and self.retained.due(self.replica.changes, now):
            self.replica.store(now)
        if now - self._started_at > last_run.FORGIVEN_S:
            self.box.strikes = 0

    def _lead(self, now: float, peer: Brief | None, anew: bool) -> None:
        if anew:
            heard = self.links.peer.brief
            self.replica.begin_turn(heard.turn if heard else 0, now)
            self.retained.hurry()
            if (masterless_s := now - self._steered_at) > self.plant.table.long_outage_s:
                self.runner.down_s = max(self.runner.down_s, masterless_s)
        self.replica.lead(now)
        if peer and peer.set_aside and peer.changes == self.replica.changes:
            self.replica.share_doubt(peer.set_aside)
        self._steered_at = now

    def _follow(self, now: float, peer: Brief | None) -> None:
        if steered := peer.master if peer else self.lease.other_leads(now):
            self._steered_at = now
        if steered and self.role.live and not self.links.has_peer:
            self.replica.stay_current(now)  # it follows the bus, and there is no other copy
        self.replica.grow_old(now)

    def _carry_out_orders(self, now: float, peer: Brief | None) -> list[tuple[Order, Receipt]]:
        # Replaced in the middle of a slow command, this side would lose what the command did.
        with self.host.meanwhile(self.plant.cycle_s / 2, self._keep_reporting):
            done = self.desk.carry_out_orders(peer is not None)
        if any(order.action == "switchover" and receipt.accepted for order, receipt in done):
            self.handover.want(Reason.ASKED, now)
        if done:  # now, in case the step that follows never ends
            self._tell_peer()
        return done

    def _can_step(self, now: float, writer: bool, peer: Brief | None) -> bool:
        """Not on inputs that nobody has tried to read, nor while a newer state may yet come."""
        if not self.role.live and self.links.has_peer:
            if peer and (not writer or should_send(peer, self.brief(now))):
                return False
            if not peer and now - self._started_at < self.plant.table.peer_wait_s:
                return False
        return self.runner.is_suspended or self.field.settled(now)  # then no input is needed

    def _following(self, now: float) -> bool:
        return now - self.replica.adopted_at < self.plant.lease_s + FOLLOWING_S

    def _narrate(self, now: float) -> None:
        scene = Scene(
            now=now,
            writer=self.gate.is_open(now),
            named=self.lease.named,
            live=self.role.live,
            switch=self.lease.switch,
            collisions=self.fitness.count,
            giving_way=self.handover.reason or "",
            released_to_peer=self.lease.released_to_peer,
        )
        self.narrator.follow_role(scene)
        if self.narrator.review_is_due(now):
            self.narrator.review(self.standing())

    # The arbiter

    def _drain_arbiter(self) -> bool:
        """Returns whether this side has begun a wait."""
        news, now = self.lease.drain(), self.host.now()
        if news.round_ended and not self._following(now):
            # With no state to follow, creep up on the round until the master is the last to report.
            lead_at = now + (1 - UNLINKED_LEAD) * self.plant.cycle_s
            self.next_cycle_at = min(self.next_cycle_at, lead_at)
            self._waiter.wake()
        return news.waiting

    def _hear_arbiter(self) -> None:
        """On being named, ask for a lease and a grant. Rationed, so a dead cycle stays silent."""
        if self._drain_arbiter() and self._hurries_left:
            self._hurries_left -= 1
            status = self.lease.arbiter.status
            # Otherwise the answer would wait for a whole round, and give a lease that is half over.
            if status and status.faulty(self.side.other):
                self._send_report()
            self._tell_peer()

    def _report(self) -> None:
        self._hurries_left = 2  # the first status may answer a report too old to give a lease
        if self._send_report():
            self._tell_peer()

    def _keep_reporting(self) -> None:
        now = self.host.now()
        self.lease.drain()
        self.lease.report(self.fitness.count, self.fitness.holding, self.links.peer.brief, now)

    def _send_report(self) -> bool:
        now = self.host.now()  # before the drain, so that no status read later is older than this
        waiting, peer, arbiter = self._drain_arbiter(), self.links.current(now), self.lease.arbiter
        if self.lease.named:
            fit = peer.collisions <= collisions.MOST_ORDINARY if peer else False
            if self.handover.silent(arbiter.current(now), fit, now):
                return waiting
        elif peer and peer.master and peer.on_own_port is None:
            begun = not peer.checking_port and arbiter.check_port(now)
            if begun:
                self._tell_peer()  # or the master would take the silence for a fault
        self.lease.report(self.fitness.count, self.fitness.holding, peer, now)
        return waiting

    # The peer

    def _tell_peer(self, grant: Grant | None = None) -> None:
        if not self.links.has_peer:
            return
        now = self.host.now()
        brief, peer = self.brief(now), self.links.current(now)
        wanted = peer and should_send(brief, peer)
        message = Message(
            brief=brief,
            claim=self.lease.authority.claim(now),
            grant=grant,
            orders=self.desk.to_forward(),
        )
        self.links.send(
            message, self.replica.snapshot(peer.program) if peer and wanted else None, now
        )

    def _hear_peer(self, heard: Heard, now: float) -> None:
        grant = None
        if message := heard.message:
            grant = self.lease.hear_peer(message, now)
            self.narrator.hear_peer(message.brief)
            self.desk.forwarded = message.orders
        if heard.offer:
            self._consider(heard.offer, now)
        if self.role.stopping:
            self._waiter.wake()
        if grant:
            self._tell_peer(grant)

    def _consider(self, offer: Offer, now: float) -> None:
        sender = offer.sender
        if (sender.leading and self.lease.named) or not should_send(sender, self.brief(now)):
            return
        changed = offer.state.changes != self.replica.changes
        if changed or (self.execution.blocked and _runs_program(sender)):
            self.execution.retry()
        self.replica.adopt(offer.state, sender, self.role.live, now)
        if self.role.live:
            self.execution.journal_alarms()
        else:
            self.runner.annunciator.catch_up()
        self.role.adopted(sender.live)
        if sender.leading:  # run just behind the master
            self.next_cycle_at = now
            self._waiter.wake()
        elif sender.live and self.role.steps:
            self.field.publish(self.runner.stepped_devices)

    # How this side stands

    def brief(self, now: float) -> Brief:
        return self.witness.brief(now)

    def standing(self) -> Standing:
        return self.witness.standing()

    def window(self) -> Window:
        return Window(
            plant=self.plant,
            side=self.side,
            now=self.host.now,
            standing=self.witness.standing,
            submit=self.desk.submit,
            next_cycle_at=self._earliest_cycle_at,
            snapshot=self.replica.snapshot,
            runner=self.runner,
            field=self.field,
            journal=self.journal,
        )

    def _earliest_cycle_at(self) -> float:
        early_s = 0 if self.lease.named else STANDBY_SLACK * self.plant.cycle_s
        return self.next_cycle_at - early_s
