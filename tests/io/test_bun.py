import pytest
from exchanges import make, scan

from hotpair.io import BadReply, Bun, NotLive, Quality
from hotpair.io.dcon import DconSettings
from hotpair.sim.bun import BunSimulator

NAME = b"$01M\r", b"!01BUN_N01_v01\r"
TEMPERATURES = b">+1111.1+0222.2+0333.3+0444.4+0555.5 +0666.6+0777.7+0888.8"
READ = b"#012\r", TEMPERATURES + b"000080\r"
MAINS = b"#013\r", b">000080323232\r"
LIMITS = b"~011\r", b"> 30D4 32C8 31D5 00\r"


def test_the_manuals_examples():
    bun = make(Bun)
    scan(bun, NAME, READ, MAINS)
    assert [r.value for r in bun.temperatures] == [
        1111.1,
        222.2,
        333.3,
        444.4,
        555.5,
        666.6,
        777.7,
        888.8,
    ]
    assert (bun.contactor, bun.water.value, bun.mains_hz_3.value) == (True, False, 50)
    bun.power = tuple(count * 100 / 4095 for count in (0x2A6, 0x236, 0xF78))
    bun.image.publish()
    scan(bun, READ, LIMITS, (b"#01102A602360F7880\r", b">\r"))
    assert bun.overheat_limit_3.value == 1275.7
    bun.sound = bun.extra_output = True
    bun.fall_back()
    bun.image.publish()
    scan(bun, READ, (b"#01100000000000012\r", b">\r"))


@pytest.mark.parametrize(
    ("flags", "name", "spoiled"),
    [
        (b"010000", "module_lost", range(8)),
        *((b"%02X0000" % (2 << n), f"mains_fault_{n + 1}", []) for n in range(3)),
        *((b"00%02X00" % (1 << n), f"thermocouple_open_{n + 1}", [n]) for n in range(3)),
        *((b"00%02X00" % (8 << n), f"overheat_{n + 1}", []) for n in range(3)),
        (b"004000", "host_lost", []),
        (b"000004", "water", []),
        (b"000008", "contactor_closed", []),
        (b"000010", "extra_input", []),
    ],
)
def test_every_flag(flags, name, spoiled):
    bun = make(Bun)
    bun.hear(READ[0], TEMPERATURES + flags + b"\r")
    raised = {n for n in bun.image.inputs if bun.image.read(n).get(None) is True}
    assert raised == {name} | ({"tripped"} if flags.endswith(b"00") else set())
    assert [n for n, r in enumerate(bun.temperatures) if r.quality is Quality.BAD] == list(spoiled)


def test_an_over_range_input_is_no_value():
    bun = make(Bun)
    bun.hear(READ[0], READ[1].replace(b"+0444.4", b"+9999.9"))
    with pytest.raises(NotLive, match="temperature_4 is bad"):
        _ = bun.temperature_4.value


@pytest.mark.parametrize("reply", [b">\r", READ[1][:-2] + b"\r", READ[1].replace(b"2.2", b"2,2")])
def test_a_malformed_reply_leaves_nothing_behind(reply):
    bun = make(Bun)
    with pytest.raises(BadReply):
        bun.hear(READ[0], reply)
    assert bun.temperature_1.quality is Quality.UNKNOWN


IDLE = READ[0], TEMPERATURES + b"000004\r"
IDLE_MAINS = MAINS[0], b">000004323232\r"
SET_LIMITS = b"~01003E8044C04B000\r", b">\r"
AGREED = LIMITS[0], b">03E8044C04B000\r"


def wanting_limits():
    bun = make(Bun, overheat_c=[100, 110, 120])
    scan(bun, NAME, IDLE, LIMITS)  # one reading may have a damaged digit
    scan(bun, IDLE, LIMITS, SET_LIMITS)
    return bun


def test_limits_are_written_and_read_back_before_the_contactor_closes():
    bun = wanting_limits()
    bun.power, bun.contactor = (0, 0, 0), True
    bun.image.publish()
    scan(bun, IDLE, AGREED, (b"#01100000000000080\r", b">\r"))
    assert not bun.problem
    bun.hear(AGREED[0], b">03E9044C04B000\r")  # one damaged digit causes no write and no trip
    scan(bun, READ, AGREED)
    assert bun.delivery_of("contactor").confirmed


def test_limits_that_are_stored_otherwise_are_put_back_and_keep_the_contactor_off():
    bun, tenfold = wanting_limits(), (LIMITS[0], b">27102AF82EE000\r")
    for write in (SET_LIMITS, (b"~01030D432C831D500\r", b">\r")):
        scan(bun, IDLE, tenfold)
        scan(bun, IDLE, tenfold, write)
    scan(bun, IDLE, LIMITS)
    scan(bun, IDLE, LIMITS)
    bun.power, bun.contactor = (0, 0, 0), True
    bun.image.publish()
    scan(bun, IDLE, IDLE_MAINS, (b"#01100000000000000\r", b">\r"))
    assert "contactor stays off" in bun.problem
    assert bun.delivery_of("contactor").reason == "refused"


def test_a_running_heater_is_not_written_before_its_power_is_known():
    bun, running = make(Bun), (READ[0], TEMPERATURES + b"00008C\r")
    scan(bun, NAME, running, (MAINS[0], b">00008C323232\r"))
    bun.image.publish()
    scan(bun, running, LIMITS)


def test_a_unit_of_another_type_is_asked_nothing_but_its_name():
    bun = make(Bun)
    for _ in range(2):
        scan(bun, (NAME[0], b"!01BUZ_Cd_N01\r"))
    assert "'BUZ_Cd_N01', not a BUN" in bun.problem


def heating():
    unit = BunSimulator(make(Bun).settings, DconSettings(protocol="dcon"))
    assert unit.respond(b"#0110FFF0FFF0FFF80\r") == b">\r"
    return unit


def run(unit, seconds, polled=True):
    for _ in range(seconds * 20):
        unit.advance(0.05)
        if polled:
            unit.respond(b"$01M\r")


@pytest.mark.parametrize(
    ("fault", "still_on_s", "errors"),
    [("module_lost", 9, b"0100"), ("mains_2", None, b"0400"), ("thermocouple_open_3", 0, b"0004")],
)
def test_the_simulated_unit_trips(fault, still_on_s, errors):
    unit = heating()
    unit.inject(fault)
    run(unit, still_on_s or 0)
    assert unit.contactor_closed == (still_on_s is not None)
    run(unit, 2)
    assert unit.respond(b"#013\r")[1:7] == errors + b"84"


def test_the_simulated_unit_trips_on_overheat_and_without_a_host():
    unit = heating()
    unit.respond(b"~01003E803E803E800\r")
    run(unit, 8)
    assert unit.respond(b"#013\r")[1:7] == b"003884"
    unit = heating()
    run(unit, 19, polled=False)
    assert unit.contactor_closed
    run(unit, 2, polled=False)
    assert unit.respond(b"#013\r")[1:7] == b"004004"


def test_the_simulated_unit_refuses_and_moves():
    unit = heating()
    assert unit.respond(b"#01002A7015F00FD\r") == b"?01\r"
    assert unit.respond(b"%0102000600\r") == b"!02\r"
    assert (unit.respond(b"$01M\r"), unit.respond(b"$02M\r")) == (None, b"!02BUN_N01_v01\r")
