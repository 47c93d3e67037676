"""Which copy wins, what an old one may do, and that nothing is lost in silence."""

import pytest
from virtual_time import journal, on_counter, problems

from hotpair.controller import retained
from hotpair.controller.messages import Order
from hotpair.host.disk import DiskFolder
from hotpair.sim import host as virtual_host


async def restart(plant, sides="AB", after_s=5):
    plant.kill("A"), plant.kill("B")
    await plant.sleep(after_s)
    for side in sides:
        plant.start(side)
    await plant.until(lambda: plant.redundant if len(sides) == 2 else plant.master)
    await plant.sleep(0.5 if len(sides) == 2 else 4)


def origins(plant):
    return {side: problems(plant, side).get("state_origin", "") for side in plant.controllers}


async def part(plant, restarts_of_a=0):
    """A runs on for long without B; then B runs briefly without A."""
    await plant.sleep(2)
    plant.kill("B")
    await plant.set("level", 1)
    for _ in range(restarts_of_a):
        await restart(plant, "A")
    await plant.sleep(20)
    await restart(plant, "B")
    await plant.set("level", 2)


@pytest.mark.parametrize("restarts_of_a", [0, 3])
@pytest.mark.parametrize("order", ["AB", "BA"])
@on_counter
async def test_the_later_turn_wins_and_the_loser_is_named(plant, order, restarts_of_a):
    await part(plant, restarts_of_a)
    await restart(plant, order)
    assert plant.program.level == 2
    assert "1 operator changes" in origins(plant)["A"]
    aside = retained.unpack(plant.disks["A"].files[retained.SET_ASIDE])[1]
    assert aside.revision > plant.controllers["B"].replica.revision


@on_counter
async def test_the_name_outlasts_restarts_until_an_operators_next_change(plant):
    await part(plant)
    for _ in range(2):
        await restart(plant)
    await plant.acknowledge()
    assert "retained.aside" in origins(plant)["A"]
    await plant.set("level", 3)
    await plant.sleep(0.5)
    assert not any(origins(plant).values())


@on_counter
async def test_a_turn_that_knew_of_the_last_wins_although_its_clock_is_behind(plant):
    plant.hosts["B"].wall_offset_s = -3600
    await plant.sleep(2)
    plant.kill("A")
    await plant.until(lambda: plant.master == "B")
    await plant.set("level", 2)
    await restart(plant)
    assert plant.program.level == 2
    assert retained.SET_ASIDE not in plant.disks["A"].files


@on_counter
async def test_a_side_that_was_only_away_has_lost_nothing(plant):
    await plant.set("level", 1)
    plant.kill("B")
    for _ in range(3):
        await restart(plant, "A")
    await restart(plant)
    assert not any(origins(plant).values())


@on_counter
async def test_an_empty_disk_that_led_does_not_replace_a_history_in_silence(plant):
    await plant.set("level", 1)
    plant.kill("B")
    plant.disks["B"].files.clear()
    await restart(plant, "B")
    plant.start("A")
    await plant.until(lambda: "1 operator changes" in origins(plant)["A"], 3)


@pytest.mark.parametrize("sides", ["B", "AB"])
@pytest.mark.parametrize(
    ("off_s", "clock_step_s", "age"),
    [(30, 0, ""), (3 * 3600, 0, "3 h old"), (30, -1.8e9, "unknown age"), (30, -300, "unknown age")],
)
@on_counter
async def test_an_old_copy_loses_its_forces_and_gives_its_age(
    plant, monkeypatch, sides, off_s, clock_step_s, age
):
    await plant.order("force", "heater.sound", True)
    plant.kill("A"), plant.kill("B"), plant.kill("arbiter")
    await plant.sleep(off_s)
    monkeypatch.setattr(virtual_host, "EPOCH", virtual_host.EPOCH + clock_step_s)
    plant.start("arbiter")
    await restart(plant, sides)
    assert bool(plant.status()["forces"]) == (not age)
    for text in origins(plant).values():
        assert (age in text and "heater.sound" in text) if age else not text
    assert plant.program.down_s > (off_s if not clock_step_s else 86_400)


@on_counter
async def test_a_standby_that_was_cut_off_for_long_is_an_old_copy_too(plant):
    await plant.order("force", "heater.sound", True)
    plant.wiring.cut("A>B", "B>A")
    await plant.sleep(1)
    await plant.order("release", anyway=True)
    await plant.sleep(125)
    plant.kill("A")
    await plant.sleep(2)
    assert not plant.status()["forces"]
    assert "2 min old" in origins(plant)["B"]


@on_counter
async def test_an_id_that_comes_again_with_other_content_is_refused(plant):
    answers = [
        await plant.controllers[side].desk.submit(
            Order(id="x", action="set", name="level", value=n)
        )
        for side, n in (("A", 1), ("B", 2), ("B", 1))
    ]
    assert [answer.outcome for answer in answers] == ["done", "refused", "done"]
    assert plant.program.level == 1


@pytest.mark.parametrize("name", ["retained.0", "events.jsonl"])
@on_counter(started=False)
async def test_a_huge_stored_file_is_put_away_unread(plant, tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(2 << 30)
    plant.disks["A"] = DiskFolder(tmp_path)
    plant.start("arbiter"), plant.start("A")
    await plant.until(lambda: plant.master)
    assert (tmp_path / f"{name}.damaged").stat().st_size == 2 << 30
    assert any("far larger" in text for text in journal(plant, "A")) == (name == "retained.0")


@pytest.mark.parametrize("b_was_master", [False, True])
@on_counter
async def test_a_moment_run_from_an_older_copy_is_named_although_it_lost(plant, b_was_master):
    if b_was_master:
        await plant.fail_over()
    await plant.sleep(2)
    plant.kill("B")
    await plant.sleep(6)
    plant.kill("A"), plant.start("B")
    await plant.until(lambda: plant.controllers["B"].role.leading)
    await plant.sleep(1)
    await restart(plant, "A")
    plant.start("B")
    await plant.until(lambda: "briefly ran the plant" in origins(plant)["B"], 3)


@on_counter
async def test_the_pair_remembers_a_loss_when_the_side_that_had_it_is_gone(plant):
    await part(plant)
    plant.start("A")
    await plant.sleep(3)
    await restart(plant, "B")
    assert origins(plant)["B"].count("1 operator changes that side A had") == 1


@pytest.mark.parametrize(("sides", "named"), [("AB", True), ("A", False)])
@on_counter
async def test_a_state_that_has_vanished_is_named_unless_the_other_has_it(plant, sides, named):
    await plant.set("level", 1)
    plant.kill("A"), plant.kill("B")
    for side in sides:
        for name in retained.FILES:
            plant.disks[side].files.pop(name, None)
    await restart(plant)
    assert (plant.program.level == 10, "no retained state" in origins(plant)["A"]) == (named, named)


@on_counter
async def test_a_copy_that_a_full_disk_cannot_keep_is_not_promised(plant):
    await part(plant)
    plant.disks["A"].full = True
    await restart(plant)
    assert retained.SET_ASIDE not in plant.disks["A"].files
    assert "could not write retained.aside after all: No space" in origins(plant)["A"]
