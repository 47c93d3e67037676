"""Explores every state that two real `Authority` objects can reach, in whole ticks of time.

Either side may at any moment report, drain its link, claim, restart or do nothing for any length
of time, which covers every pause and overrun. Claims and grants may be lost, or delayed without
limit. `World` switches the further faults on. Times are kept
relative to now and clipped where they stop mattering, so the search is finite and covers runs of
any length. Run this file for the large searches.
"""

import sys
from collections import deque
from functools import cache
from typing import NamedTuple

from hotpair.arbiter.frames import Side, Status
from hotpair.controller.authority import Authority, Claim

SIDES = (Side.A, Side.B)
DAMAGED = None


class World(NamedTuple):
    lease: int = 2  # also the arbiter's timeout
    delay: int = 0  # the longest that a status is under way; also the margin
    backlog: int = 2  # statuses that may wait unread
    peer: bool = False
    mute: str = "AB"  # sides whose reports may be lost or, if `hasty`, drowned in noise
    deaf: str = ""  # sides for which a status may vanish without trace
    damage: bool = False  # a status may arrive as damaged bytes
    hasty: bool = False  # statuses unasked, and faults by damaged frames before the timeout
    manual: bool = False
    quick_switches: bool = False  # no pause: two switches on purpose within one lease
    companion: str = ""  # sides whose death a companion may announce
    drains: bool = True  # False breaks the rule that the link is drained before a report


class Interned:
    """Equal values are one object, which makes a state quick to hash."""

    @staticmethod
    @cache
    def __new__(cls, *values):
        self = object.__new__(cls)
        vars(self).update(zip(cls.__annotations__, values, strict=True))
        return self

    def _replace(self, **changes):
        return type(self)(*(vars(self) | changes).values())


class Arbiter(Interned):
    master: int
    silent: tuple  # ticks since each side's last good frame; `lease` and over is faulty
    reported: tuple
    pause: int
    manual: bool
    short: tuple  # for each side: it goes by the companion's cycle time, so may fault it any time


class Node(Interned):
    fields: tuple  # of its authority
    inbox: tuple  # unread statuses, each with its age
    claim: tuple | None  # on its way: its age, and whether it is of the present turn
    grant: tuple | None  # the claim whose grant is on its way back


class Model:
    def __init__(self, world, authority=Authority):
        self.world, self.authority = world, authority
        self.call = cache(self._call)
        self.moves = cache(self._own_moves)
        self.arrivals = cache(self._arrivals)
        self.aged = cache(self._aged)
        self.claimed = cache(self._claimed)
        self.writes = cache(self._writes)
        self.heard = cache(self._heard)
        self.arbiter_moves = cache(self._arbiter_moves)

    # The real class, frozen into a tuple and thawed again

    def fresh(self, index):
        return self.authority(SIDES[index], self.world.lease, self.world.delay, 0)

    def freeze(self, authority, elapsed=0):
        def past(when):
            return max(when - elapsed, -self.world.lease)

        asked = authority._asked_at
        return (
            authority.named,
            max(authority.opens_at - elapsed, 0),
            max(authority.closes_at - elapsed, 0),
            None if asked is None else past(asked),
            past(authority._last_sign),
            max(authority._arbiter_lease_until - elapsed, 0),
        )

    def thaw(self, index, fields):
        a = self.fresh(index)
        a.named, a.opens_at, a.closes_at, a._asked_at, a._last_sign = fields[:5]
        a._arbiter_lease_until, a._named_at = fields[5], 0
        return a

    def _call(self, index, fields, method, *arguments):
        authority = self.thaw(index, fields)
        result = getattr(authority, method)(*arguments, 0)
        return self.freeze(authority), result, authority._turn != 0

    def read(self, index, node, count):
        fields, claim, grant = node.fields, node.claim, node.grant
        for status, _ in node.inbox[:count]:
            arguments = ("damaged",) if status is DAMAGED else ("status", status)
            fields, _, new_turn = self.call(index, fields, *arguments)
            if new_turn:
                claim, grant = claim and (claim[0], False), grant and (grant[0], False)
        return Node(fields, node.inbox[count:], claim, grant)

    # One side

    def _own_moves(self, index, node):
        """(label, node, whether a report goes out)"""
        side, moves = SIDES[index], []
        if node.inbox:
            moves.append((f"{side} reads a status", self.read(index, node, 1), False))
        arrived = sum(age > self.world.delay or not self.world.delay for _, age in node.inbox)
        drained = self.read(index, node, arrived if self.world.drains else 0)
        asking = drained._replace(fields=self.call(index, drained.fields, "reported")[0])
        moves.append((f"{side} reports", asking, True))
        if side in self.world.mute:
            moves.append((f"{side}'s report is lost", asking, False))
        moves.append((f"{side} restarts", self.restarted(index, node), False))
        if self.world.peer and node.fields[0]:
            moves.append((f"{side} claims", node._replace(claim=(0, True)), False))
        if node.grant is not None:
            age, current = node.grant
            fields = self.call(index, node.fields, "granted", current - 1, -age, 0)[0]
            moves.append((f"{side} gets a grant", node._replace(fields=fields, grant=None), False))
        return moves

    def restarted(self, index, node):
        """A companion is one too, as far as it goes: it only ever grants."""
        expired = node.claim and (self.world.lease, False)
        return Node(self.freeze(self.fresh(index)), (), expired, None)

    def _arrivals(self, index, node, status):
        kinds = [status, DAMAGED] if self.world.damage else [status]
        nodes = [node._replace(inbox=(*node.inbox, (kind, 0))) for kind in kinds]
        # A full inbox forces a read here; a side that is paused instead is the case `deaf`.
        nodes = [self.read(index, n, max(0, len(n.inbox) - self.world.backlog)) for n in nodes]
        return nodes + [node] * (SIDES[index] in self.world.deaf)

    def _aged(self, index, node):
        lease, delay = self.world.lease, self.world.delay

        def older(claim):
            return (claim[0] + 1, claim[1]) if claim[0] + 1 < lease else None

        return Node(
            self.freeze(self.thaw(index, node.fields), elapsed=1),
            tuple((status, min(age + 1, delay + 1) if delay else 0) for status, age in node.inbox),
            node.claim and (older(node.claim) or (lease, False)),
            node.grant and older(node.grant),
        )

    # The arbiter: the manual's rules, with collision counts left open

    def faulty(self, arbiter):
        return [silent >= self.world.lease for silent in arbiter.silent]

    def answer(self, arbiter):
        status = Status(SIDES[arbiter.master], *self.faulty(arbiter), manual=arbiter.manual)
        return arbiter._replace(reported=(False, False)), status

    def switch(self, arbiter):
        pause = 0 if self.world.quick_switches else 2 * self.world.lease + self.world.delay
        return self.answer(arbiter._replace(master=1 - arbiter.master, pause=pause))

    def decide(self, arbiter):
        faulty = self.faulty(arbiter)
        if all(faulty):
            return arbiter, None
        if faulty[arbiter.master] and not arbiter.manual:
            return self.switch(arbiter)
        if all(reported or lost for reported, lost in zip(arbiter.reported, faulty, strict=True)):
            return self.answer(arbiter)
        return arbiter, None

    def _heard(self, arbiter, index):
        """A restart's first frame puts the cycle time right, unless that one is lost."""
        mended = self._counted(arbiter._replace(short=_put(arbiter.short, index, False)), index)
        may_stay = arbiter.short[index] and SIDES[index] in self.world.mute
        return mended + (self._counted(arbiter, index) if may_stay else [])

    def _counted(self, arbiter, index):
        arbiter = arbiter._replace(
            silent=_put(arbiter.silent, index, 0), reported=_put(arbiter.reported, index, True)
        )
        outcomes = [self.decide(arbiter)]
        if not (arbiter.pause or arbiter.manual or any(self.faulty(arbiter))):
            outcomes.append(self.switch(arbiter))
        return outcomes

    def _arbiter_moves(self, arbiter):
        """(label, arbiter, status, whether a tick passes first)"""
        lease = self.world.lease
        silent = tuple(min(ticks + 1, lease) for ticks in arbiter.silent)
        reported = tuple(r and s < lease for r, s in zip(arbiter.reported, silent, strict=True))
        later = arbiter._replace(silent=silent, reported=reported, pause=max(0, arbiter.pause - 1))
        timed_out = self.faulty(later) != self.faulty(arbiter)
        moves = [("a tick passes", *(self.decide(later) if timed_out else (later, None)), True)]
        if self.world.hasty and not self.faulty(arbiter)[arbiter.master]:
            moves.append(("a status goes out unasked", *self.answer(arbiter), False))
            broken = arbiter._replace(
                silent=_put(arbiter.silent, arbiter.master, lease),
                reported=_put(arbiter.reported, arbiter.master, False),
            )
            noisy = SIDES[arbiter.master] in self.world.mute
            if noisy and (not arbiter.pause or self.world.quick_switches):
                moves.append(("noise faults the master", *self.decide(broken), False))
        for index in (0, 1):
            if arbiter.short[index] and not self.faulty(arbiter)[index]:
                lost = arbiter._replace(
                    silent=_put(arbiter.silent, index, lease),
                    reported=_put(arbiter.reported, index, False),
                )
                moves.append((f"{SIDES[index]} times out early", *self.decide(lost), False))
        if arbiter.manual and (not arbiter.pause or self.world.quick_switches):
            moves.append(("a master button is pressed", *self.switch(arbiter), False))
        return moves

    # The whole

    def broadcast(self, label, a, b, arbiter, status):
        if status is None:
            return [(label, (a, b, arbiter))]
        ends = self.arrivals(0, a, status), self.arrivals(1, b, status)
        return [((label, status), (x, y, arbiter)) for x in ends[0] for y in ends[1]]

    def _claimed(self, index, *nodes):
        """Ages only choose who yields, so let the other always yield."""
        node, other = nodes[index], nodes[1 - index]
        fields, grants, _ = self.call(1 - index, other.fields, "consider", Claim(-1, 0))
        grant = node.claim if grants and node.claim[0] < self.world.lease else node.grant
        nodes = _put(nodes, index, node._replace(claim=None, grant=grant))
        return _put(nodes, 1 - index, other._replace(fields=fields))

    def successors(self, state):
        *nodes, arbiter = state
        for index, node in enumerate(nodes):
            for label, moved, reports in self.moves(index, node):
                pair = _put(nodes, index, moved)
                for outcome in self.heard(arbiter, index) if reports else [(arbiter, None)]:
                    yield from self.broadcast(label, *pair, *outcome)
            if SIDES[index] in self.world.companion and self.writes(index, node):
                pair = _put(nodes, index, self.restarted(index, node))
                told = arbiter._replace(short=_put(arbiter.short, index, True))
                for outcome in self._counted(told, index):
                    yield from self.broadcast(f"{SIDES[index]}'s companion speaks", *pair, *outcome)
            if node.claim:
                yield f"{SIDES[1 - index]} grants", (*self.claimed(index, *nodes), arbiter)
        for label, moved, status, ticks in self.arbiter_moves(arbiter):
            pair = [self.aged(i, node) for i, node in enumerate(nodes)] if ticks else nodes
            yield from self.broadcast(label, *pair, moved, status)

    def _writes(self, index, node):
        return self.call(index, node.fields, "may_write")[1]

    def search(self):
        lease = self.world.lease
        arbiter = Arbiter(0, (lease, lease), (False, False), 0, self.world.manual, (False, False))
        start = (
            *(Node(self.freeze(self.fresh(index)), (), None, None) for index in (0, 1)),
            arbiter,
        )
        came_from, queue, writers = {start: None}, deque([start]), set()
        while queue:
            state = queue.popleft()
            for label, successor in self.successors(state):
                if successor not in came_from:
                    came_from[successor] = state, label
                    writing = [i for i in (0, 1) if self.writes(i, successor[i])]
                    writers.update(writing)
                    if len(writing) == 2:
                        return Result(len(came_from), _trace(came_from, successor), writers)
                    queue.append(successor)
        return Result(len(came_from), None, writers)


class Result(NamedTuple):
    states: int
    two_writers: list | None  # the shortest way there
    writers: set  # both, or the search proved nothing


def _put(items, index, item):
    return (item, items[1]) if index == 0 else (items[0], item)


def _trace(came_from, state):
    steps = []
    while came_from[state]:
        state, label = came_from[state]
        steps.append(
            label if isinstance(label, str) else f"{label[0]}: {label[1].encode().hex(' ')}"
        )
    return steps[::-1]


SAFE = {
    "any fault of one arbiter cable": World(mute="A", deaf="A", hasty=True, backlog=1),
    "the same in manual mode": World(mute="A", deaf="A", hasty=True, manual=True, backlog=1),
    "both cables lose reports and damage statuses": World(damage=True, hasty=True, backlog=0),
    "both cables lose anything, with prompt statuses and none unasked": World(deaf="AB", backlog=1),
    "that in manual mode": World(deaf="AB", manual=True, backlog=0),
    "no pause between switches, on sound cables": World(mute="", quick_switches=True, manual=True),
    "companions, and one bad cable": World(mute="A", deaf="A", companion="AB", backlog=0),
}
SAFE_AND_LARGE = {
    "one bad cable and late statuses": World(3, 1, 1, mute="A", deaf="A", hasty=True),
    "one bad cable and any peer link": World(mute="A", deaf="A", hasty=True, peer=True, backlog=0),
    "the same with statuses read late": World(mute="A", deaf="A", peer=True, backlog=1),
    "both cables lose anything, and any peer link": World(deaf="AB", peer=True, backlog=0),
    "companions, one bad cable and any peer link": World(
        mute="A", deaf="A", hasty=True, peer=True, companion="AB", backlog=0
    ),
    "damage on both cables, read late": World(damage=True, hasty=True, backlog=1),
}
UNSAFE = {
    "a status vanishes on each cable, and reports are lost": World(
        deaf="AB", hasty=True, backlog=0
    ),
    "the same with late statuses, and none unasked": World(3, 1, 1, deaf="AB"),
    "two switches within a lease, each missed by one side": World(
        mute="", deaf="AB", quick_switches=True, backlog=0
    ),
}

if __name__ == "__main__":
    wrong = 0
    for name, world in (SAFE | SAFE_AND_LARGE | UNSAFE).items():
        result = Model(world).search()
        wrong += bool(result.two_writers) != (name in UNSAFE)
        found = "; ".join(result.two_writers or ["one writer"])
        print(f"{name}: {result.states:,} states: {found}", flush=True)
    sys.exit(wrong)
