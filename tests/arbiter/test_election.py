import pytest
from hypothesis import given
from hypothesis import strategies as st

from hotpair.arbiter.election import Block, Election
from hotpair.arbiter.frames import Report, Side, Status
from hotpair.errors import Refused

A, B = Side


class Unit:
    def __init__(self, master=None, manual=False, boot=True):
        self.now = 0.0
        self.election = Election(self.now, master, manual)
        while boot and not self.round():
            pass

    def send(self, side, collisions=0, **more):
        return self.election.receive(side, Report(collisions, **more), self.now)

    def wait(self, seconds):
        self.now += seconds
        return self.election.tick(self.now)

    def round(self, a=0, b=0, inhibit=False):
        self.wait(0.125)
        early = self.send(A, a)
        return self.send(B, b, inhibit=inhibit) or early

    def rounds_until(self, side, a, b):
        return next((n for n in range(1, 300) if self.round(a, b).master is side), None)


@pytest.mark.parametrize(
    ("difference", "rounds"),
    [(1, 64), (2, 32), (3, 22), (4, 16), (8, 8), (16, 4), (32, 3), (64, 1), (126, 1), (0, None)],
)
def test_table_4(difference, rounds):
    assert Unit().rounds_until(B, 10 + difference, 10) == rounds


def test_a_difference_of_127_switches_on_that_frame():
    assert Unit().send(A, 127) == Status(B, locked=True)


def test_a_changing_difference_adds_up_and_an_even_round_resets_it():
    unit = Unit()
    assert [unit.round(16).master for _ in range(3)] == [A] * 3
    unit.round(0)
    assert [unit.round(d).master for d in (16, 16, 8, 8, 8, 8)] == [A] * 5 + [B]


def test_a_cycle_time_frame_completes_a_round_and_keeps_the_count():
    unit = Unit()
    unit.round(32), unit.round(32)
    assert unit.send(A, cycle_ms=100) is None
    assert unit.send(B).master is B


def test_power_up_is_silent_for_three_seconds_and_prefers_a():
    unit = Unit(boot=False)
    assert [unit.round(5, 0) for _ in range(23)] == [None] * 23
    assert unit.round(5, 0) == Status(A)


def test_b_is_first_master_if_a_is_not_there():
    unit = Unit(boot=False)
    unit.wait(3)
    assert unit.send(B) == Status(B, faulty_a=True)


def test_a_remembered_master_and_mode_hold():
    assert Unit(B, manual=True).round() == Status(B, manual=True)


@pytest.mark.parametrize(("cycle_ms", "timeout_s"), [(None, 1.0), (200, 0.4), (3000, 6.0)])
def test_the_timeout_is_twice_the_cycle(cycle_ms, timeout_s):
    unit = Unit()
    unit.send(B, cycle_ms=25500), unit.send(A, cycle_ms=cycle_ms)
    assert unit.wait(timeout_s - 0.001) is None
    assert unit.wait(0.002) == Status(B, faulty_a=True, locked=True)
    assert unit.send(B, 200).master is B  # each frame is now a round


def test_the_third_damaged_frame_in_a_row_is_a_fault():
    unit = Unit()
    for _ in range(2):
        assert [unit.election.receive(A, None, unit.now) for _ in range(2)] == [None, None]
        assert unit.round() == Status(A)
    damaged = [unit.election.receive(A, None, unit.now) for _ in range(3)]
    assert damaged == [None, None, Status(B, faulty_a=True, locked=True)]
    assert not unit.round().faulty_a


def test_twenty_seconds_pause_after_a_switch():
    unit = Unit()
    unit.send(A, 200)
    assert unit.rounds_until(A, 0, 200) == 20 * 8


def test_an_inhibit_holds_and_is_followed_by_five_seconds():
    unit = Unit()
    unit.round(inhibit=True)
    assert {unit.round(200, inhibit=True) for _ in range(300)} == {Status(A, locked=True)}
    assert unit.rounds_until(B, 200, 0) == 5 * 8 + 1


def test_losing_the_master_overrides_an_inhibit_and_a_pause():
    unit = Unit()
    unit.send(A, 200)
    unit.send(B, cycle_ms=50, inhibit=True)
    assert unit.wait(0.125) == Status(A, faulty_b=True, locked=True)


def test_manual_mode():
    unit = Unit()
    with pytest.raises(Refused, match="manual mode only"):
        unit.election.choose(B, unit.now)
    unit.election.set_manual(True, unit.now)
    assert unit.round(255, inhibit=True).master is A
    assert unit.election.choose(B, unit.now) == Status(B, manual=True, locked=True)
    unit.send(B, cycle_ms=10)
    unit.wait(0.125)
    assert unit.send(A) == Status(B, faulty_b=True, manual=True, locked=True)
    assert unit.election.set_manual(False, unit.now).master is A


def test_the_active_button_changes_block_and_pauses():
    unit = Unit()
    unit.election.change_block(unit.now)
    assert unit.round() == Status(A, right_block=True, locked=True)
    with pytest.raises(Refused, match="still starting"):
        unit.election.change_block(unit.now)
    assert unit.rounds_until(B, 200, 0) == 20 * 8 - 1


def test_the_backup_block_takes_over_and_none_is_silence():
    unit = Unit()
    unit.election.power(Block.LEFT, False, unit.now)
    assert unit.round().right_block
    unit.election.power(Block.RIGHT, False, unit.now)
    assert unit.round() is None
    unit.election.power(Block.LEFT, True, unit.now)
    assert [bool(unit.round()) for _ in range(24)] == [False] * 23 + [True]


reports = st.none() | st.builds(
    Report, st.integers(0, 255), st.sampled_from([None, 100]), st.booleans()
)


@given(st.lists(st.tuples(st.sampled_from(Side), reports, st.sampled_from([0, 0.05, 0.3, 7]))))
def test_whatever_is_reported_a_switch_goes_to_a_live_side_and_respects_the_pause(events):
    unit, master, switched_at = Unit(), A, -100
    for side, report, seconds in events:
        for status in (unit.wait(seconds), unit.election.receive(side, report, unit.now)):
            if status:
                assert not status.faulty(status.master)
            if status and status.master is not master:
                assert status.faulty(master) or unit.now - switched_at >= 20 - 1e-9
                master, switched_at = status.master, unit.now
        assert unit.election.master is master  # no switch goes unannounced


def test_a_stalled_arbiter_excuses_a_silence_once():
    unit = Unit()
    for faulty in (False, True):
        unit.now += 5
        unit.election.excuse(unit.now)
        unit.wait(0)
        assert unit.election.links[A].faulty == faulty
