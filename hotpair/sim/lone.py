"""The cycle of a side that has no pair around it, and is always master."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import trio
from msgspec.structs import replace

from hotpair.controller.desk import Answer
from hotpair.controller.execution import Execution
from hotpair.controller.messages import ALARM_ACTIONS, Order, Receipt
from hotpair.controller.orders import carry_out
from hotpair.controller.replica import Replica
from hotpair.controller.retained import PERIOD_S
from hotpair.controller.role import Stage
from hotpair.controller.window import Window
from hotpair.errors import Refused
from hotpair.health.diagnosis import diagnose
from hotpair.health.problem import Kind
from hotpair.health.standing import Standing
from hotpair.health.status import pair_status
from hotpair.io.bus.gate import Gate
from hotpair.sim.host import VirtualHost
from hotpair.sim.scan_pace import ScanPace

NO_PAIR = "this simulation has no pair"


@dataclass
class _Errand:
    order: Order
    answer: Answer = field(default_factory=lambda: Answer("unconfirmed", "the side has stopped"))
    ended: trio.Event = field(default_factory=trio.Event)


class LoneCycle:
    """Drives the parts of a controller that is never run itself."""

    def __init__(
        self, window: Window, host: VirtualHost, gate: Gate, replica: Replica, execution: Execution
    ) -> None:
        self.has_stepped = False
        self.pace = ScanPace(window.field, host.wiring)
        self._window = window
        self._host = host
        self._replica = replica
        self._execution = execution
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
        replica, had_orders = self._replica, bool(self._errands)
        if not self.has_stepped:
            replica.begin_turn(0, now)
            self.has_stepped = True
        replica.lead(now)
        orders = self._carry_out_orders if had_orders else None
        self._execution.run(now, Stage.MASTER, replica.lineage, orders=orders)
        for failure in self._window.runner.failures.values():
            if failure.kind == "raised" and failure.error:
                raise failure.error
            raise TimeoutError(str(failure))
        self.pace.review()
        if had_orders or now - self._stored_at >= PERIOD_S:
            self._stored_at = now
            replica.store(now)

    async def submit(self, order: Order) -> Answer:
        if order.action == "switchover":
            return Answer("refused", NO_PAIR)
        self.pace.stir()
        self._errands.append(errand := _Errand(order))
        await errand.ended.wait()
        return errand.answer

    def _carry_out_orders(self) -> Iterator[tuple[Order, Receipt]]:
        while self._errands:
            errand = self._errands[0]
            try:
                errand.answer = Answer("done", carry_out(errand.order, self._window.runner))
                self._replica.count_change(routine=errand.order.action in ALARM_ACTIONS)
                self._window.journal.record("operator", errand.answer.text)
            except Refused as refusal:
                errand.answer = Answer("refused", str(refusal))
            self._errands.popleft().ended.set()
            order, done = errand.order, errand.answer.outcome == "done"
            yield order, Receipt(order.id, done, errand.answer.text, self._replica.changes)

    def problems(self) -> dict[str, str]:
        return {problem.key: problem.text for problem in self._standing().problems}

    def _standing(self) -> Standing:
        standing = self._window.standing()._replace(peer=None)
        found = tuple(each for each in diagnose(standing) if each.kind is not Kind.ARBITER_LOST)
        brief = replace(standing.brief, live=True, collisions=0)
        return standing._replace(brief=brief, problems=found)

    def status(self) -> dict[str, Any]:
        return pair_status(self._standing()) | {
            "failover_obstacles": [NO_PAIR],
            "failover_unknowns": [],
            "switchover_obstacles": [NO_PAIR],
        }
