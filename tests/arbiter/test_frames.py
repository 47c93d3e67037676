import hashlib
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hotpair.arbiter.framer import report_framer, status_framer
from hotpair.arbiter.frames import Report, Side, Status, can_carry, checksum, seal

STATUSES = [status for status in Status.every().values() if status.master]


def test_the_manuals_examples():
    assert Report(collisions=1).encode() == bytes.fromhex("01 01 39")
    status = Status(Side.A, faulty_b=True, right_block=True)
    assert status.encode() == bytes.fromhex("21 02 E6")
    assert status_framer().feed(bytes.fromhex("21 02 E6")) == [status]


def test_all_checksums():
    table = bytes(checksum(first, second) for first in range(256) for second in range(256))
    expected = "45b134730a77c3eabc85cdf29e5849eb40f40ddc7792b94a3b6e6c2954eec9b3"
    assert hashlib.sha256(table).hexdigest() == expected


def test_every_error_of_up_to_three_bits_is_caught():
    word = int.from_bytes(seal(0x21, 0x02))
    for bits in (c for count in (1, 2, 3) for c in combinations(range(24), count)):
        damaged = (word ^ sum(1 << bit for bit in bits)).to_bytes(3)
        assert seal(*damaged[:2]) != damaged


@pytest.mark.parametrize(
    ("report", "head"),
    [
        (Report(255, inhibit=True), "FF 03"),
        (Report(cycle_ms=100), "0A 05"),
        (Report(cycle_ms=2550), "FF 05"),
        (Report(cycle_ms=2600), "1A 0D"),
        (Report(cycle_ms=25500, inhibit=True), "FF 0F"),
    ],
)
def test_report_bits(report, head):
    assert report.encode()[:2] == bytes.fromhex(head)
    assert Report.every()[report.encode()] == report


@pytest.mark.parametrize(
    ("head", "status"),
    [
        ("04 00", Status(Side.B)),
        ("0C 00", Status(Side.B, faulty_a=True)),
        ("01 01", Status(Side.A, manual=True)),
        ("01 04", Status(Side.A, locked=True)),
        ("05 00", Status(None)),
        ("00 00", Status(None)),
    ],
)
def test_status_bits(head, status):
    assert Status.every()[seal(*bytes.fromhex(head))] == status


@pytest.mark.parametrize("cycle_ms", [0, -10, 5, 105, 2560, 25600])
def test_cycle_times_that_no_frame_carries(cycle_ms):
    assert not can_carry(cycle_ms)
    with pytest.raises(ValueError, match="cannot carry"):
        Report(cycle_ms=cycle_ms).encode()


def test_a_report_without_the_watchdog_bit_is_damaged():
    assert report_framer().feed(seal(0, 0)) == [None]


def test_a_window_across_two_frames_never_names_the_other_side():
    framer = status_framer()
    framer.feed(bytes.fromhex("21 04 04"))
    stream = bytes.fromhex("04  01 05 85  01 05 85  01 05 85")  # "21 04" was lost
    found = [status for byte in stream for status in framer.feed(bytes([byte]))]
    assert {status.master for status in found if status} == {Side.A}
    assert found[-1] == Status(Side.A, manual=True, locked=True)


@pytest.mark.parametrize("lost", [1, 2])
def test_no_slip_between_any_two_statuses_invents_a_third(lost):
    for first in STATUSES:
        for second in STATUSES:
            framer = status_framer()
            found = framer.feed(first.encode() * 2 + first.encode()[lost:] + second.encode() * 4)
            assert set(found) <= {first, second, None}
            assert found[-1] == second


@pytest.mark.parametrize("offset", [0, 1, 2])
def test_a_repeated_frame_is_found_from_any_offset(offset):
    found = status_framer().feed((bytes.fromhex("09 01 58") * 5)[offset:])
    assert set(found) - {None} == {Status(Side.A, faulty_a=True, manual=True)}


@given(st.lists(st.sampled_from(STATUSES), min_size=1), st.integers(1, 7))
def test_a_clean_stream_comes_through_in_any_batches(statuses, size):
    statuses += [Status(Side.A)]
    stream, framer = b"".join(status.encode() for status in statuses), status_framer()
    batches = (stream[start : start + size] for start in range(0, len(stream), size))
    assert [status for batch in batches for status in framer.feed(batch)] == statuses


@given(st.binary(max_size=300), st.integers(0, 255))
def test_both_framers_recover_from_any_noise(noise, collisions):
    for framer, frame in ((status_framer(), Status(Side.B)), (report_framer(), Report(collisions))):
        assert framer.feed(noise + frame.encode() * 5)[-1] == frame
        assert len(framer._recent) <= 6
