import traceback
from pathlib import Path

import pytest

import hotpair
from hotpair.errors import Refused
from hotpair.sim import StepFailed, simulate


def alone(project, scenario, **how):
    return simulate(project.config, scenario, pair=False, **how)


def test_the_program_drives_the_simulators_as_with_the_pair(counter):
    async def scenario(plant):
        await plant.set("level", 25)
        await plant.command("mark", times=2)
        count = plant.program.count
        await plant.sleep(10)
        heater = plant.devices["heater"]
        return plant.program.count - count, plant.program.marks, heater.outputs()["power_2"]

    assert alone(counter, scenario) == pytest.approx((100, 2, 25), abs=1)
    assert simulate(counter.config, scenario) == pytest.approx((100, 2, 25), abs=1)


async def fail(plant):
    await plant.set("fail", True)
    await plant.sleep(2)


def test_a_failing_step_raises_with_its_traceback(counter):
    with pytest.raises(RuntimeError, match="asked to fail") as caught:
        alone(counter, fail)
    assert traceback.extract_tb(caught.tb)[-1].filename.endswith("counter.py")


def test_with_the_pair_it_warns_once(counter):
    with pytest.warns(StepFailed, match=r"counter\.py:\d+: RuntimeError: asked to fail") as caught:
        simulate(counter.config, fail)
    assert len(caught) == 1


@pytest.mark.parametrize(("takes_s", "text"), [(0.11, "too slow"), (1e9, "still running")])
def test_a_step_that_does_not_end_in_time_raises(counter, takes_s, text):
    async def scenario(plant):
        plant.hosts["A"].slow_s = takes_s
        await plant.sleep(10)

    with pytest.raises(TimeoutError, match=text):
        alone(counter, scenario)


def test_what_needs_a_pair_or_is_wrong_is_refused(counter):
    async def scenario(plant):
        for needs_pair in (plant.fail_over(), plant.order("switchover")):
            with pytest.raises(Refused, match="no pair"):
                await needs_pair
        with pytest.raises(Refused, match="no pair"):
            plant.start("B")
        with pytest.raises(Refused, match="50"):
            await plant.set("level", 51)
        assert not plant.redundant
        assert not plant.status()["failover_ready"]

    alone(counter, scenario)


def test_problems_are_those_of_the_devices(counter):
    async def scenario(plant):
        await plant.sleep(10)
        assert plant.problems() == {}
        plant.devices["heater"].inject("dead")
        await plant.until(lambda: "device:heater" in plant.status()["sides"]["A"]["problems"], 5)

    alone(counter, scenario)


def test_a_calm_plant_is_scanned_less_but_a_tests_doings_are_seen_at_once(counter):
    async def requests_in(plant, seconds):
        before = len(plant.wiring.sent)
        await plant.sleep(seconds)
        return len(plant.wiring.sent) - before

    async def scenario(plant):
        calm = await requests_in(plant, 60)
        plant.devices["heater"].inject("no_water")
        await plant.until(lambda: not plant.program.heater.water.value, within_s=0.3)
        plant.full_pace = True
        assert await requests_in(plant, 60) > 4 * calm

    alone(counter, scenario)


@pytest.mark.parametrize("example", ["coater", "diffusion"])
def test_no_input_goes_stale_in_a_calm(example):
    def stale(plant):
        images = [device.image for device in plant.controllers["A"].devices.values()]
        return [name for i in images for name in i.inputs if i.read(name).quality == "stale"]

    async def scenario(plant):
        ends_at = plant.now + 70
        await plant.until(lambda: stale(plant) or plant.now > ends_at, 80)
        assert not stale(plant)

    config = Path(hotpair.__file__).parent / "examples" / example / "plant.toml"
    simulate(config, scenario, pair=False)


def test_acknowledging_alarms_does_not_clear_the_warning_of_an_old_state(counter):
    async def scenario(plant):
        await plant.sleep(3)
        plant.kill("A")
        await plant.sleep(200)
        await plant.start_all()
        await plant.acknowledge()
        await plant.sleep(2)
        assert "state_origin" in plant.problems()

    alone(counter, scenario)


def test_a_power_cut_of_a_day_cools_the_plant_and_costs_little(counter):
    async def scenario(plant):
        await plant.command("mark")
        await plant.sleep(30)
        tube, steps = plant.devices["heater"].tube, []
        assert tube.celsius[1] > 50
        plant.kill("A")
        plant.wiring.physics.on_step = steps.append
        await plant.sleep(86_400)
        assert tube.celsius[1] == pytest.approx(20, abs=0.1)
        assert len(steps) < 86_400 / 0.05 / 50
        await plant.start_all()
        assert (plant.program.marks, plant.program.down_s) == (1, pytest.approx(86_400, abs=5))

    alone(counter, scenario)


def test_a_pair_goes_on_from_a_savepoint_as_often_as_wanted(counter):
    async def warm_up(plant):
        await plant.set("level", 40)
        await plant.sleep(30)
        return plant.savepoint(), plant.devices["heater"].tube.celsius[1]

    async def go_on(plant):
        await plant.fail_over()
        assert plant.program.count > 300
        assert all(round(change.after["power_2"]) == 40 for change in plant.wiring.changes)
        return plant.devices["heater"].tube.celsius[1]

    savepoint, celsius = alone(counter, warm_up)
    first, second = (simulate(counter.config, go_on, resume=savepoint) for _ in range(2))
    assert first == second > celsius
