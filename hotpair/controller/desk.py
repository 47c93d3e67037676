"""Takes operators' orders on either side, and answers once they are safe on both."""

import zlib
from collections import deque
from collections.abc import Callable
from typing import Literal

from msgspec import Struct, msgpack

from hotpair.controller.messages import ALARM_ACTIONS, FIRST_ACTIONS, Order, Receipt
from hotpair.controller.orders import carry_out
from hotpair.controller.replica import RECEIPTS_KEPT, Replica
from hotpair.errors import Refused, valid_text
from hotpair.health import readiness
from hotpair.health.journal import Journal
from hotpair.health.standing import Standing
from hotpair.host.machine import Host
from hotpair.program.runner import Runner

MOST_PENDING = 16
MOST_ORDER_BYTES = 64 * 1024
FIRST_ORDER_BYTES = 2048  # the limit of peer protocol 1
PATIENCE_S = 4.0  # beyond a few cycles
OVERRIDABLE = ("state_loss", "cycle_mismatch")


class Answer(Struct, frozen=True):
    # "unconfirmed" may or may not have happened: send the same id again to find out.
    outcome: Literal["done", "refused", "unconfirmed"]
    text: str
    warnings: list[str] = []


def _digest(order: Order) -> int:
    content = msgpack.encode([order.action, order.name, order.value], order="deterministic")
    return 1 + zlib.crc32(content)


def _alone(s: Standing) -> bool:
    return bool(s.arbiter.status and s.arbiter.status.faulty(s.side.other))


def _warnings(s: Standing) -> list[str]:
    return [
        f"side {side} could not store it" if brief else f"side {side} does not have it yet"
        for side, brief in {s.side: s.brief, s.side.other: s.other}.items()
        if not brief or brief.stored is None
    ]


class Desk:
    def __init__(
        self,
        host: Host,
        runner: Runner,
        replica: Replica,
        journal: Journal,
        standing: Callable[[], Standing],
    ) -> None:
        self.forwarded: list[Order] = []  # by the other side, in its latest message
        self._host = host
        self._runner = runner
        self._replica = replica
        self._journal = journal
        self._standing = standing
        self._pending: list[Order] = []
        self._ran: deque[str] = deque(maxlen=RECEIPTS_KEPT)  # ids of commands that ran on this side

    @property
    def has_work(self) -> bool:
        return bool(self._pending or self.forwarded)

    def to_forward(self) -> list[Order]:
        return [o for o in self._pending if not self._receipt(o) and o.id not in self._ran]

    def _receipt(self, order: Order) -> Receipt | None:
        return next((r for r in self._replica.receipts if r.id == order.id), None)

    async def submit(self, order: Order) -> Answer:
        before = self._standing()
        if refusal := self._refusal(order, before):
            return Answer("refused", refusal)
        deadline = before.now + PATIENCE_S + 10 * before.cycle_s
        self._pending.append(order)
        try:
            settled = await self._until(lambda s: self._is_settled(order, s), deadline)
        finally:
            self._pending.remove(order)
        receipt = self._receipt(order)
        if receipt and receipt.digest not in (0, _digest(order)):
            return Answer(
                "refused", f"the id {order.id!r} was used for another order; use a new one"
            )
        if not receipt and order.id in self._ran:
            text = "the master changed while it ran, so its changes were dropped; check the plant"
            return Answer("unconfirmed", text)
        if receipt and not receipt.accepted:
            return Answer("refused", receipt.text)
        if not receipt or not settled:
            return Answer("unconfirmed", "the pair did not confirm it in time; check its status")
        if order.action == "switchover":
            return await self._await_switch(before, deadline)
        return Answer("done", receipt.text, _warnings(self._standing()))

    def _refusal(self, order: Order, s: Standing) -> str | None:
        if len(self._pending) >= MOST_PENDING:
            return "too many changes are waiting; try again"
        try:
            size = len(msgpack.encode(order))
        except UnicodeEncodeError:
            return "its text is not valid Unicode"
        except (OverflowError, ValueError, RecursionError):
            return "the value is too large"
        if size > MOST_ORDER_BYTES:
            return f"an order is limited to {MOST_ORDER_BYTES} bytes"
        older_master = s.other and s.other.speaks == 1 and not s.arbiter.named
        if older_master and (order.action not in FIRST_ACTIONS or size > FIRST_ORDER_BYTES):
            return "the master runs an older hotpair, which does not take this; finish the upgrade"
        if not s.arbiter.named and not s.other:
            return "this side is not master and cannot reach one; ask the other side"
        return None

    async def _until(self, condition: Callable[[Standing], bool], deadline: float) -> bool:
        waiter = self._host.waiter()
        while not condition(s := self._standing()):
            if s.now >= deadline:
                return False
            await waiter.wait(s.now + min(0.02, s.cycle_s))
        return True

    def _is_settled(self, order: Order, s: Standing) -> bool:
        """Refused, or else in the memory and on the disk of every side that is running."""
        if (receipt := self._receipt(order)) is None:
            return False
        if not receipt.accepted or receipt.digest not in (0, _digest(order)):
            return True
        if not (s.other or order.anyway or _alone(s) or order.action == "switchover"):
            return False
        return all(
            side.changes >= receipt.change
            and side.tenure in (0, s.brief.tenure)  # or it would be counting another history's
            and (side.stored is None or side.stored >= receipt.change)
            for side in (s.brief, s.other)
            if side
        )

    async def _await_switch(self, before: Standing, deadline: float) -> Answer:
        was_master = before.arbiter.named

        def switched(s: Standing) -> bool:
            if not was_master:
                return s.brief.master
            return s.other.master if s.other else not s.arbiter.named

        if await self._until(switched, deadline):
            new_master = before.side.other if was_master else before.side
            return Answer("done", f"side {new_master} is master")
        return Answer("unconfirmed", "the arbiter did not switch; check the pair's status")

    def carry_out_orders(self, peer_is_heard: bool) -> list[tuple[Order, Receipt]]:
        """Runs on the master, between two steps."""
        orders = self._pending + (self.forwarded[:MOST_PENDING] if peer_is_heard else [])
        self.forwarded, done = [], []
        for order in orders:
            if not self._receipt(order) and order.id not in self._ran:
                self._replica.receipts.append(receipt := self._attempt(order))
                done.append((order, receipt))
        return done

    def _attempt(self, order: Order) -> Receipt:
        if order.action == "command":  # it may do more than change the state
            self._ran.append(order.id)
        try:
            text = valid_text(self._carry_out(order), 400) + (
                f", by {order.by}" if order.by else ""
            )
        except Refused as refusal:
            why = valid_text(str(refusal), 500)
            return Receipt(order.id, False, why, self._replica.changes, _digest(order))
        routine = order.action in ALARM_ACTIONS
        self._replica.count_change(routine)
        self._journal.record("operator", text)
        return Receipt(order.id, True, text, self._replica.changes, _digest(order), routine)

    def _carry_out(self, order: Order) -> str:
        s = self._standing()
        if order.action == "switchover":
            obstacles = readiness.switchover_obstacles(s)
            if reasons := [
                t for k, t in obstacles.items() if not (order.anyway and k in OVERRIDABLE)
            ]:
                raise Refused("no switchover: " + "; ".join(reasons))
            return f"switchover from {s.side} to {s.side.other}"
        if not (s.other or _alone(s) or order.anyway):
            remedy = "mend the peer link" if s.peer else "give each side a `peer`"
            raise Refused(
                "the standby is running but cannot be told, so a failover would lose this change; "
                f"{remedy}, or repeat it with --anyway"
            )
        return carry_out(order, self._runner)
