"""Programs that raise, hang, crawl, or hold what the standby could not have."""

from itertools import groupby

import pytest
from program_bench import bench_of, kilns

from hotpair import Refused


def with_trick(trick, unit="east"):
    bench = kilns()
    bench.order("set", f"{unit}.trick", trick)
    return bench


@pytest.mark.parametrize(
    ("trick", "message"),
    [
        ("self.indx = 1", "east.indx is not an annotated field"),
        ("self.ramp.valeu = 1", "east.ramp.valeu is not an annotated field"),
        ("self.recipe[0].powr = 1", "east.recipe[0].powr is not an annotated field"),
        ("self.spare = Stage(1); self.spare.x = 1", "east.spare.x is not"),
        ("self.index = 4 / 2", "east.index holds what its annotation does not allow"),
        ("self.recipe[0].power = None", "east.recipe[0].power holds what"),
        ("self.recipe[0].power = object()", "east.recipe[0].power holds what"),
        ("self.steps = 2 ** 70", "east.steps holds what"),
        ("self.trick = chr(0xDCEF)", "east.trick holds what"),
        ("self.ramp = Stopwatch()", "east.ramp"),
        ("self.ramp = type('Mine', (Ramp,), {})()", "a Mine, for a Ramp"),
        ("self.recipe.append(self.recipe)", "east.recipe"),
        ("self.recipe *= 20_000", "over the limit of 393216 bytes; see east.recipe"),
        ("self.dry = True", "east.dry is an alarm"),
        ("self.dry.active = True", "AttributeError"),
        ("del self.index", "cannot be deleted"),
        ("raise ValueError(chr(0xDCEF) + '\\n' + 'x' * 10**6)", "ValueError: \\udcef xxx"),
        ("raise type('E', (Exception,), {'__str__': lambda _: 1 / 0})", "E: (its text cannot"),
        ("raise type('E', (Exception,), {'__str__': lambda _: spend(9)})", "E: (its text cannot"),
        ("raise KeyboardInterrupt", "KeyboardInterrupt"),
        ("raise SyntaxError(chr(0xDCEF))", "SyntaxError"),
        ("from hotpair import Refused; raise Refused", "Refused"),
        ("self.step(cycle)", "RecursionError"),
    ],
)
def test_a_mistake_fails_the_step_by_name_and_changes_nothing(trick, message):
    bench = with_trick(trick)
    bench.step()
    failure = bench.runner.failures["east"]
    assert message in failure.text
    assert len(failure.text.encode()) < 600
    assert len(failure.traceback.encode()) < 5000
    assert (bench.program.east.steps, bench.program.east.heater.contactor) == (0, False)
    bench.order("set", "east.trick", "")
    assert bench.step().failed == ()


def test_a_note_and_a_refusal_are_valid_text_too():
    bench = with_trick("cycle.log(chr(0xDCEF))")
    assert bench.step().notes == ["east: \\udcef"]
    with pytest.raises(Refused, match=r"^\\udcef$"):
        bench.runner.transact(lambda: (_ for _ in ()).throw(Refused(chr(0xDCEF))))


def test_numpy_scalars_are_numbers():
    pytest.importorskip("numpy")
    bench = with_trick(
        "import numpy as n; self.steps = n.int64(3); self.ramp.value = n.float32(1.5); "
        "self.down_s = n.mean([1, 2]); self.idle.update(n.float64(1) > 0, n.float64(0.1))"
    )
    assert bench.step().failed == ()
    east = bench.program.east
    assert repr((east.steps, east.ramp.value, east.down_s)) == "(3, 1.5, 1.5)"
    assert east.idle.active


@pytest.mark.parametrize("failover", [False, True])
def test_two_fields_never_share_an_object_beyond_the_step(failover):
    bench = with_trick("self.spare = self.spare or self.recipe[0]; self.spare.seconds -= 1")
    bench.step()
    if failover:
        bench, before = kilns(), bench
        bench.follow(before)
    bench.step(4)
    assert (bench.program.east.recipe[0].seconds, bench.program.east.spare.seconds) == (59, 55)


COUNTDOWN = """
    @dataclass
    class Countdown:
        seconds: float = 5.0
        left_s: float = field(init=False)
        log: list[int] = field(default_factory=list)
        def __post_init__(self):
            self.left_s, self.minutes, self.calls = self.seconds, self.seconds / 60, 0
            self.log.append(0)
    class P(Program):
        timer: Countdown
        def step(self, cycle):
            self.timer.left_s -= 1
            self.timer.seconds += 60
"""


def test_a_post_init_does_not_reset_the_fields_after_each_step_or_at_a_failover():
    master, standby = bench_of(COUNTDOWN), bench_of(COUNTDOWN)
    master.step(2)
    standby.follow(master)
    standby.step()
    assert (standby.program.timer.left_s, standby.program.timer.log) == (2, [0])


def test_counting_in_an_attribute_that_a_post_init_made_is_named():
    bench = bench_of(COUNTDOWN + "            self.timer.calls += 1")
    bench.step()
    assert "timer.calls is not an annotated field" in bench.runner.failure


def test_blocks_need_no_annotation():
    source = """
        class P(Program):
            soak = Stopwatch()
            phase = Sequence("idle")
            def step(self, cycle):
                self.soak.update(True, cycle.dt_s)
                self.phase.go("run")
    """
    master, standby = bench_of(source), bench_of(source)
    master.step(10)
    standby.follow(master)
    assert (standby.program.soak.elapsed_s, standby.program.phase.step) == (1, "run")


def failing(bench, steps):
    """For each cycle, whether the east kiln failed in it."""
    return ["east" in bench.step().failed for _ in range(steps)]


def test_a_slow_unit_is_named_and_its_trials_neither_overrun_nor_move_its_outputs():
    bench = with_trick("spend(0.11)")
    bench.order("set", "west.trick", "spend(0.02)")
    assert failing(bench, 4) == [False, False, False, True]
    assert "too slow: it takes 110 ms" in bench.runner.failures["east"].text
    steps, took_s = bench.program.east.steps, []
    for _ in range(1200):
        assert bench.step().failed == ("east",)
        took_s.append(bench.took_s)
    assert max(took_s) == pytest.approx(0.09)
    assert sum(seconds > 0.03 for seconds in took_s) == 4
    assert bench.program.east.steps == steps
    bench.order("set", "east.trick", "")
    assert failing(bench, 4) == [True, True, True, False]


@pytest.mark.parametrize(("period", "is_named"), [(2, True), (3, False)])
def test_a_step_that_is_slow_five_times_in_ten_is_too_slow(period, is_named):
    assert any(failing(with_trick(f"spend(0.15 * (self.steps % {period} == 0))"), 30)) is is_named


def test_of_steps_that_are_too_slow_only_together_the_slowest_is_stopped():
    bench = with_trick("spend(0.04)")
    bench.order("set", "west.trick", "spend(0.06)")
    assert {bench.step().failed for _ in range(200)} == {(), ("west",)}


def test_a_unit_runs_again_by_itself_once_it_is_quick():
    bench = with_trick("spend(0.11 * (cycle.time_s < 1))")
    assert [state for state, _ in groupby(failing(bench, 100))] == [False, True, False]


def test_a_unit_that_passes_its_trials_and_is_slow_again_rests_ever_longer():
    bench = with_trick("spend(0.11 * (cycle.down_s == 0))")
    rests = [len(list(run)) for failed, run in groupby(failing(bench, 1500)) if failed]
    assert len(rests) == 3
    assert rests[1] > 5 * rests[0]


def test_a_hang_is_tried_again_only_after_an_order_and_then_briefly():
    bench = with_trick("spend(999)")
    bench.step()
    assert "still running after 1 s" in bench.runner.failures["east"].text
    assert "exec(self.trick)" in bench.runner.failures["east"].traceback
    assert not bench.runner.hung
    assert max(bench.step() and bench.took_s for _ in range(100)) == 0
    bench.order("set", "west.most", 1)
    assert [bench.step() and round(bench.took_s, 3) for _ in range(3)] == [0.09, 0, 0]
    bench.order("set", "east.trick", "")
    assert failing(bench, 4)[-1] is False


def test_a_command_that_hangs_is_undone_and_stops_no_step():
    bench = kilns()
    with pytest.raises(Refused, match="still running"):
        bench.runner.transact(lambda: (bench.program.east.go_to(7), bench.spend(999)))
    assert bench.step().failed == ()


def test_refused_is_named_with_its_line_in_a_step_but_not_in_a_command():
    bench = bench_of("""
        class P(Program):
            @command
            def go(self) -> None: raise Refused("not now")
            def step(self, cycle): raise Refused("no lot")
    """)
    bench.step()
    assert bench.runner.failure == "p.py:9: no lot"
    with pytest.raises(Refused, match=r"^not now$"):
        bench.order("command", "go", {})
