"""The rules hold in every reachable state, and taking any one away is caught."""

import inspect

import pytest
from authority_model import SAFE, UNSAFE, Model, World

from hotpair.arbiter.frames import Side, Status
from hotpair.controller import authority
from hotpair.controller.authority import Authority, Claim


@pytest.mark.parametrize("name", SAFE)
def test_never_two_writers(name):
    result = Model(SAFE[name]).search()
    assert result.two_writers is None
    assert result.writers == {0, 1}


@pytest.mark.parametrize("name", UNSAFE)
def test_the_documented_unsafe_combinations_are_real(name):
    assert Model(UNSAFE[name]).search().two_writers


def without(rule, replacement):
    source, namespace = inspect.getsource(authority), {"__name__": "mutant"}
    assert source.count(rule) == 1
    exec(source.replace(rule, replacement), namespace)
    return namespace["Authority"]


# Each world here is one of the safe ones, or has fewer faults than one.
ONE_CABLE = SAFE["any fault of one arbiter cable"]
PEER = World(mute="A", deaf="A", peer=True, backlog=0)
PEER_READ_LATE = World(mute="", peer=True, backlog=1)
MUTANTS = {
    "the lease runs from the report": ("self._extend(asked_at)", "self._extend(now)", ONE_CABLE),
    "from the earliest report": (
        "if self._asked_at is None:",
        "if True:",
        World(deaf="AB", backlog=1),
    ),
    "less a margin": ("lease_s - margin_s", "lease_s", World(3, 1, 1, mute="A", deaf="A")),
    "a new master waits": ("max(now, self._last_sign + self.other_lease_s)", "now", ONE_CABLE),
    "in full unless the other is faulty": ("not status.faulty(self.side.other) or ", "", ONE_CABLE),
    "and in manual mode": (" or status.manual", "", SAFE["that in manual mode"]),
    "a lapse calls for a new wait": (
        "now >= self._arbiter_lease_until",
        "not self.named",
        ONE_CABLE,
    ),
    "even if grants bridged it": (
        "now >= self._arbiter_lease_until",
        "now >= self.closes_at",
        PEER._replace(mute="", deaf="AB"),
    ),
    "damaged bytes are a sign": (
        'other side."""\n        self._last_sign = now',
        'other side."""',
        SAFE["both cables lose reports and damage statuses"],
    ),
    "a start is a sign": ("self._last_sign = now  #", "self._last_sign = -9  #", ONE_CABLE),
    "a grant or the other's naming is a sign": (
        "-math.inf\n        self._last_sign = now\n",
        "-math.inf\n",
        ONE_CABLE,
    ),
    "a side that grants lets go": ("self.release(now)\n        return True", "return True", PEER),
    "a grant runs from the claim": ("self._extend(claimed_at)", "self._extend(now)", PEER),
    "a grant makes no master": ("if self.named and turn", "if turn", PEER),
    "a grant is for one turn": ("turn == self._turn and ", "", PEER_READ_LATE),
}


@pytest.mark.parametrize("rule", MUTANTS)
def test_every_rule_is_needed(rule):
    *change, world = MUTANTS[rule]
    assert Model(world, without(*change)).search().two_writers


def test_the_link_must_be_drained_before_a_report():
    assert Model(ONE_CABLE._replace(drains=False)).search().two_writers


def test_a_takeover_by_the_numbers():
    b = Authority(Side.B, lease_s=200, margin_s=20, now=0)
    b.status(Status(Side.A), now=1000)
    b.reported(1100), b.reported(1190)
    b.status(Status(Side.B, faulty_a=True), now=1195)
    assert (b.opens_at, b.closes_at) == (1200, 1280)
    b.status(Status(None), now=1210)
    assert b.may_write(1279)
    b.status(Status(Side.A), now=1220)
    assert not b.may_write(1220)


def test_the_side_named_later_keeps_its_claim():
    a = Authority(Side.A, 200, 20, 0)
    a.status(Status(Side.A), now=1000)
    assert not a.consider(Claim(named_s_ago=60, turn=1), now=1050)
    assert a.consider(Claim(named_s_ago=10, turn=1), now=1050)
    assert a.claim(1050) is None
