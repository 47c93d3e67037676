"""Every fault on every driver, judged at the device; and each rule of docs/delivery.md in turn.

The last test takes each rule out of the code, and sees its check fail.
"""

import math

import pytest
from every_device import DEVICES, POINTS, RELEASED_DRIVER, plant_with

from hotpair.io.bus.bus import Bus
from hotpair.io.bus.monitor import Monitor
from hotpair.io.bus.post import Post
from hotpair.io.device.contact import Contact
from hotpair.io.device.ledger import Ledger
from hotpair.io.field import Field
from hotpair.sim import simulate
from hotpair.sim.device import LASTING_FAULTS, PASSING_FAULTS

pytestmark = pytest.mark.filterwarnings("ignore:a step failed")

KINDS = DEVICES | {"driver of 0.1.0": RELEASED_DRIVER}
POINT = {
    "bun": "contactor",
    "buvs": "fore_valve",
    "buz v3": "extra_output_2",
    "buz v5": "hydrogen_lock",
    "coolvac ppo 1": "running",
    "coolvac ppo 6": "running",
    "modbus tcp": "valve",
    "modbus rtu": "valve",
    "driver of 0.1.0": "open",
}
LOOK_S = 0.2


def run(folder, kind, scenario, device=None, more="", bus="baud = 9600", **how):
    protocol, usual = KINDS[kind]
    folder.mkdir(exist_ok=True)
    program = "switching.py:Switching"
    config = plant_with(folder, program, protocol, (device or usual) + more, bus, cycle_ms=200)

    async def on_a_running_unit(plant):
        await plant.until(lambda: is_on(plant, kind) and delivery(plant, kind).confirmed, 30)
        await scenario(plant, plant.devices["unit"])

    simulate(config, on_a_running_unit, **how)


def is_on(plant, kind):
    return plant.devices["unit"].outputs()[POINT[kind]] != (kind == "buz v5")


def delivery(plant, kind):
    return plant.program.unit.delivery_of(POINT[kind])


def named(plant, side=None):
    side = side or plant.master
    return plant.status(side)["sides"][side]["problems"]


def allowed_s(kind):
    """The stated time. A pump wants 2 s between commands, and is slow to show their effect."""
    return 20 if kind.startswith("coolvac") else 8


def only(lead):
    """Matches the DCON requests that begin so, the address aside."""
    return lambda request: request[:1] + request[3:4] == lead


@pytest.mark.parametrize("fault", [f for f in (*LASTING_FAULTS, *PASSING_FAULTS) if f != "deaf"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_output_is_delivered_or_named_and_the_pair_stays_calm(tmp_path, kind, fault):
    point, limit_s = f"output:unit.{POINT[kind]}", allowed_s(kind)
    # The lock is never read back, so a unit that only acknowledges cannot be found out.
    can_lie = (kind, fault) == ("buz v5", "frozen")

    async def scenario(plant, unit):
        unit.inject(fault)
        await plant.sleep(2)
        await plant.set("on", False)
        began = plant.now
        while is_on(plant, kind) and point not in named(plant) and not can_lie:
            assert not delivery(plant, kind).confirmed
            assert plant.now - began < limit_s, named(plant)
            await plant.sleep(LOOK_S)
        unit.clear(fault)
        await plant.until(lambda: not is_on(plant, kind), limit_s)
        await plant.set("on", True)
        await plant.until(lambda: is_on(plant, kind) and delivery(plant, kind).confirmed, limit_s)
        await plant.until(lambda: not named(plant, "A") and not named(plant, "B"), 2 * limit_s)
        assert not plant.arbiter.election.switches

    run(tmp_path, kind, scenario)


@pytest.mark.parametrize("kind", KINDS)
def test_the_standby_never_calls_a_delivered_output_failed(tmp_path, kind):
    async def scenario(plant, unit):
        standby = plant.controllers["B"].devices["unit"]
        await plant.set("on", False)
        for _ in range(40):
            await plant.sleep(LOOK_S)
            state = standby.delivery_of(POINT[kind])
            assert not state.failed
            assert not (state.confirmed and is_on(plant, kind))
        assert state.confirmed

    run(tmp_path, kind, scenario)


# One check or more for each rule


def an_ignored_write_is_named(folder):
    async def scenario(plant, unit):
        unit.ignore(only(b"#1"))
        await plant.set("on", False)
        await plant.until(lambda: "output:unit.fore_valve" in named(plant), 4)
        assert delivery(plant, "buvs").reason == "unanswered"
        assert plant.program.unit.ok

    run(folder, "buvs", scenario)


def a_value_that_is_not_kept_is_not_rewritten_for_ever(folder):
    async def scenario(plant, unit):
        unit.inject("frozen")
        began = plant.now
        await plant.order("force", "unit.flow", 5.0)
        await plant.sleep(15)
        assert len([s for s in plant.wiring.sent if s.commands and s.time > began]) == 4
        assert plant.program.unit.delivery_of("flow").reason == "mismatch"

    run(folder, "modbus tcp", scenario)


def an_ignored_read_is_named_and_holds_up_no_write(folder):
    async def scenario(plant, unit):
        unit.ignore(lambda request: request[7] == 4)
        await plant.sleep(6)
        for on in (False, True):
            await plant.set("on", on)
            await plant.until(lambda on=on: is_on(plant, "modbus tcp") == on, 1)
            assert "does not answer" in named(plant).get("device:unit", "")
            assert plant.program.unit.ok

    run(folder, "modbus tcp", scenario)


def others(count, kind="bun"):
    table = '\n[device.other_{0}]\ntype = "{1}"\nbus = "field"\naddress = {0}'
    return "".join(table.format(n, kind) for n in range(1, count + 1))


def dead_units_leave_the_bus_to_the_live_one(folder):
    async def scenario(plant, unit):
        for n in range(1, 7):
            plant.devices[f"other_{n}"].inject("dead")
        await plant.sleep(8)
        began = plant.now
        await plant.sleep(10)
        polls = [s for s in plant.wiring.sent if s.time > began and s.data == b"#080\r"]
        assert len(polls) > 60

    run(folder, "buvs", scenario, more=others(6))


def a_switch_is_next_on_a_slow_bus(folder):
    async def scenario(plant, unit):
        for device in plant.devices.values():
            device.inject("slow")
        for n, on in enumerate((False, True) * 3):
            await plant.sleep(1 + 0.3 * n)
            began = plant.now
            await plant.set("on", on)
            await plant.until(lambda on=on: is_on(plant, "buvs") == on, 5)
            assert plant.wiring.changes[-1].time - began < 0.45  # a cycle and an exchange

    run(folder, "buvs", scenario, more=others(7))


def a_mute_unit_is_switched_off(folder, kind="bun"):
    async def scenario(plant, unit):
        unit.inject("mute")
        await plant.sleep(4)
        await plant.set("on", False)
        await plant.until(lambda: not is_on(plant, kind), 3)

    run(folder, kind, scenario)


def a_heater_that_takes_no_write_is_left_to_its_watchdog(folder):
    async def scenario(plant, unit):
        unit.ignore(only(b"#1"))
        await plant.set("on", False)
        await plant.until(lambda: not unit.contactor_closed, 30)
        await plant.until(lambda: delivery(plant, "bun").confirmed, 10)
        assert not plant.arbiter.election.switches

    run(folder, "bun", scenario)


def a_mute_heater_does_not_heat_for_longer_than_its_watchdog_allows(folder):
    async def scenario(plant, unit):
        unit.inject("mute")
        await plant.sleep(15)
        assert unit.contactor_closed
        await plant.until(lambda: not unit.contactor_closed, 10)

    run(folder, "bun", scenario)


def a_held_heater_is_left_to_its_watchdog_when_the_program_fails(folder):
    async def scenario(plant, unit):
        await plant.set("fail", True)
        await plant.until(lambda: not unit.contactor_closed, 35)

    run(folder, "bun", scenario, more='\nfallback = "hold"')


def a_standby_with_no_master_falls_silent(folder):
    async def scenario(plant, unit):
        plant.kill("arbiter")
        await plant.sleep(1)
        plant.kill("A")
        await plant.sleep(8)
        assert plant.master is None
        assert plant.now - plant.wiring.sent[-1].time > 4

    run(folder, "modbus tcp", scenario)


def a_step_sees_a_restarted_unit_before_it_is_switched_on(folder, kind="buvs"):
    async def scenario(plant, unit):
        seen = []
        plant.wiring.on_change = lambda _: seen.append(plant.program.read_at > back_at)
        for wait_s in (0.03, 0.07):
            await plant.sleep(wait_s)
            unit.restart()
            back_at = plant.hosts["A"].now() + unit.BOOT_S
            await plant.until(lambda: is_on(plant, kind), 8)
            await plant.sleep(1)
        assert set(seen) == {True}

    run(folder, kind, scenario)


def a_master_that_does_not_step_switches_nothing_on(folder):
    async def scenario(plant, unit):
        await plant.set("fail", True)
        await plant.sleep(4)
        unit.restart()
        await plant.sleep(6)
        assert not is_on(plant, "buvs")

    run(folder, "buvs", scenario)


def a_late_reply_lands_in_no_other_point(folder):
    points = POINTS + 'points.other = { table = "input", address = 50 }'

    async def scenario(plant, unit):
        unit["level"], unit["other"] = 111, 222
        await plant.sleep(2)
        answer, usual_s, busy_until = unit.answer, unit.reply_delay_s, -math.inf

        def late_once(request):
            """While it is busy with the first read, it hears nothing."""
            nonlocal busy_until
            if plant.now < busy_until:
                return None
            is_late = request[1:4] == b"\x04\x00\x05" and bool(delays_s)
            unit.reply_delay_s = delays_s.pop() if is_late else usual_s
            busy_until = plant.now + unit.reply_delay_s
            return answer(request)

        unit.answer = late_once
        for delay_s in (0.4, 0.45, 0.5, 0.6):
            delays_s = [delay_s]
            for _ in range(100):
                await plant.sleep(0.03)
                for side in plant.controllers.values():
                    device = side.devices["unit"]
                    assert (device.level.get(0), device.other.get(0)) == (111, 222)

    run(folder, "modbus rtu", scenario, device=points, bus="baud = 19200")


def _always(value):
    return lambda *_, **__: value


# Each check, and a way to take its rule out: the class, the member and what stands in for it.
RULES = {
    "1 named": (an_ignored_write_is_named, Ledger, "unusual", _always({})),
    "1 backs off": (
        a_value_that_is_not_kept_is_not_rewritten_for_ever,
        "hotpair.io.device.errand.Errand.pause_after_taken_s",
        _always(0.0),
    ),
    "2 alone": (an_ignored_read_is_named_and_holds_up_no_write, Contact, "ignored", _always({})),
    "2 dead unit": (dead_units_leave_the_bus_to_the_live_one, Post, "back_off", _always(None)),
    "3 urgent": (a_switch_is_next_on_a_slow_bus, Bus, "_hurry", _always(None)),
    "4 no reply": (a_mute_unit_is_switched_off, Ledger, "_goes_anyway", _always(False)),
    "5 no write": (
        a_heater_that_takes_no_write_is_left_to_its_watchdog,
        *(Ledger, "needs_watchdog", _always(False)),
    ),
    "5 no step": (
        a_held_heater_is_left_to_its_watchdog_when_the_program_fails,
        *(Ledger, "needs_watchdog", _always(False)),
    ),
    "5 mute": (
        a_mute_heater_does_not_heat_for_longer_than_its_watchdog_allows,
        *(Ledger, "_forsaken", _always(False)),
    ),
    "5 no master": (a_standby_with_no_master_falls_silent, Field, "note_master", _always(None)),
    "6 comes back": (
        a_step_sees_a_restarted_unit_before_it_is_switched_on,
        *(Ledger, "may_command", property(lambda ledger: ledger.stepping)),
    ),
    "6 no step": (a_master_that_does_not_step_switches_nothing_on, Ledger, "may_command", True),
    "7 late reply": (
        a_late_reply_lands_in_no_other_point,
        Monitor,
        "_also_answered",
        _always(None),
    ),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_holds(tmp_path, rule):
    RULES[rule][0](tmp_path)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if not kind.startswith("coolvac")])
def test_making_safe_needs_no_reply_with_any_driver(tmp_path, kind):
    a_mute_unit_is_switched_off(tmp_path, kind)


@pytest.mark.parametrize("kind", ["bun", "buz v3", "modbus tcp", "modbus rtu", "driver of 0.1.0"])
def test_a_step_sees_a_restart_first_with_any_driver(tmp_path, kind):
    a_step_sees_a_restarted_unit_before_it_is_switched_on(tmp_path, kind)


@pytest.mark.parametrize("request_", ["#082", "#083", "~081", "$08M"])
def test_a_heater_that_ignores_one_request_is_named_and_goes_on(tmp_path, request_):
    async def scenario(plant, unit):
        unit.ignore(lambda request: request.startswith(request_.encode()))
        await plant.until(lambda: request_ in named(plant).get("device:unit", ""), 40)
        assert (plant.program.unit.ok, plant.program.unit.water.ok) == (True, True)
        await plant.set("on", False)
        await plant.until(lambda: delivery(plant, "bun").confirmed and not is_on(plant, "bun"), 4)

    run(tmp_path, "bun", scenario)


@pytest.mark.parametrize("kind", ["modbus tcp", "modbus rtu"])
def test_an_output_with_no_read_back_is_written_again_after_a_short_restart(tmp_path, kind):
    async def scenario(plant, unit):
        await plant.sleep(1)
        unit.BOOT_S = 0.5
        unit.restart()
        await plant.until(lambda: is_on(plant, kind), 4)

    points = POINTS.replace("fallback = false", "write_only = true").replace(
        "output = true, t", "t"
    )
    run(tmp_path, kind, scenario, device=points)


@pytest.mark.parametrize("kind", ["buvs", "modbus tcp", "driver of 0.1.0"])
def test_a_pulsed_switch_that_is_stuck_on_stays_named_until_it_goes_off(tmp_path, kind):
    point = f"output:unit.{POINT[kind]}"

    async def scenario(plant, unit):
        unit.inject("frozen")
        for pulse in range(10):
            await plant.set("on", pulse % 2 == 1)
            await plant.sleep(1)
            assert pulse < 3 or point in named(plant)
        unit.clear("frozen")
        await plant.set("on", False)
        await plant.until(lambda: not named(plant), 3)

    run(tmp_path, kind, scenario)


def test_one_lost_write_on_a_slow_bus_does_not_leave_a_heater_to_its_watchdog(tmp_path):
    async def scenario(plant, unit):
        lost = []
        unit.ignore(lambda request: only(b"#1")(request) and not lost and not lost.append(request))
        plant.controllers[plant.master].buses[0].slow_to(4.0)  # as many units would make it
        await plant.force("unit.power", [7, 7, 7])
        for _ in range(200):
            await plant.sleep(LOOK_S)
            assert unit.contactor_closed
        assert lost
        assert unit.outputs()["power_1"] == pytest.approx(7, abs=0.1)

    run(tmp_path, "bun", scenario)


def test_a_new_master_goes_on_with_the_wait_for_a_watchdog(tmp_path):
    async def scenario(plant, unit):
        unit.ignore(only(b"#1"))
        await plant.set("on", False)
        await plant.sleep(12)
        assert [side.devices["unit"].ok for side in plant.controllers.values()] == [False, False]
        plant.kill("A")
        await plant.until(lambda: not unit.contactor_closed, 14)
        await plant.until(lambda: plant.program.unit.ok, 6)

    run(tmp_path, "bun", scenario)


@pytest.mark.parametrize("boot_s", [0.0, 1.0])
def test_a_restarted_heater_has_its_limits_back_before_its_power(tmp_path, boot_s):
    async def scenario(plant, unit):
        limits = []
        plant.wiring.on_change = lambda _: unit.contactor_closed and limits.append(unit.limits)
        unit.BOOT_S = boot_s
        unit.restart()
        await plant.until(lambda: unit.contactor_closed, 6)
        await plant.set("on", False)
        await plant.sleep(1)
        unit.restart()  # while it is off, nothing shows that
        await plant.set("on", True)
        await plant.until(lambda: unit.contactor_closed, 6)
        assert limits == [[9000] * 3] * 2

    run(tmp_path, "bun", scenario, more="\noverheat_c = [900, 900, 900]")


@pytest.mark.parametrize("rule", RULES)
def test_a_check_fails_when_its_rule_is_taken_out(tmp_path, monkeypatch, rule):
    check, *removal = RULES[rule]
    monkeypatch.setattr(*removal)
    with pytest.raises(AssertionError):
        check(tmp_path)
