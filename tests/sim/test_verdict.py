import pytest

from hotpair.arbiter.frames import Side
from hotpair.sim import verdict
from hotpair.sim.wiring import Transmission


@pytest.mark.parametrize(
    ("writers", "offences"), [("AABBAA", []), ("AABBAB", [0.05]), ("AABABA", [0.03, 0.04, 0.05])]
)
def test_a_short_turn_is_in_order_only_if_the_arbiter_took_it_back(writers, offences):
    sent = [Transmission(n / 100, Side(w), "bus", b"", True, False) for n, w in enumerate(writers)]
    named = [(-1, Side.A), (0.015, Side.B), (0.035, Side.A)]
    assert verdict.overlaps(sent, 0.2, named) == offences
    assert verdict.overlaps(sent, 0.2)
