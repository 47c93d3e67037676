"""The examples of the Modbus Application Protocol V1.1b3, byte for byte."""

import pytest
from exchanges import make

from hotpair.io import BadReply, Modbus
from hotpair.io.device.scan import NoAnswer


def point(table, address, **more):
    return {"table": table, "address": address, **more}


def reply_to(request, pdu):
    body = bytes.fromhex("01" + pdu)
    return request[:4] + len(body).to_bytes(2) + body


def play(unit, requests, *exchanges):
    ok = None
    for asked, answer in exchanges:
        request = requests.send(ok)
        assert request[2:] == reply_to(bytes(4), asked)[2:]
        unit.hear(request, reply_to(request, answer))
        ok = True
    with pytest.raises(StopIteration):
        requests.send(ok)


def test_reads():
    points = {f"c{n}": point("coil", n - 1) for n in range(20, 39)}
    points |= {f"d{n}": point("discrete", n - 1) for n in range(197, 219)}
    points |= {f"r{n}": point("holding", n - 1) for n in (108, 109, 110)}
    unit = make(Modbus, points=points | {"i9": point("input", 8, scale=0.5)})
    play(
        unit,
        unit.scan(),
        ("01 0013 0013", "01 03 CD6B05"),
        ("02 00C4 0016", "02 03 ACDB35"),
        ("03 006B 0003", "03 06 022B 0000 0064"),
        ("04 0008 0001", "04 02 000A"),
    )
    assert "".join(str(+getattr(unit, f"c{n}").value) for n in range(27, 19, -1)) == "11001101"
    assert "".join(str(+getattr(unit, f"d{n}").value) for n in range(218, 212, -1)) == "110101"
    assert (unit.r108.value, unit.r110.value, unit.i9.value) == (555, 100, 5)


def test_group_writes():
    points = {f"c{n}": point("coil", n - 1, output=True) for n in range(20, 30)}
    points |= {f"r{n}": point("holding", n - 1, output=True) for n in (2, 3)}
    unit = make(Modbus, points=points)
    play(unit, unit.scan(), ("01 0013 000A", "01 02 3202"), ("03 0001 0002", "03 04 0000 0000"))
    for n, bit in zip(range(20, 30), "1011001110", strict=True):
        setattr(unit, f"c{n}", bit == "1")
    unit.r2, unit.r3 = 0x000A, 0x0102
    unit.image.publish()
    play(
        unit,
        unit.deliver_due(),
        ("0F 0013 000A 02 CD01", "0F 0013 000A"),
        ("10 0001 0002 04 000A 0102", "10 0001 0002"),
    )


def test_single_writes():
    points = {"c173": point("coil", 172, output=True), "r2": point("holding", 1, output=True)}
    unit = make(Modbus, points=points, single_writes=True)
    play(unit, unit.scan(), ("01 00AC 0001", "01 01 00"), ("03 0001 0001", "03 02 0000"))
    for name, value, wire in (("c173", True, "05 00AC FF00"), ("r2", 3, "06 0001 0003")):
        setattr(unit, name, value)
        unit.image.publish()
        play(unit, unit.deliver_due(), (wire, wire))
        unit.image.found({name: value})  # as the next scan would


@pytest.mark.parametrize(
    ("code", "qualities"), [("02", ["good", "good", "bad"]), ("04", ["bad", "bad", "bad"])]
)
def test_only_a_device_failure_spoils_a_live_value_at_once(code, qualities):
    unit = make(Modbus, points={"p": point("input", 0)})
    play(unit, unit.scan(), ("04 0000 0001", "04 02 0007"))
    for quality in qualities:
        play(unit, unit.scan(), ("04 0000 0001", f"84 {code}"))
        assert (unit.p.last, unit.p.quality) == (7, quality)
        assert unit.problem.startswith("function 4 at address 0 (p): ")


@pytest.mark.parametrize(
    ("answer", "error", "why"),
    [
        ("84 06", NoAnswer, "busy"),
        ("84 0B", NoAnswer, "gateway gets no reply"),
        ("03 02 0007", BadReply, "answered with function 3"),
        ("04 04 0007 0000", BadReply, "with 4 bytes, not 2"),
        ("04 01 0007", BadReply, "wrong byte count"),
        ("04", BadReply, "with 0 bytes"),
    ],
)
def test_nothing_is_taken_from_what_is_no_answer(answer, error, why):
    unit = make(Modbus, points={"p": point("input", 0)})
    with pytest.raises(error, match=why):
        play(unit, unit.scan(), ("04 0000 0001", answer))
    assert unit.p.quality == "unknown"


def test_many_points_take_few_requests():
    points = {f"p{n}": point("input", 3 * n, type="float32") for n in range(100)}
    unit = make(Modbus, points=points, read_gap=1)
    assert unit.scan_sizes() == [(8, 255), (8, 255), (8, 99)]


def test_two_reads_never_share_a_transaction_whatever_each_side_has_sent():
    unit = make(Modbus, points={f"p{n}": point("input", 9 * n) for n in range(7)})
    asked_by = {}
    for _ in range(5000):
        scan = unit.scan()
        for request in [next(scan)] + [scan.send(True) for _ in range(6)]:
            assert asked_by.setdefault(request[:2], request[7:]) == request[7:]
    assert len(asked_by) > 30_000  # and a late reply has long to wait for its number


def test_an_urgent_write_within_a_scan_does_not_hide_a_refused_read():
    points = {"a": point("input", 0), "b": point("input", 1)}
    unit = make(Modbus, points=points | {"on": point("coil", 0, output=True, write_only=True)})
    scan = unit.scan()
    request = next(scan)
    unit.hear(request, reply_to(request, "84 02"))
    unit.on = False
    unit.image.publish()
    play(unit, unit.deliver_due(), ("0F 0000 0001 01 00", "0F 0000 0001"))
    assert scan.send(True)[7:] == bytes.fromhex("04 0000 0001")
