import pytest
from program_bench import bench_of, edited_kilns, kilns

from hotpair import Alarm, Refused


def view(bench, name="east.dry"):
    return next(view for view in bench.runner.alarms() if view.name == name)


def water(bench, flows, steps, unit="east"):
    bench.order("force", f"{unit}.heater.water", flows)
    bench.step(steps)


def test_the_condition_must_hold_for_the_whole_delay():
    bench = kilns()
    for flows, steps in [(False, 9), (True, 1), (False, 9)]:
        water(bench, flows, steps)
        assert view(bench).state == "normal"
    bench.step()
    assert (view(bench).state, view(bench, "west.dry").state) == ("unacknowledged", "normal")
    assert not bench.program.east.heater.contactor


def test_a_latch_needs_both_an_acknowledgement_and_the_cause_gone():
    bench = kilns()
    water(bench, False, 10)
    water(bench, True, 5)
    assert (view(bench).state, view(bench).active) == ("latched", True)
    assert bench.order("acknowledge", "east.dry") == "acknowledge east.dry"
    assert view(bench).state == "normal"
    water(bench, False, 10)
    bench.order("acknowledge", "east")
    bench.step()
    assert (view(bench).state, view(bench).active) == ("acknowledged", True)
    water(bench, True, 1)
    assert (view(bench).state, view(bench).times) == ("normal", 2)


def test_an_alarm_with_no_latch_lets_the_program_go_but_waits_to_be_seen():
    bench = kilns()
    for most in (0, 50):
        bench.order("set", "east.most", most)
        bench.step()
    assert (view(bench, "east.idle").state, bench.program.east.idle.active) == ("returned", False)


def test_the_list_says_which_came_first_even_within_a_cycle():
    bench = kilns()
    water(bench, False, 10, "west")
    water(bench, False, 9)
    bench.order("set", "east.most", 0)
    bench.step(3)
    assert [(v.name, v.first, v.age_s) for v in bench.runner.alarms()] == [
        ("west.dry", True, 1.2),
        ("east.idle", True, 0.2),
        ("east.dry", False, 0.2),
        ("west.idle", False, None),
    ]


def test_shelving_ends_by_itself_and_changes_nothing_for_the_program():
    bench = kilns()
    bench.order("shelve", "east.dry", "5")
    water(bench, False, 20)
    assert "nothing was waiting" in bench.order("acknowledge")
    assert (view(bench).shelved_for_s, bench.program.east.heater.contactor) == (3, False)
    bench.step(30)
    assert (view(bench).shelved, view(bench).state) == (False, "unacknowledged")


def test_an_outage_counts_towards_the_shelving_time():
    bench = kilns()
    bench.step()
    bench.order("shelve", "east.dry", 600)
    bench.order("shelve", "west.dry", 7200)
    bench.runner.down_s = 3600
    bench.step()
    assert not view(bench).shelved
    assert view(bench, "west.dry").shelved_for_s == pytest.approx(3600, abs=1)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (("acknowledge", "east.dyr"), "did you mean 'east.dry'"),
        (("shelve", "east.dry"), "for how many seconds"),
        (("shelve", "east.dry", 1e9), "the most is 86400"),
        (("shelve", "east.dry", "nan"), "cannot be nan"),
        (("unshelve", "east.dry"), "not shelved"),
    ],
)
def test_a_wrong_order_is_refused(order, message):
    with pytest.raises(Refused, match=message):
        kilns().order(*order)


def test_state_carries_over_while_text_and_priority_are_the_new_programs(tmp_path):
    old = kilns()
    water(old, False, 10)
    water(old, True, 1)
    old.order("shelve", "east.dry", 60)
    new = kilns(edited_kilns(tmp_path, "kilns.py", ('"No water", priority="high"', '"Dry"')))
    assert new.follow(old, cold=True) == []
    assert view(new) == view(old)._replace(text="Dry", priority="medium")
    assert new.runner.alarm_events() == []


def test_a_step_that_fails_raises_no_alarm():
    bench = kilns()
    bench.order("import", "", {"east.most": 0, "east.trick": "1 / 0"})
    bench.step()
    assert view(bench, "east.idle").state == "normal"


def test_the_journal_is_told_each_change_once():
    bench, told = kilns(), []
    for flows in (False, False, True):
        water(bench, flows, 10)
        told += bench.runner.alarm_events()
    bench.order("acknowledge")
    assert [event.text for event in told + bench.runner.alarm_events()] == [
        "alarm east.dry (high, the first): No water",
        "alarm east.dry: its cause has gone; it is latched until acknowledged",
        "alarm east.dry has cleared",
    ]


def test_chatter_is_summed_up_and_every_coming_is_counted():
    bench, told = kilns(), []
    for number in range(600):
        bench.order("set", "east.most", number % 2)
        bench.step()
        told += bench.runner.alarm_events()
    bench.time += 120
    told += bench.runner.alarm_events()
    raised = [event.text.partition(" times")[0] for event in told if event.change == "raised"]
    assert len(told) <= 10
    assert sum(int(t.split()[-1]) if t[-1].isdigit() else 1 for t in raised) == 300
    assert told[-1].change == "cleared"


def test_a_flood_is_told_slowly_the_most_urgent_first_and_loses_nothing():
    declared = "".join(f"    a{n} = Alarm('x', priority='low')\n" for n in range(499))
    bench = bench_of(
        f"class P(Program):\n{declared}    a499 = Alarm('fire', priority='critical')\n"
        "    def step(self, cycle):\n"
        "        for n in range(500): getattr(self, f'a{n}').update(True, cycle.dt_s)"
    )
    bench.step()
    assert sum(view.active for view in bench.runner.alarms()) == 500
    rounds = []
    for _ in range(40):
        rounds.append(bench.runner.alarm_events())
        bench.time += 10
    assert (rounds[0][0].name, max(map(len, rounds))) == ("a499", 20)
    assert sorted(e.name for told in rounds for e in told) == sorted(bench.runner.schema.alarms)


def test_a_wrong_alarm_is_refused_where_it_is_written():
    with pytest.raises(ValueError, match="did you mean 'high'"):
        Alarm("x", priority="hihg")
    with pytest.raises(ValueError, match="delay_s"):
        Alarm("x", delay_s=float("nan"))
