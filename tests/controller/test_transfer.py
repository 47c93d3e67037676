import random

import pytest
from msgspec import msgpack

from hotpair.controller import transfer
from hotpair.controller.transfer import Piece, Receiver, Sender


class Path:
    """Loses, repeats and reorders."""

    def __init__(self, seed=0, loss=0.0):
        self.sender, self.receiver = Sender(0), Receiver()
        self.random, self.loss = random.Random(seed), loss
        self.now, self.sent, self.got = 0.0, [], []

    def lossy(self, items):
        kept = [item for item in items for _ in "12" if self.random.random() ** 2 >= self.loss]
        return self.random.sample(kept, len(kept)) if self.loss else items

    def offer(self, data):
        pieces = self.sender.offer(data, self.now)
        while pieces:
            assert len(pieces) <= transfer.WINDOW
            self.sent += pieces
            taken = [self.receiver.take(piece) for piece in self.lossy(pieces)]
            self.got += [whole for whole, _ in taken if whole is not None]
            tallies = self.lossy([tally for _, tally in taken if tally])
            pieces = [piece for tally in tallies for piece in self.sender.tally(tally, self.now)]
            if not pieces and self.sender.retry_at < float("inf"):
                self.now = self.sender.retry_at
                pieces = self.sender.retry(self.now)
        self.sender.confirm(self.receiver.have)


def floats(count, seed=0):
    chance = random.Random(seed)
    return [chance.random() for _ in range(count)]


@pytest.mark.parametrize("seed", range(5))
def test_a_full_state_arrives_whole_and_once_over_a_bad_path(seed):
    path, versions = Path(seed, loss=0.3), [msgpack.encode(floats(43_000, n)) for n in (1, 2)]
    for data in versions:
        path.offer(data)
    assert path.got == versions
    assert max(len(piece.data) for piece in path.sent) <= transfer.PIECE_BYTES


@pytest.mark.parametrize(
    "change",
    [
        lambda values: [*values[1:], 0.25],
        lambda values: [300, *values],
        lambda values: [0.5 if n % 1000 == 0 else value for n, value in enumerate(values)],
    ],
    ids=["a ring buffer turns", "all that follows shifts", "scattered"],
)
def test_only_what_has_changed_travels(change):
    path, values = Path(), floats(43_000)
    path.offer(msgpack.encode(values))
    path.sent.clear()
    path.offer(data := msgpack.encode(change(values)))
    assert (path.got[-1], len(path.sent)) == (data, 1)


def test_a_receiver_that_lacks_the_base_gets_the_next_version_whole():
    path, data = Path(), msgpack.encode(floats(50))
    path.offer(data)
    path.receiver = Receiver()
    path.offer(data + b"1"), path.offer(data + b"2")
    assert path.got == [data, data + b"2"]


def test_versions_offered_during_a_long_one_collapse_into_the_latest():
    path = Path()
    pieces = path.sender.offer(msgpack.encode(floats(1000)), 0)
    assert [path.sender.offer(b"version %d" % n, 0) for n in (2, 3)] == [[], []]
    *_, (_, tally) = map(path.receiver.take, pieces)
    (piece,) = path.sender.tally(tally, 0)
    assert path.receiver.take(piece)[0] == b"version 3"


def test_nonsense_and_old_versions_give_nothing():
    path = Path()
    path.offer(b"the first"), path.offer(b"the second")
    junk = Piece(0, 9, 0, 0, 1, 0, b"junk"), Piece(0, 10, 0, 0, 10**9, 0, b"")
    assert {path.receiver.take(piece)[0] for piece in (*path.sent, *junk)} == {None}
