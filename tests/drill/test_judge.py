"""Each verdict passes a sound recording, and fails one that is spoiled in just that way."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hotpair.arbiter.frames import Side
from hotpair.drill.report.files import Report
from hotpair.drill.simulated.reference import busiest_moment
from hotpair.drill.verdict.evidence import Phase, Recording
from hotpair.drill.verdict.judge import Judge
from hotpair.plant.plant import Plant
from hotpair.sim.wiring import Transmission

COUNTER = Path(__file__).parents[1] / "plants/counter/plant.toml"


def write(recording, side, start, end=None, arrives=True):
    for tick in range(round(start * 20), round((end or start + 0.05) * 20)):
        recording.sent.append(Transmission(tick / 20, side, "field", b"#012\r", True, False))
        recording.reached["field"] += [tick / 20] * arrives
    recording.sent.sort()
    recording.reached["field"].sort()


def process(end):
    recording = Recording(lease_s=0.2, end=end, reached={"field": []})
    for second in range(end):
        recording.note_outputs(second, "heater", {"power": (second * 2.0,), "on": second > 1}, 5)
    recording.commands = {"loader": [(4.0, "load")]}
    return recording


@pytest.fixture
def reference():
    recording = process(40)
    write(recording, Side.A, 0, 40)
    return recording


def failover(resumes_at=5.3):
    recording = process(12)
    write(recording, Side.A, 0, 5)
    write(recording, Side.B, resumes_at, 12)
    recording.named = [(-1.0, Side.A), (5.2, Side.B)]
    recording.redundant = [(0.0, True), (5.2, False), (9.5, True)]
    recording.phases = [
        Phase("Run", 0, 5, "A", 0.3),
        Phase("Kill", 5, 8, "B", 0.7),
        Phase("Restart", 8, 12, "B", 0.3),
    ]
    return recording


def failed(recording, reference, **how):
    result = Judge(recording, reference, **how).result("drill", "")
    names = {check.name for check in result.checks if check.passed is False}
    assert result.passed == (not names)
    return names


def test_a_sound_failover_passes_and_is_measured(reference):
    result = Judge(failover(), reference).result("drill", "")
    figures = result.figures
    assert all(check.passed for check in result.checks)
    assert (figures.writers_at_a_time, figures.largest_step) == (1, 2.0)
    assert (figures.commands_lost, figures.commands_repeated) == (0, 0)
    assert (figures.gap_s, figures.redundant_after_s) == pytest.approx((0.35, 1.5))


def test_one_late_command_of_the_old_master_is_a_second_writer(reference):
    run = failover(resumes_at=5.7)
    write(run, Side.A, 5.5)  # with no alternation: only the arbiter's wire gives it away
    assert failed(run, reference) == {"one writer"}


def test_a_collision_is_a_second_writer(reference):
    run = failover()
    run.sent[-1] = run.sent[-1]._replace(collided=True)
    assert failed(run, reference) == {"one writer"}


def test_the_wrong_side_ending_as_master_fails(reference):
    run = failover()
    run.phases[2].writer = "A"
    assert failed(run, reference) == {"master"}


def test_writing_where_no_master_is_right_fails(reference):
    run = failover()
    run.phases[1].writer = "nobody"
    assert failed(run, reference) == {"master"}
    run = failover(resumes_at=8.1)
    run.phases[1].writer = "nobody"
    assert failed(run, reference) == set()


def test_commands_into_a_cut_wire_do_not_close_the_gap(reference):
    run = failover(resumes_at=6.5)
    write(run, Side.B, 5.3, 6.5, arrives=False)
    assert failed(run, reference) == {"gap"}


def test_a_jump_fails_unless_the_program_makes_it_anyway(reference):
    run = failover()
    run.analog["heater.power_1"][6] = (6, 40.0)
    assert failed(run, reference) == {"output step"}
    assert failed(run, reference, reacts=True) == set()
    reference.analog["heater.power_1"][6] = (6, 40.0)
    assert failed(run, reference) == set()


@pytest.mark.parametrize(
    ("given", "lost", "repeated"), [([], 1, 0), ([(4.0, "load"), (5.4, "load")], 0, 1)]
)
def test_lost_and_repeated_commands_are_counted(reference, given, lost, repeated):
    run = failover()
    run.commands["loader"] = given
    figures = Judge(run, reference).result("drill", "").figures
    assert (figures.commands_lost, figures.commands_repeated) == (lost, repeated)
    assert failed(run, reference) == {"commands"}
    assert failed(run, reference, reacts=True) == ({"commands"} if repeated else set())


def test_a_switch_that_drops_for_a_moment_fails(reference):
    run = failover()
    run.switches["heater.on"] += [(5.3, 0.0), (5.4, 1.0)]
    assert failed(run, reference) == {"commands"}
    assert failed(run, reference, live=True) == {"switches"}


def test_redundancy_must_come_back(reference):
    run = failover()
    run.redundant.pop()
    assert failed(run, reference) == {"redundancy"}


def test_a_drill_that_was_not_carried_out_fails(reference):
    assert failed(Recording(0.2, problem="no pair"), reference) == {"carried out"}


def test_with_every_output_off_no_bump_is_not_called_passed(reference, tmp_path):
    run = failover()
    for each in (run, reference):
        each.analog["heater.power_1"], each.switches["heater.on"] = [(0, 0.0)], [(0, 0.0)]
        each.commands["loader"] = []
    result = Judge(run, reference).result("idle", "")
    assert result.not_judged == ["output step", "commands"]
    assert [check.name for check in result.checks if check.passed is None] == result.not_judged
    assert Judge(run, reference, live=True).result("", "").not_judged == ["output step", "switches"]
    report = Report(Plant(COUNTER), tmp_path, ["idle"], live=False)
    report.add(result)
    report.write(reference)
    assert "nothing to judge" in report.headline
    assert report.page.read_text().count(">not judged<") == 2

    run.analog["heater.power_1"].append((5.4, 60.0))  # a jump from zero is a bump all the same
    assert failed(run, reference) == {"output step"}


def test_the_fault_is_placed_where_something_goes_on():
    quiet = Recording(0.2, commands={"loader": [(9.2, "load")]})
    quiet.note_outputs(0, "heater", {"power": 0.0}, 5)
    assert 7 < busiest_moment(quiet) < 11


def test_reports_agree_keep_text_as_text_and_fail_what_was_not_run(reference, tmp_path):
    run, hostile = failover(), "<script>alert(1)</script>\x07"
    run.commands["loader"].append((5.4, hostile))
    report = Report(Plant(COUNTER), tmp_path, ["good", "../bad", "never"], live=False)
    report.add(Judge(run, reference).result("../bad", hostile))
    report.add(Judge(failover(), reference).result("good", ""))
    report.write(reference)

    document = json.loads((tmp_path / "report.json").read_text())
    assert (document["passed"], document["not_run"]) == (False, ["never"])
    assert [drill["passed"] for drill in document["drills"]] == [True, False]
    assert all((tmp_path / d["recording"]).parent.name == "recordings" for d in document["drills"])
    cases = ElementTree.parse(tmp_path / "junit.xml").findall("*/testcase")
    assert [case[0].tag for case in cases] == ["system-out", "failure", "error"]
    page = report.page.read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "simulated" in page
    assert page.count("<svg") == 2
