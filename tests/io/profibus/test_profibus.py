import random
from contextlib import suppress
from itertools import pairwise

import pytest
from profibus_bench import BUS, Bench, Side, pump_settings

from hotpair.errors import BadKey
from hotpair.io.bus.dialect import Frame, Kind
from hotpair.io.coolvac.driver import Coolvac
from hotpair.io.device.scan import BadReply
from hotpair.io.profibus.frames import DpFramer, Telegram, decode
from hotpair.io.profibus.master import Profibus, ProfibusSettings

h = bytes.fromhex
ACK = h("e5")
FIRST_DIAG = h("68 05 05 68 88 82 6d 3c 3e f1 16")
NOT_READY = h("68 0b 0b 68 82 88 08 3e 3c 02 05 00 ff 18 04 ae 16")
READY = h("68 0b 0b 68 82 88 08 3e 3c 00 04 00 02 18 04 ae 16")
# The requests are as pyprofibus 1.13 sent them, as master 2 to slave 8.
START_UP = [
    (FIRST_DIAG, NOT_READY),
    (h("68 0c 0c 68 88 82 5d 3d 3e 80 01 01 00 18 04 01 81 16"), ACK),
    (h("68 07 07 68 88 82 7d 3e 3e f3 f1 e7 16"), ACK),
    (h("68 05 05 68 88 82 5d 3c 3e e1 16"), READY),
]
STATUS = (h("10 08 02 49 53 16"), h("10 02 08 00 0a 16"))
READ_514 = (
    h("68 0f 0f 68 08 02 7d 12 02 00 00 00 00 00 00 08 00 00 00 a3 16"),
    h("68 0f 0f 68 02 08 08 12 02 00 00 00 00 03 e7 08 03 64 0c 8b 16"),
)
CONVERSATION = [STATUS, *START_UP, READ_514]


def diagnosis(data):
    return Telegram(2, 8, 0x08, h(data), 62, 60).encode()


def play(side, exchanges):
    scan = side.station.scan()
    for request, reply in exchanges:
        assert next(scan).hex(" ") == request.hex(" ")
        side.station.hear(request, reply)
    return scan


def test_the_start_up_is_byte_for_byte_that_of_an_independent_master():
    scan = play(Side([pump_settings()]), START_UP)
    assert decode(next(scan)) == Telegram(8, 2, 0x7D, h("0000 0000 00000000 0800 0000"))


def test_the_simulated_module_answers_the_recorded_conversation():
    bench = Bench()
    bench.module.lags, bench.simulator.pump.kelvin = False, [99.9, 12.0]
    for request, reply in CONVERSATION:
        assert bench.module.respond(request) == reply


@pytest.mark.parametrize("reply", [READY, h("a2 82 88 08 3e 3c 00 04 00 02 18 04 ae 16")])
def test_a_slave_that_is_ours_already_gets_no_parameters(reply):
    following = decode(next(play(Side([pump_settings()]), [(FIRST_DIAG, reply)])))
    assert (following.target_sap, following.function) == (None, 0x5D)


def test_retries_are_identical_and_then_the_count_starts_anew():
    bench = Bench().run(1)
    bench.loses_reply = lambda _: True
    bench.requests.clear()
    bench.run(0.1)
    assert bench.requests == [bench.requests[0]] * 3 + [FIRST_DIAG]
    bench.loses_reply = lambda _: False
    assert bench.run(1).module.parameterizations == 1


def test_new_data_never_reuses_a_count_bit_on_a_lossy_line():
    bench, chance = Bench(), random.Random(1)
    bench.loses_reply = lambda _: chance.random() < 0.3
    requests = bench.run(20).requests
    pairs = [(a, b) for a, b in pairwise(requests) if a != b]
    assert len(pairs) > 300
    assert all(b == FIRST_DIAG or (a[6] ^ b[6]) & 0x20 for a, b in pairs)
    assert bench.pump.temperature_2.value == 10.0


def test_a_restarted_module_is_set_up_again_and_its_pump_stays_cold():
    bench = Bench().run(3)
    bench.module.restart()
    bench.run(1)
    assert bench.module.parameterizations == 2
    assert bench.pump.ready.age_s < 0.1
    assert bench.words == [0x0800, 0x0C01] * 2  # it looks first, both times


def test_a_module_left_in_the_other_ppo_is_set_up_again():
    bench = Bench(ppo=6).run(1)
    bench.standby = Side([pump_settings(ppo=1)])
    bench.fail_over()
    assert bench.run(2).pump.temperature_1.value == 60.0


def test_a_reply_of_high_priority_has_the_diagnosis_read():
    side = Side([pump_settings()])
    scan = play(side, START_UP)
    side.station.hear(next(scan), Telegram(2, 8, 0x0A, bytes(12)).encode())
    assert decode(next(scan)).target_sap == 60


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        ("02 05 00 ff 80 b5", "ident number is 80B5, not 1804"),
        ("00 04 00 07 18 04", "locked to master 7"),
    ],
)
def test_a_slave_that_is_not_ours_is_named_and_left_alone(data, problem):
    side = Side([pump_settings()])
    scan = side.station.scan()
    with pytest.raises(BadReply):
        side.station.hear(next(scan), diagnosis(data))
    assert next(scan, None) is None
    assert problem in side.pump.problem


def test_a_refused_configuration_is_named_until_it_is_taken():
    bench = Bench()
    bench.simulator.inject("wrong_configuration")
    assert "refuses the configuration f3 f1" in bench.run(1).pump.problem
    assert bench.standby.pump.problem == bench.pump.problem
    bench.simulator.clear("wrong_configuration")
    assert bench.run(1).pump.ready.value
    assert bench.pump.problem == bench.standby.pump.problem == ""


def test_a_late_reply_is_not_taken_for_another():
    dialect = Profibus(BUS)
    assert dialect.answers(START_UP[1][0], Frame(Kind.REPLY, ACK))
    assert not dialect.answers(READ_514[0], Frame(Kind.REPLY, ACK))
    assert not dialect.answers(READ_514[0], Frame(Kind.REPLY, READ_514[1], 9))
    with pytest.raises(BadReply):
        Side([pump_settings()]).station.hear(READ_514[0], READY)


@pytest.mark.parametrize("keys", [{"baud": 38400}, {"parity": "none"}, {"stop_bits": 2}])
def test_a_line_that_is_not_profibus_is_refused(keys):
    with pytest.raises(BadKey, match=next(iter(keys))):
        ProfibusSettings(protocol="profibus", **keys)


@pytest.mark.parametrize(
    ("keys", "blamed"),
    [
        ({}, "pump"),
        ({"pump": 2, "ppo": 6}, "ppo"),
        ({"address": 2}, "address"),
        ({"address": 126}, "address"),
    ],
)
def test_devices_that_cannot_share_a_bus_are_refused(keys, blamed):
    devices = [Coolvac("a", pump_settings()), Coolvac("b", pump_settings(**keys))]
    with pytest.raises(BadKey, match=f"device.b.{blamed}:"):
        Profibus(BUS).stations(devices)


@pytest.mark.parametrize("batch", [1, 2, 7, 1000])
@pytest.mark.parametrize("idle", [b"", b"\x00\xff"])
def test_frames_are_the_same_however_bytes_are_batched(batch, idle):
    frames = [frame for exchange in CONVERSATION for frame in exchange]
    stream, framer = idle.join(frames), DpFramer()
    cut = [f for n in range(0, len(stream), batch) for f in framer.feed(stream[n : n + batch])]
    assert [frame.data for frame in cut] == frames
    assert [frame.kind for frame in cut] == [Kind.REQUEST, Kind.REPLY] * len(CONVERSATION)


def test_no_flipped_bit_makes_a_frame_with_an_address():
    for frame in (*READ_514, READY, *STATUS):
        for bit in range(8 * len(frame)):
            damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
            assert all(f.address is None for f in DpFramer().feed(damaged))


def test_the_framer_survives_any_bytes_and_finds_its_way_back():
    chance, framer = random.Random(2), DpFramer()
    pieces = [frame for exchange in CONVERSATION for frame in exchange]
    pieces += [h("68 f9 f9 68"), h("a2"), h("10"), h("68 03 03 68 88 82 6d 77 16")]
    for _ in range(300):
        for _ in range(10):
            piece = chance.choice(pieces)
            data = piece[: chance.randint(0, 25)] + chance.randbytes(chance.randrange(4))
            for frame in framer.feed(data):
                if frame.address is not None:
                    assert frame.address in decode(frame.data)[:2]
            assert len(framer._buffer) < 255
        assert framer.feed(bytes(255) + READY)[-1].data == READY


@pytest.mark.parametrize("keys", [{}, {"ppo": 6}, {"controller": "sc"}])
def test_any_well_framed_traffic_is_taken_or_rejected(keys):
    chance, bench = random.Random(3), Bench(**keys).run(1)
    station, pump, taken = bench.master.station, bench.pump, 0

    def payload(job):
        if chance.random() < 0.2:
            return chance.randbytes(chance.randrange(16))
        word = (0x0800 | chance.getrandbits(11)).to_bytes(2)
        value = chance.choice([chance.randbytes(4), h("7fc00000"), h("00000041")])
        head = (chance.getrandbits(3) << 12 | job[0]).to_bytes(2) + bytes([job[1], 0]) + value
        return word if "ppo" in keys else head + word + chance.randbytes(2)

    for _ in range(4000):
        job = chance.randint(510, 620), chance.choice([0, 0, 0, chance.getrandbits(8)])
        saps = chance.choice([(None, None)] * 5 + [(60, 62), (61, 62), (62, 62), (3, None)])
        request = Telegram(8, 2, chance.choice([0x5D, 0x7D]), payload(job), *saps).encode()
        code = chance.choice([8, 8, 8, chance.getrandbits(6)])
        reply = Telegram(2, 8, code, payload(job), *saps[::-1]).encode()
        bench.module.respond(request)
        with suppress(BadReply):
            station.hear(request, chance.choice([reply] * 9 + [ACK]))
            taken += 1
    assert taken > 1000
    assert len(pump._parameters._values) < 1500
    assert bench.run(3).pump.link_fault.age_s < 0.1
