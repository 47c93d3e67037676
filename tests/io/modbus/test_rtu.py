import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hotpair.io.bus.dialect import Kind
from hotpair.io.modbus.rtu import RtuFramer, crc

REQUEST, REPLY = Kind.REQUEST, Kind.REPLY
batches = st.integers(1, 20)
strays = st.sampled_from([b"", b"\x00", b"\xff"])


def rtu(text):
    return bytes.fromhex(text) + crc(bytes.fromhex(text))


def heard(framer, stream, size=99):
    chunks = (stream[at : at + size] for at in range(0, len(stream), size))
    return [(frame.kind, frame.data) for chunk in chunks for frame in framer.feed(chunk)]


def ask(framer, request, stream, size=99):
    framer.reset()
    framer.sent(request)
    return heard(framer, stream, size)


READ, ANSWER = rtu("01 04 0000 0001"), rtu("01 04 02 0007")
SWITCH_ON = rtu("01 05 0003 FF00")
FLOAT = next(
    reply
    for tenths in range(200, 2000)
    if crc((reply := rtu("01 04 04" + struct.pack("!f", tenths / 10).hex()))[:8]) == b"\0\0"
)
LONG_READ = next(
    r for n in range(256) if (r := rtu(f"{1 + n % 247:02x} 03 02{n:02x} 0001"))[7] == 0
)
AMBIGUOUS = {
    "24 inputs": (rtu("01 02 0000 0018"), rtu("01 02 03 00 00 05")),
    "one float in 256": (rtu("01 04 0000 0002"), FLOAT),
    "one register": (READ, rtu("01 04 02 0000")),
    "a request that begins like its reply": (LONG_READ, rtu(LONG_READ[:3].hex() + "1234")),
    "function 6": (rtu("01 06 0001 0003"),) * 2,
}


@given(batches, strays)
def test_a_listener_frames_published_examples_in_any_batches(size, stray):
    texts = (
        "11 03 006B 0003 7687",
        "11 03 06 AE41 5652 4340 49AD",
        "11 10 0001 0002 04 000A 0102 C6F0",
        "11 10 0001 0002 1298",
        "11 05 00AC FF00 4E8B",
        "11 05 00AC FF00 4E8B",
    )
    frames = [bytes.fromhex(text) for text in texts]
    expected = list(zip([REQUEST, REPLY] * 3, frames, strict=True))
    assert heard(RtuFramer(), stray.join([b"", *frames, b""]), size) == expected


@pytest.mark.parametrize("case", AMBIGUOUS)
@pytest.mark.parametrize("echoes", [False, True])
def test_a_reply_that_could_be_a_request_is_the_reply(case, echoes):
    request, reply = AMBIGUOUS[case]
    for size in (1, 3, 8, 99):
        for stray in (b"", b"\0"):
            master, listener = RtuFramer(), RtuFramer()
            ask(master, READ, READ * echoes + ANSWER)
            for _ in range(2):
                both = [(REQUEST, request), (REPLY, reply)]
                stream = request * echoes + reply + stray
                assert ask(master, request, stream, size) == both[not echoes :]
                assert heard(listener, request + reply + stray, size) == both


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_a_late_or_doubled_reply_is_no_rival(case):
    request, reply = AMBIGUOUS[case]
    framer, other = RtuFramer(), rtu("09 03 0000 0001")
    ask(framer, READ, ANSWER)
    assert ask(framer, request, b"") == []
    assert ask(framer, other, reply + b"\0" + reply) == [(REPLY, reply)] * 2


def test_an_echo_alone_acknowledges_nothing():
    framer = RtuFramer()
    assert ask(framer, SWITCH_ON, SWITCH_ON) == [(REQUEST, SWITCH_ON)]  # not yet known
    ask(framer, READ, READ)
    for _ in range(3):
        assert ask(framer, SWITCH_ON, SWITCH_ON) == [(REQUEST, SWITCH_ON)]
        ask(framer, READ, b"")


def test_a_listener_takes_a_retry_for_no_acknowledgement():
    framer = RtuFramer()
    for _ in range(3):
        assert heard(framer, SWITCH_ON) == [(REQUEST, SWITCH_ON)]
        framer.reset()


@pytest.mark.parametrize("rival", [READ, SWITCH_ON, rtu("02 10 0000 0001 02 0001")])
def test_a_real_rival_is_still_heard(rival):
    framer = RtuFramer()
    ask(framer, READ, ANSWER)
    assert heard(framer, rival) == [(REQUEST, rival)]


def test_a_reply_of_the_wrong_length_is_a_reply_and_not_noise():
    wrong = rtu("01 04 04 0007 0000")
    assert ask(RtuFramer(), READ, wrong) == [(REPLY, wrong)]


@given(st.binary(max_size=600), batches)
def test_noise_is_never_hoarded(noise, size):
    framer = RtuFramer()
    frames = ask(framer, READ, noise + b"\x07" * 270, size)
    assert all(crc(data) == b"\0\0" for kind, data in frames if kind is not Kind.NOISE)
    assert len(framer._buffer) < 2
