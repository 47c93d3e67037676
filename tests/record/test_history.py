"""`hotpair history`: order, spans, merging, and what a cell holds."""

import socket

import pytest
from record.synthetic import NOON, Run

from hotpair.record.timeline import spelled
from hotpair.sim import simulate


@pytest.fixture
def values(counter, tmp_path, history):
    def read(*words):
        return [int(r["value"]) for r in history(counter.config, tmp_path / "r", "value", *words)]

    return read


@pytest.mark.parametrize("step_s", [-300, 300, -NOON + 5])
def test_a_clock_step_neither_hides_nor_reorders(counter, tmp_path, history, values, step_s):
    run = Run(tmp_path / "r", cycle_s=1).cycles(100)
    run.wall += step_s
    run.cycles(100)
    run.wall -= step_s
    run.cycles(100).end()
    assert values() == list(range(1, 301))
    assert values("--last", "150s") == list(range(150, 301))
    assert values("--from", spelled(NOON + 90), "--to", spelled(NOON + 210)) == [*range(91, 212)]
    events = [row["events"] for row in history(counter.config, tmp_path / "r") if row["events"]]
    assert events == [f"clock stepped by {s:+.1f} s" for s in (step_s, -step_s)]


def test_a_run_in_1970_stays_between_its_neighbours(tmp_path, values):
    for revision, wall in ((0, NOON), (10, 30), (20, 20), (30, NOON + 600)):
        Run(tmp_path / "r", wall, revision, cycle_s=1).cycles(10).end()
    assert values("--from", spelled(NOON + 5)) == list(range(6, 41))
    assert values("--last", "25") == list(range(15, 41))


def test_a_time_of_day_is_the_last_such_time(tmp_path, values):
    Run(tmp_path / "r", NOON - 86_400, cycle_s=1).cycles(10).end()
    Run(tmp_path / "r", NOON, 10, cycle_s=1).cycles(10).end()
    assert values("--from", spelled(NOON + 2)[11:19], "--to", spelled(NOON + 4)[11:19]) == [
        13,
        14,
        15,
    ]


@pytest.mark.parametrize("skew_s", [-3600, 0, 3600])
def test_sides_merge_by_who_was_master_whatever_their_clocks(counter, tmp_path, history, skew_s):
    Run(tmp_path / "A").cycles(17).end()  # its last three cycles never reached its disk
    b = Run(tmp_path / "B", NOON + skew_s, side="B").cycles(20, role="standby")
    b.cycles(20, tenure=2).cycles(10, role="standby", tenure=3).end()
    Run(tmp_path / "A", NOON + 4, 40).cycles(10, tenure=3).end()
    rows = history(counter.config, tmp_path, "value")
    assert [int(row["value"]) for row in rows] == list(range(1, 51))
    assert [(row["side"], row["role"]) for row in rows] == (
        [("A", "master")] * 17
        + [("B", "standby")] * 3
        + [("B", "master")] * 20
        + [("A", "master")] * 10
    )


def test_text_stays_text(counter, tmp_path, history):
    texts = [
        "=1+1",
        "+A1",
        "-2",
        "@SUM(A1)",
        "\t=1",
        " =1",
        "007",
        'a,"b"\n=c',
        "\x1b[2J",
        "партия",
    ]
    Run(tmp_path / "r").cycles(10, lambda n: texts[n - 1]).cycles(1, lambda n: -2.5).end()
    assert [row["value"] for row in history(counter.config, tmp_path / "r")] == [
        *("'=1+1", "'+A1", "'-2", "'@SUM(A1)", "'\\t=1", "' =1", "'007", 'a,"b"\\n=c', "'\\x1b[2J"),
        *("партия", "-2.5"),
    ]


def test_a_list_that_grows_gets_all_its_columns(counter, tmp_path, history):
    Run(tmp_path / "r", cycle_s=25).cycles(9, lambda n: [{"c": n}] * (n // 4)).end()
    rows = history(counter.config, tmp_path / "r", "value")
    assert [row["value.2.c"] for row in rows] == [""] * 7 + ["8", "9"]


def test_quality_delivery_and_orders_are_there(counter, tmp_path, history):
    async def scenario(plant):
        heater = plant.devices["heater"]
        await plant.sleep(2)
        heater.inject("thermocouple_open_1")
        await plant.sleep(2)
        await plant.order("force", "heater.temperature_1", 55.0)
        await plant.sleep(1)
        await plant.order("release")
        heater.inject("dead")
        await plant.set("level", 20)
        await plant.sleep(10)

    simulate(counter.config, scenario, record=tmp_path / "r", pair=False)
    rows = history(counter.config, tmp_path / "r", "heater")

    def seen(column):
        return list(dict.fromkeys(row[column] for row in rows if row["role"] == "master"))

    assert seen("heater.temperature_1:quality")[-4:] == ["good", "bad", "forced", "stale"]
    for row in rows:
        is_live = row["heater.temperature_1:quality"] in ("good", "forced")
        assert bool(row["heater.temperature_1"]) == is_live
    assert "confirmed" in seen("heater.contactor:delivery")
    assert rows[-1]["heater.contactor:delivery"] != "confirmed"
    assert rows[-1]["heater.power:delivery"].startswith("failed: ")
    assert "set level from 10.0 to 20.0" in "".join(seen("events"))


def test_a_side_that_is_down_is_read_from_disk(counter, cli):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        for side in "AB":
            address = f'http = "127.0.0.1:{unanswered.getsockname()[1]}"'
            counter.edit("plant.toml", f"[side.{side}]", f"[side.{side}]\n{address}")
        Run(counter.folder / "state" / "A" / "recording").cycles(5).end()
        code, out, err = cli("history", counter.config, "value")
        assert (code, len(out.splitlines())) == (0, 6)
        assert "side A is read from" in err
        assert "side B is left out" in err
        assert cli("history", counter.config, "--side", "B")[0] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["valeu"], "did you mean 'value'"),
        (["value.x"], "nothing called 'value.x'"),
        (["--from", "2040-01-01"], "the recording goes from 2027"),
        (["--from", "2027-02-01", "--to", "2027-01-01"], "--from is after --to"),
        (["--side", "B"], "holds no recording of side B"),
    ],
)
def test_mistakes_are_named(counter, tmp_path, cli, words, message):
    Run(tmp_path / "r").cycles(5).end()
    code, out, err = cli("history", counter.config, "--file", tmp_path / "r", *words)
    assert (code, out) == (2, "")
    assert message in err
