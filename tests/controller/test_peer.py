import pytest
from hypothesis import given
from hypothesis import strategies as st

from hotpair.arbiter.frames import Side
from hotpair.controller import peer
from hotpair.controller.authority import Claim
from hotpair.controller.messages import Message
from hotpair.controller.peer import PeerLink
from hotpair.health.brief import Brief

KEY = b"k" * 32


def link(side, run, key=KEY):
    return PeerLink(Side(side), key, run, 0.1)


def datagram(sender, now):
    (sealed,) = sender.seal(Message(brief=Brief(cycle_ms=100, program="p"), claim=Claim(0, 1)), now)
    return sealed


def acquainted():
    a, b = link("A", 1), link("B", 2)
    assert a.open(datagram(b, 0.0), 0.0) is None  # it echoes nothing, so it may be a recording
    return a, b


def test_a_message_counts_once():
    a, b = acquainted()
    sealed = datagram(a, 0.1)
    assert b.open(sealed, 0.1).claim == Claim(0, 1)
    assert b.open(sealed, 0.1) is None
    assert b.current(0.2)
    assert not b.current(1.0)


def test_late_overtaken_and_reflected_messages_are_dropped():
    a, b = acquainted()
    first, second, third = (datagram(a, 0.1) for _ in range(3))
    assert b.open(second, 0.1)
    assert [b.open(first, 0.1), b.open(third, 5.0), a.open(third, 0.1)] == [None] * 3


def test_a_recording_is_useless_after_either_side_restarts():
    a, b = acquainted()
    recorded = [datagram(a, 0.01), datagram(a, 0.02)]
    assert link("B", 3).open(recorded[0], 0.01) is None
    assert b.open(recorded[0], 0.01)
    restarted = link("A", 4)
    restarted.open(datagram(b, 0.03), 0.03)
    assert b.open(datagram(restarted, 0.04), 0.04)
    assert b.open(recorded[1], 0.05) is None


@pytest.mark.parametrize(
    ("sender", "reason"), [(link("A", 1, b"other"), "key"), (link("B", 1), "letter")]
)
def test_rejections_are_named(sender, reason):
    b = link("B", 2)
    assert b.open(datagram(sender, 0), 0) is None
    assert b.last_rejection == (reason, 0)


def test_another_version_is_named(monkeypatch):
    a, b = acquainted()
    with monkeypatch.context() as patch:
        patch.setattr(peer, "MESSAGE_VERSION", 3)
        sealed = datagram(a, 0)
    assert b.open(sealed, 0) is None
    assert b.rejected["version"] == 1


def test_every_damaged_byte_is_caught():
    a, b = acquainted()
    sealed = datagram(a, 0)
    for index in range(len(sealed)):
        assert b.open(sealed[:index] + bytes([sealed[index] ^ 1]) + sealed[index + 1 :], 0) is None
    assert b.rejected["key"] == len(sealed)


@given(st.lists(st.tuples(st.integers(0, 255), st.integers(0, 255), st.binary(max_size=60))))
def test_authentic_nonsense_is_dropped_and_nothing_piles_up(chunks):
    a, b = acquainted()
    for index, count, body in chunks:
        signed = peer._HEADER.pack(1, b"A", 1, 1, index % 14, count % 14) + body
        assert b.open(signed + a._tag(signed), 0) is None
        assert len(b._chunks) <= peer.MOST_CHUNKS
    datagram(a, 0)
    assert b.open(datagram(a, 0), 0)
