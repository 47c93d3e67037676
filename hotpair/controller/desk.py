"""Takes operators' orders on either side, and answers once they are safe on both."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from msgspec import Struct, msgpack

from hotpair.controller import readiness
from hotpair.controller.handover import Reason
from hotpair.controller.messages import Order, Receipt
from hotpair.controller.orders import carry_out
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.controller.controller import Controller

MOST_PENDING = 16
MOST_ORDER_BYTES = 2048
PATIENCE_S = 4.0  # beyond a few cycles
OVERRIDABLE = ("state_loss", "cycle_mismatch")


class Answer(Struct, frozen=True):
    # "unconfirmed" may or may not have happened: send the same id again to find out.
    outcome: Literal["done", "refused", "unconfirmed"]
    text: str
    warnings: list[str] = []


class Desk:
    def __init__(self, controller: "Controller") -> None:
        self.forwarded: list[Order] = []  # by the other side, in its latest message
        self._c = controller
        self._pending: list[Order] = []

    def to_forward(self) -> list[Order]:
        return [order for order in self._pending if not self._receipt(order)]

    def _receipt(self, order: Order) -> Receipt | None:
        return next((r for r in self._c.replica.receipts if r.id == order.id), None)

    async def submit(self, order: Order) -> Answer:
        c, now = self._c, self._c.host.now()
        if refusal := self._refusal(order, now):
            return Answer("refused", refusal)
        deadline, was_master = now + PATIENCE_S + 5 * c.plant.lease_s, c.links.authority.named
        self._pending.append(order)
        try:
            await self._until(lambda: self._is_settled(order), deadline)
        finally:
            self._pending.remove(order)
        receipt = self._receipt(order)
        if receipt and not receipt.accepted:
            return Answer("refused", receipt.text)
        if not receipt or not self._is_settled(order):
            return Answer("unconfirmed", "the pair did not confirm it in time; check its status")
        if order.action == "switchover":
            return await self._await_switch(was_master, deadline)
        return Answer("done", receipt.text, self._warnings())

    def _refusal(self, order: Order, now: float) -> str | None:
        peer = self._c.links.peer.current(now)
        if len(self._pending) >= MOST_PENDING:
            return "too many changes are waiting; try again"
        try:
            if len(msgpack.encode(order)) > MOST_ORDER_BYTES:
                return f"an order is limited to {MOST_ORDER_BYTES} bytes"
        except (OverflowError, ValueError, RecursionError):
            return "the value is too large"
        if not self._c.links.authority.named and not peer:
            return "this side is not master and cannot reach one; ask the other side"
        return None

    async def _until(self, condition: Callable[[], bool], deadline: float) -> bool:
        host, waiter = self._c.host, self._c.host.waiter()
        while not condition() and host.now() < deadline:
            await waiter.wait(host.now() + min(0.02, self._c.plant.cycle_s))
        return condition()

    def _is_settled(self, order: Order) -> bool:
        """Refused, or else in the memory and on the disk of every side that is running."""
        c, now = self._c, self._c.host.now()
        if (receipt := self._receipt(order)) is None:
            return False
        if not receipt.accepted:
            return True
        peer = c.links.peer.current(now)
        if not peer and not order.anyway and not self._alone(now) and order.action != "switchover":
            return False
        return all(
            side.changes >= receipt.change
            and (side.stored is None or side.stored >= receipt.change)
            for side in (c.brief(now), peer)
            if side
        )

    def _alone(self, now: float) -> bool:
        status = self._c.links.arbiter.current(now)
        return bool(status and status.faulty(self._c.side.other))

    def _warnings(self) -> list[str]:
        c, now = self._c, self._c.host.now()
        sides = {c.side: c.brief(now), c.side.other: c.links.peer.current(now)}
        return [
            f"side {side} could not store it" if brief else f"side {side} does not have it yet"
            for side, brief in sides.items()
            if not brief or brief.stored is None
        ]

    async def _await_switch(self, was_master: bool, deadline: float) -> Answer:
        c = self._c
        new_master = c.side.other if was_master else c.side

        def switched() -> bool:
            if not was_master:
                return c.is_master
            peer = c.links.peer.current(c.host.now())
            return peer.master if peer else not c.links.authority.named

        if await self._until(switched, deadline):
            return Answer("done", f"side {new_master} is master")
        return Answer("unconfirmed", "the arbiter did not switch; check the pair's status")

    def carry_out_orders(self, now: float) -> None:
        """Runs on the master, between two steps."""
        still_wanted = self.forwarded[:MOST_PENDING] if self._c.links.peer.current(now) else []
        replica, orders = self._c.replica, self._pending + still_wanted
        self.forwarded = []
        for order in orders:
            if self._receipt(order):
                continue
            try:
                text = self._carry_out(order, now) + (f", by {order.by}" if order.by else "")
            except Refused as refusal:
                replica.receipts.append(
                    Receipt(order.id, False, str(refusal)[:500], replica.changes)
                )
                continue
            replica.changes += 1
            replica.warning = ""
            replica.receipts.append(Receipt(order.id, True, text[:500], replica.changes))
            self._c.journal.record("operator", text)

    def _carry_out(self, order: Order, now: float) -> str:
        c = self._c
        if order.action == "switchover":
            obstacles = readiness.switchover_obstacles(c, now)
            if reasons := [
                t for k, t in obstacles.items() if not (order.anyway and k in OVERRIDABLE)
            ]:
                raise Refused("no switchover: " + "; ".join(reasons))
            c.handover.want(Reason.ASKED, now)
            return f"switchover from {c.side} to {c.side.other}"
        if not (c.links.peer.current(now) or self._alone(now) or order.anyway):
            remedy = "mend the peer link" if c.links.has_peer else "give each side a `peer`"
            raise Refused(
                "the standby is running but cannot be told, so a failover would lose this change; "
                f"{remedy}, or repeat it with --anyway"
            )
        return carry_out(order, c.runner)
