"""Trends, and the routes that serve them."""

import json
from types import SimpleNamespace

import pytest
from record.synthetic import NOON, Run

from hotpair.errors import Refused
from hotpair.panel import history
from hotpair.panel.pacer import Pacer
from hotpair.panel.server import HttpError
from hotpair.record.archive import Archive
from hotpair.record.trend import trend


@pytest.mark.parametrize("span_s", [600, 1200, 86_400])
@pytest.mark.parametrize("ended", [True, False])
def test_peaks_of_one_cycle_survive(tmp_path, span_s, ended):
    run = Run(tmp_path).cycles(1000, lambda n: {333: 99.5, 901: -7, 500: float("nan")}.get(n, 1))
    if ended:
        run.end()
    found = trend(Archive(tmp_path), ["value"], NOON + 100 - span_s, NOON + 100, 100)
    series, step_s = found["series"]["value"], found["step_s"]
    assert len(found["times"]) <= 102
    assert 0 <= NOON + 33.2 - found["times"][series["high"].index(99.5)] < step_s
    assert 0 <= NOON + 90.0 - found["times"][series["low"].index(-7)] < step_s
    assert found["gaps"] == [(NOON + 100 - span_s, pytest.approx(NOON, abs=0.01))]


@pytest.mark.parametrize("span_s", [400, 4000])
def test_gaps_restarts_failovers_and_clock_steps_show(tmp_path, span_s):
    Run(tmp_path, cycle_s=1).cycles(100, lambda n: "ramp" if n < 50 else "soak").end()
    run = Run(tmp_path, NOON + 500, 100, cycle_s=1).cycles(100, role="standby", tenure=2)
    run.wall -= 300
    run.cycles(100, role="standby", tenure=2).end()
    found = trend(Archive(tmp_path), ["value"], NOON, NOON + span_s, 80)
    marks = [(mark["time"] - NOON, mark["kind"]) for mark in found["marks"]]
    assert marks == [(200, "failover"), (200, "start"), (300, "clock")]
    assert found["gaps"][0] == (NOON + 99, NOON + 200)
    assert found["series"]["value"]["texts"] == [(NOON, "ramp"), (NOON + 49, "soak")]
    lows = [low for low in found["series"]["value"]["low"] if low is not None]
    assert lows == sorted(lows)
    assert len(lows) == 200 / found["step_s"]


def test_a_name_with_several_values_says_which_to_take(tmp_path):
    Run(tmp_path).cycles(10, lambda n: [n, 2 * n]).end()
    with pytest.raises(Refused, match=r"such as value\.1"):
        trend(Archive(tmp_path), ["value"], NOON, NOON + 1, 10)
    found = trend(Archive(tmp_path), ["value_2"], NOON, NOON + 1, 10)
    assert 20 in found["series"]["value_2"]["high"]


async def test_the_routes_answer_and_refuse(tmp_path):
    window = SimpleNamespace(
        plant=SimpleNamespace(state_path=lambda side: tmp_path),
        side="A",
        standing=lambda: SimpleNamespace(wall_time=NOON + 10),
    )
    routes = history.routes(window, Pacer())

    async def get(route, **query):
        try:
            response = await routes["GET", f"/api/history/{route}"](SimpleNamespace(query=query))
        except HttpError as error:
            return error.status, error.text
        return response.status, json.loads(response.body)

    assert await get("names") == (409, {"error": "nothing is recorded yet"})
    Run(tmp_path / "recording").cycles(100).end()
    name = {"name": "value", "unit": "", "kind": "field", "number": True}
    assert await get("names") == (200, {"names": [name]})
    status, found = await get("trend", names="value", last="5")
    assert (status, found["series"]["value"]["low"][0]) == (200, 51)
    assert (await get("trend", names="value", last="1e10"))[0] == 200
    assert (await get("trend", names="nothing"))[0] == 409
    assert (await get("part", file="7", row="1"))[0] == 409
    for query in ({"last": "nan"}, {"last": "-1"}, {"points": "1e9"}, {"from": "x"}, {"names": ""}):
        assert (await get("trend", **{"names": "value"} | query))[0] == 400
