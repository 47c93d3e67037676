"""Operator changes, retained state and rolling updates, in virtual time."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from virtual_time import journal, on_counter, problems

from hotpair.controller import retained
from hotpair.controller.messages import Order
from hotpair.errors import Refused
from hotpair.health import journal as journal_module
from hotpair.plant.plant import Plant
from hotpair.sim.host import MemoryFolder

FORMATS = Path(__file__).parents[1] / "formats"


async def power_cut(plant, seconds, back=("A", "B")):
    for name in ("A", "B", "arbiter"):
        plant.kill(name)
    await plant.sleep(seconds)
    for name in ("arbiter", *back):
        plant.start(name)
    await plant.until(lambda: plant.master and plant.controllers[plant.master].role.live)
    await plant.sleep(0.5)


@pytest.mark.parametrize("at", ["A", "B"])
@on_counter
async def test_an_acknowledged_change_survives_a_failover_at_once(plant, at):
    await plant.order("set", "level", "33", at=at)
    plant.kill("A")
    await plant.sleep(1)
    assert plant.devices["heater"].outputs()["power_2"] == pytest.approx(33, abs=0.02)
    assert "set level from 10.0 to 33.0" in journal(plant, "B")


@pytest.mark.parametrize("back", ["A", "B", "AB"])
@on_counter
async def test_it_survives_a_power_cut_on_either_disk_and_the_program_learns_how_long(plant, back):
    await plant.sleep(2)
    await plant.command("mark", times=3)
    await power_cut(plant, 60, back)
    assert plant.program.marks == 3
    assert 60 < plant.program.down_s < 68


@on_counter
async def test_an_order_caught_by_a_failover_happens_once(plant):
    order = Order(id="once", action="command", name="mark")
    plant.hosts["A"].freeze()
    for _ in range(2):
        assert (await plant.controllers["B"].desk.submit(order)).outcome == "done"
    plant.hosts["A"].thaw()
    await plant.sleep(1)
    assert [c.runner.program.marks for c in plant.controllers.values()] == [1, 1]


@on_counter
async def test_a_change_that_the_standby_cannot_get_is_not_acknowledged(plant):
    plant.wiring.cut("A>B")
    with pytest.raises(Refused, match="did not confirm"):
        await plant.set("level", 1)
    with pytest.raises(Refused, match="--anyway"):
        await plant.set("level", 2)
    await plant.order("set", "level", 3, anyway=True)
    assert plant.program.level == 3


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (("set", "level", 51), "the most is 50"),
        (("set", "level", "nan"), "cannot be nan"),
        (("set", "level", True), "cannot be True"),
        (("set", "levle", 1), "did you mean 'level'"),
        (("set", "count", 1), "no setting"),
        (("command", "step", {}), "no command"),
        (("command", "mark", {"time": 1}), "did you mean 'times'"),
        (("force", "heater.power", [1, 2, 300]), "cannot be"),
        (("force", "heater.watr", True), "heater.water"),
        (("release", "heater.water"), "not forced"),
    ],
)
@on_counter
async def test_bad_orders_are_refused_with_the_cause(plant, order, message):
    with pytest.raises(Refused, match=message):
        await plant.order(*order)
    assert plant.controllers["A"].replica.changes == 0


@on_counter
async def test_forces_carry_over_and_are_released(plant):
    await plant.order("force", "heater.contactor", False)
    await plant.order("force", "heater.water", False)
    await plant.fail_over()
    assert not plant.devices["heater"].contactor_closed
    assert plant.program.heater.water.value is False
    await plant.order("release")
    await plant.sleep(0.5)
    assert plant.devices["heater"].contactor_closed


async def let_b_get_ahead(plant):
    await plant.sleep(2)
    plant.kill("A")
    await plant.sleep(1)
    await plant.set("level", 44)


@on_counter
async def test_the_newer_copy_wins_although_the_older_side_is_named(plant):
    await let_b_get_ahead(plant)
    plant.disks["arbiter"].files.clear()
    await power_cut(plant, 5)
    assert (plant.master, plant.program.level) == ("A", 44)


@on_counter
async def test_a_newer_copy_that_comes_too_late_is_kept_and_named(plant):
    await let_b_get_ahead(plant)
    await power_cut(plant, 5, back="A")
    plant.start("B")
    await plant.sleep(2)
    assert "1 operator changes" in problems(plant, "B")["state_origin"]
    assert retained.unpack(plant.disks["B"].files[retained.SET_ASIDE])[1].changes == 1


@on_counter
async def test_a_damaged_copy_is_named_and_the_other_used(plant):
    await plant.set("level", 44)
    await plant.sleep(3)
    files = plant.disks["A"].files
    newest = max(retained.FILES, key=lambda name: retained.unpack(files[name])[0])
    files[newest] = files[newest][:-9]
    await power_cut(plant, 1, back="A")
    assert plant.program.level == 44
    assert "the other copy is used" in problems(plant, "A")["state_origin"]
    assert f"{newest}.damaged" in files


@on_counter
async def test_a_full_disk_is_said_loudly_and_stops_nothing(plant):
    plant.disks["A"].full = True
    answer = await plant.controllers["A"].desk.submit(
        Order(id="x", action="set", name="level", value=1)
    )
    assert (answer.outcome, answer.warnings) == ("done", ["side A could not store it"])
    assert "No space left" in problems(plant, "A")["retained"]
    assert plant.controllers["A"].journal.dropped


@on_counter
async def test_a_rolling_update_carries_state_by_name(plant, counter):
    await plant.set("level", 44)
    updated = Plant(counter.edit("counter.py", "    count:", "    added: int = 7\n    count:"))
    plant.start("B", updated)
    await plant.sleep(2)
    assert "program_mismatch" in problems(plant, "A")
    count = plant.program.count
    await plant.order("switchover")
    plant.start("A", updated)
    await plant.sleep(2)
    assert (plant.program.level, plant.program.added) == (44, 7)
    assert plant.program.count > count
    assert not problems(plant, "B")


@pytest.mark.parametrize(
    ("old", "new", "loss"),
    [
        ("    marks: int = 0\n", "", "marks is not a field here"),
        ("marks: int = 0", 'marks: str = ""', "marks does not fit"),
        ("high=50", "high=20", "level does not fit"),
    ],
)
@on_counter
async def test_what_cannot_carry_over_is_named_before_the_switch(plant, counter, old, new, loss):
    await plant.set("level", 44)
    plant.start("B", Plant(counter.edit("counter.py", old, new)))
    await plant.sleep(2)
    with pytest.raises(Refused, match=loss):
        await plant.order("switchover")
    assert await plant.order("switchover", anyway=True) == "side B is master"


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("self.typo = 1", "self.typo is not an annotated field"),
        ("self.count = 0.5", "annotation does not allow"),
        ("self.heater = None", "is a device"),
        ("self.heater.powr = 1", "did you mean 'power'"),
        ("self.heater.power = (float('nan'), 0, 0)", "heater.power cannot be"),
        ("bool(self.heater.water)", "is a Reading"),
        ("self.heater.water == True", "is a Reading"),
    ],
)
@on_counter(started=False)
async def test_mistakes_in_a_step_fail_it_by_name(plant, counter, statement, message):
    config = counter.edit(
        "counter.py", "        if self.hold:", f"        {statement}\n        if self.hold:"
    )
    plant.start("arbiter"), plant.start("A", Plant(config))
    await plant.sleep(5)
    assert message in problems(plant, "A")["program_failed"]
    assert not plant.devices["heater"].contactor_closed


@on_counter(started=False)
async def test_a_state_of_many_datagrams_is_replicated(plant, counter):
    large = Plant(
        counter.edit("counter.py", "    marks:", "    big: list[float] = [0.5] * 30000\n    marks:")
    )
    plant.start("arbiter"), plant.start("A", large), plant.start("B", large)
    await plant.until(lambda: plant.redundant)
    plant.program.big[-1] = 2.5
    await plant.sleep(0.3)
    assert plant.controllers["B"].runner.program.big[-1] == 2.5


@on_counter(started=False)
async def test_files_stored_in_format_1_open_whole(plant):
    for path in (FORMATS / "1").iterdir():
        plant.disks["A"].files[path.name] = path.read_bytes()
    await power_cut(plant, 30, back="A")
    assert (plant.program.level, plant.program.marks) == (44, 2)
    assert plant.program.heater.water.value is False
    assert "set level from 10.0 to 44.0" in journal(plant, "A")


def test_a_later_format_is_refused_and_left_alone(monkeypatch):
    _, snapshot = retained.unpack((FORMATS / "1" / "retained.1").read_bytes())
    folder = MemoryFolder()
    with monkeypatch.context() as patch:
        patch.setattr(retained, "VERSION", 2)
        folder.files["retained.1"] = retained.pack(snapshot, 1)
    with pytest.raises(Refused, match="later hotpair"):
        retained.Retained(folder, None).load()
    assert list(folder.files) == ["retained.1"]


@given(st.data(), st.booleans())
def test_no_stored_bytes_crash_the_loaders(data, reseal):
    raw = bytearray((FORMATS / "1" / "retained.1").read_bytes())
    start = data.draw(st.integers(10, len(raw) - 1))
    raw[start : start + data.draw(st.integers(0, 40))] = data.draw(st.binary(max_size=40))
    if reseal:
        raw[-4:] = retained.zlib.crc32(raw[:-4]).to_bytes(4)
    folder = MemoryFolder()
    folder.files["retained.1"] = bytes(raw)
    store = retained.Retained(folder, None)
    assert (store.load() is None) == bool(store.damage)
    assert journal_module.parse(bytes(raw)) == []


@on_counter
async def test_the_journal_is_bounded_and_survives_a_torn_line(plant):
    for number in range(5000):
        plant.controllers["B"].journal.record("operator", f"event {number}")
    files = plant.disks["B"].files
    assert max(files[name].count(b"\n") for name in files if "events" in name) == 2000
    files["events.jsonl"] += b'{"v":1,"ti'
    plant.start("B")
    await plant.sleep(1)
    plant.start("B")
    assert "event 4999" in journal(plant, "B")
    assert sum("retained state loaded" in text for text in journal(plant, "B")) == 2
