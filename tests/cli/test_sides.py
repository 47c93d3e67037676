"""What a change reports when the first side leaves a doubt."""

import pytest

from hotpair.cli import main, sides
from hotpair.panel.client import Denied, Rejected, Unreachable

DONE = {"outcome": "done", "text": "made", "warnings": []}
REFUSED = DONE | {"outcome": "refused"}


class Side:
    def __init__(self, letter, answer, ids):
        self.letter, self.answer, self.ids = letter, answer, ids

    def get(self, path):
        return {"side": self.letter, "master": "A", "cycle_ms": 100}

    def post(self, path, order, timeout_s):
        self.ids.add(order["id"])
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


@pytest.mark.parametrize(
    ("first", "second", "code"),
    [
        (Unreachable("silence"), DONE, 0),
        (Unreachable("silence"), REFUSED, 3),
        (Unreachable("silence"), Denied("revoked here", 401), 3),
        (Rejected("an internal error", 500), REFUSED, 3),
        (Denied("revoked here", 401), DONE, 2),
    ],
)
def test_refused_is_said_only_if_nothing_can_have_changed(monkeypatch, first, second, code):
    ids = set()
    pair = [Side("A", first, ids), Side("B", second, ids)]
    monkeypatch.setattr(sides, "clients", lambda *_, **__: pair)
    assert main(["release", "plant.toml"]) == code
    assert len(ids) == 1
