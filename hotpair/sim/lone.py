"""The cycle of a side that has no pair around it, and is always master."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import trio
from msgspec.structs import replace

from hotpair.controller.desk import Answer
from hotpair.controller.messages import Order
from hotpair.controller.orders import carry_out
from hotpair.controller.replica import Replica
from hotpair.controller.retained import PERIOD_S
from hotpair.controller.window import Window
from hotpair.errors import Refused
from hotpair.health.diagnosis import diagnose
from hotpair.health.problem import Kind
from hotpair.health.status import pair_status
from hotpair.host.machine import Host
from hotpair.io.bus.gate import Gate
from hotpair.record.recorder import Recorder

NO_PAIR = "this simulation has no pair"


@dataclass
class _Errand:
    order: Order
    answer: Answer = field(default_factory=lambda: Answer("unconfirmed", "the side has stopped"))
    ended: trio.Event = field(default_factory=trio.Event)


class LoneCycle:
    """Drives the parts of a controller that is never run itself."""

    def __init__(
        self, window: Window, host: Host, gate: Gate, replica: Replica, recorder: Recorder | None
    ) -> None:
        self.has_stepped = False
        self._window = window
        self._host = host
        self._replica = replica
        self._recorder = recorder
        self._errands: deque[_Errand] = deque()
        self._stored_at = -math.inf
        self._stopping = False
        gate.set(host.now(), math.inf)

    async def run(self) -> None:
        host, cycle_s = self._host, self._window.plant.cycle_s
        waiter, due = host.waiter(), host.now()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._window.field.run)
                while not self._stopping:
                    if self.has_stepped or self._window.field.settled(host.now()):
                        self._cycle(host.now())
                    due += cycle_s * (1 + int((host.now() - due) / cycle_s))
                    await waiter.wait(due)
                self._replica.store(host.now())
                nursery.cancel_scope.cancel()
        finally:
            for errand in self._errands:
                errand.ended.set()

    def stop(self) -> None:
        self._stopping = True

    def _cycle(self, now: float) -> None:
        runner, field, journal = self._window.runner, self._window.field, self._window.journal
        replica, recorder, had_orders = self._replica, self._recorder, bool(self._errands)
        if not self.has_stepped:
            replica.begin_turn(0, now)
            self.has_stepped = True
        replica.lead(now)
        runner.tick(now)
        field.before_step(tracking=False)
        if recorder:
            recorder.begin(now)
        while self._errands:
            self._carry_out(self._errands[0])
            self._errands.popleft().ended.set()
        cycle = runner.step(now)
        if recorder:
            recorder.end(
                cycle,
                stepped=True,
                role="master",
                revision=replica.revision,
                tenure=replica.lineage.tenure,
                fallback=False,
            )
        for failure in runner.failures.values():
            if failure.kind == "raised" and failure.error:
                raise failure.error
            raise TimeoutError(str(failure))
        for note in cycle.notes if cycle else ():
            journal.record("program", note)
        field.publish()
        if had_orders or now - self._stored_at >= PERIOD_S:
            self._stored_at = now
            replica.store(now)

    async def submit(self, order: Order) -> Answer:
        if order.action == "switchover":
            return Answer("refused", NO_PAIR)
        self._errands.append(errand := _Errand(order))
        await errand.ended.wait()
        return errand.answer

    def _carry_out(self, errand: _Errand) -> None:
        order = errand.order
        try:
            errand.answer = Answer("done", carry_out(order, self._window.runner))
            self._replica.count_change()
            self._window.journal.record("operator", errand.answer.text)
        except Refused as refusal:
            errand.answer = Answer("refused", str(refusal))
        if self._recorder:
            done, text = errand.answer.outcome == "done", errand.answer.text
            self._recorder.order(order.action, order.name, order.value, order.by, done, text)

    def problems(self) -> dict[str, str]:
        found = diagnose(self._window.standing()._replace(peer=None))
        return {each.key: each.text for each in found if each.kind is not Kind.ARBITER_LOST}

    def status(self) -> dict[str, Any]:
        standing = self._window.standing()
        brief = replace(standing.brief, live=True, collisions=0, problems=self.problems())
        return pair_status(standing._replace(brief=brief, peer=None)) | {
            "failover_obstacles": [NO_PAIR],
            "failover_unknowns": [],
            "switchover_obstacles": [NO_PAIR],
        }
