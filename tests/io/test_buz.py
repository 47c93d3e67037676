import pytest
from exchanges import make, scan

from hotpair.io import Buz, Outcome
from hotpair.io.dcon import DconSettings
from hotpair.sim.buz import BuzSimulator

NAME = b"$01M\r", b"!01BUZ_Cd_N01\r"
UNLOADED, LOADING, LOADED, MANUAL, HALTED = b"9A0A", b"C421", b"6606", b"9A8A", b"C401"
LOAD = b"#010225D3\r"


def poll(flags, lock=b"0"):
    return b"#012" + lock + b"\r", b">" + flags + b"\r"


def ready(flags=UNLOADED):
    buz = make(Buz, hydrogen_lock=False)
    scan(buz, NAME, (b"$01F\r", b"!01v05\r"), poll(flags))
    buz.image.publish()
    buz.image.now += 1
    return buz


def test_the_manuals_examples_on_v3():
    buz, status, extra = make(Buz), (b"#012\r", b">C421\r"), (b"@01\r", b">4E\r")
    scan(buz, NAME, (b"$01F\r", b"!01v02\r"), status, extra)
    raised = {name for name in buz.image.inputs if buz.image.read(name).value}
    assert raised == {
        "loader_1_in",
        "loader_2_in",
        "loader_2_home",
        "shutter_open",
        "loading",
        "extra_input_3",
    }
    assert (buz.extra_output_1, buz.extra_output_4) == (False, True)
    buz.extra_output_1 = True
    buz.image.publish()
    scan(buz, status, extra, (b"@01F\r", b">\r"))


def test_a_load_runs_to_its_end_and_oscillation_follows():
    buz = ready()
    buz.load(0x25, 0xD3)
    scan(buz, poll(UNLOADED), (LOAD, b">\r"))
    for flags, outcome in ((UNLOADED, "pending"), (LOADING, "running"), (LOADED, "done")):
        scan(buz, poll(flags), after_s=1)
        assert buz.outcome == outcome
    buz.oscillate(0x77)
    scan(buz, poll(LOADED), (b"#01047777\r", b">\r"))
    scan(buz, poll(b"6616"))
    assert buz.outcome is Outcome.DONE
    buz.fall_back()
    scan(buz, poll(b"6616"), (b"#01010101\r", b">\r"))


@pytest.mark.parametrize(("flags", "again"), [(LOADING, []), (UNLOADED, [(LOAD, b">\r")])])
def test_with_no_acknowledgement_the_flags_decide_whether_to_send_again(flags, again):
    buz = ready()
    buz.load(0x25, 0xD3)
    scan(buz, poll(UNLOADED), (LOAD, None))
    scan(buz, poll(UNLOADED), after_s=1)  # too soon to tell
    scan(buz, poll(flags), *again, after_s=0.6)


def test_a_new_master_looks_before_it_sends():
    buz = ready()
    buz.load(0x25, 0xD3)
    buz.resume()
    scan(buz, poll(UNLOADED))
    scan(buz, poll(LOADING), after_s=0.4)
    assert buz.outcome is Outcome.RUNNING


@pytest.mark.parametrize(
    ("command", "flags", "outcome", "reason"),
    [
        ("load", MANUAL, "ignored", "manual mode"),
        ("oscillate", UNLOADED, "refused", "finished load"),
        ("unload", LOADING, "refused", "moving"),
    ],
)
def test_commands_that_cannot_work_are_not_sent(command, flags, outcome, reason):
    buz = ready(flags)
    getattr(buz, command)()
    scan(buz, poll(flags))
    assert buz.outcome == outcome
    assert reason in buz.reason


@pytest.mark.parametrize(
    ("reply", "later", "outcome"),
    [
        (b"?01\r", [], "refused"),
        (b">\r", [UNLOADED], "ignored"),
        (b">\r", [LOADING, HALTED], "interrupted"),
    ],
)
def test_commands_that_were_sent_and_failed(reply, later, outcome):
    buz = ready()
    buz.load(0x25, 0xD3)
    scan(buz, poll(UNLOADED), (LOAD, reply))
    buz.tick(2)
    for flags in later:
        scan(buz, poll(flags))
    assert buz.outcome == outcome


def test_the_hydrogen_lock_is_on_until_told_and_refuses_a_load():
    buz = make(Buz, firmware=5)
    scan(buz, NAME, poll(UNLOADED, b"1"))
    buz.load()
    buz.image.publish()
    scan(buz, poll(UNLOADED, b"1"), after_s=1)
    assert "hydrogen" in buz.reason
    buz.hydrogen_lock = False
    buz.image.publish()
    scan(buz, poll(UNLOADED, b"0"), poll(UNLOADED, b"0"))
    assert buz.delivery_of("hydrogen_lock").confirmed


def test_a_stop_is_sent_whatever_the_flags_say_and_is_done_only_when_they_could_show_it():
    buz, stop = ready(), (b"#01010101\r", b">\r")
    buz.load(0x25, 0xD3)
    scan(buz, poll(UNLOADED), (LOAD, b">\r"))
    buz.stop()
    scan(buz, poll(UNLOADED), stop)
    for flags, outcome in ((UNLOADED, "pending"), (LOADING, "pending"), (HALTED, "done")):
        buz.tick(0.6)
        scan(buz, poll(flags))
        assert buz.outcome == outcome


def test_a_stop_that_is_not_obeyed_is_repeated_and_named():
    buz = ready(LOADING)
    buz.stop()
    for _ in range(3):
        scan(buz, poll(LOADING), (b"#01010101\r", b">\r"))
        buz.tick(2)
    scan(buz, poll(LOADING))
    assert (buz.outcome, "goes on moving" in buz.problem) == ("ignored", True)


def test_a_stop_is_not_lost_to_a_command_that_follows_it_in_the_same_step():
    buz = ready(LOADING)
    buz.stop(), buz.unload(1, 1)
    scan(buz, poll(LOADING), (b"#01010101\r", b">\r"))
    buz.tick(2)
    scan(buz, poll(HALTED), (b"#01030101\r", b">\r"), after_s=2)


def test_a_command_from_disk_is_not_sent():
    buz = ready()
    buz.load()
    buz.restored()
    scan(buz, poll(UNLOADED))
    assert buz.outcome is Outcome.INTERRUPTED


def test_v3_names_the_lock_that_it_lacks_and_refuses_what_that_should_lock():
    buz, reads = make(Buz, firmware=3), ((b"#012\r", b">9A0A\r"), (b"@01\r", b">00\r"))
    buz.hydrogen_lock = True
    buz.load()
    buz.image.publish()
    scan(buz, NAME, *reads)
    assert (buz.outcome, buz.delivery_of("hydrogen_lock").reason) == ("refused", "unsupported")


@pytest.mark.parametrize("speed", [0, 256, 1.5])
def test_speeds(speed):
    with pytest.raises(ValueError, match="1 to 255"):
        make(Buz).load(speed)


def test_the_simulator_takes_the_manuals_seven_steps():
    unit, moves = BuzSimulator(make(Buz).settings, DconSettings(protocol="dcon")), []
    for command, finished in ((LOAD, LOADED), (b"#0103FFFF\r", UNLOADED)):
        assert unit.respond(command) == b">\r"
        while unit.operation:
            before = dict(unit.axes)
            unit.advance(0.05)
            moves += [
                f"{a}{'+' if p else '-'}"
                for a, p in unit.axes.items()
                if p != before[a] and p in (0, 1)
            ]
        assert unit.respond(b"#0120\r") == b">" + finished + b"\r"
    assert " ".join(moves[:7]) == "shutter+ stop_1+ loader_1+ stop_1- stop_2- loader_2+ shutter-"
    assert " ".join(moves[7:]) == "shutter+ loader_2- stop_2+ stop_1+ loader_1- stop_1- shutter-"
    assert unit.respond(b"@01\r") == b"?01\r"
