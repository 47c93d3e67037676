"""What every device must do in a pair, whatever its protocol."""

import pytest
from every_device import DEVICES, plant_with
from hypothesis import given, settings
from hypothesis import strategies as st
from virtual_time import problems, turns

from hotpair.io.bus.dialect import Kind
from hotpair.io.device.scan import BadReply
from hotpair.sim import simulate, verdict


@pytest.fixture(params=DEVICES, scope="module")
def config(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    return plant_with(folder, "everything.py:Everything", *DEVICES[request.param])


def on_a_running_unit(scenario):
    async def run(plant):
        idle = plant.devices["unit"].outputs()
        await plant.set("drive", True)
        await plant.sleep(4)
        assert plant.devices["unit"].outputs() != idle or plant.devices["unit"].outputs()["running"]
        plant.wiring.changes.clear()
        commands = list(plant.devices["unit"].commands)
        if not await scenario(plant):
            assert not plant.wiring.changes
            assert list(plant.devices["unit"].commands) == commands

    def test(config):
        simulate(config, run)

    return test


def inputs(plant, side):
    image = plant.controllers[side].devices["unit"].image
    return {name: image.read(name) for name, point in image.inputs.items() if not point.slow}


@on_a_running_unit
async def test_the_standby_sends_no_command_and_has_the_inputs(plant):
    assert {sent.side for sent in verdict.commands(plant.wiring)} == {"A"}
    live = [{name for name, reading in inputs(plant, side).items() if reading.ok} for side in "AB"]
    assert live[0] == live[1] != set()


@on_a_running_unit
async def test_a_takeover_changes_no_output(plant):
    for _ in range(3):
        await plant.fail_over()
        await plant.sleep(1.03)
    assert plant.master == "B"
    assert not any(sent.collided for sent in plant.wiring.sent)


@on_a_running_unit
async def test_a_cold_start_keeps_a_running_unit_running(plant):
    for forget in (False, True):
        plant.kill("A"), plant.kill("B")
        if forget and "hydrogen_lock" not in plant.devices["unit"].outputs():  # cannot be read back
            plant.disks["A"].files.clear(), plant.disks["B"].files.clear()
        await plant.sleep(1)
        plant.start("A"), plant.start("B")
        await plant.until(lambda: plant.redundant)
        await plant.sleep(3)


@on_a_running_unit
async def test_a_garbled_reply_never_becomes_a_value(plant):
    for side in "AB":
        plant.wiring.wire(f"bus.field>{side}").garble = 1
    await plant.sleep(0.2)
    before = {side: {n: r.last for n, r in inputs(plant, side).items()} for side in "AB"}
    await plant.sleep(6)
    for side in "AB":
        assert {name: reading.last for name, reading in inputs(plant, side).items()} == before[side]
        assert not any(reading.ok for reading in inputs(plant, side).values())
    plant.wiring.mend()
    await plant.until(lambda: plant.redundant and any(r.ok for r in inputs(plant, "A").values()), 5)


@on_a_running_unit
async def test_a_dead_device_goes_stale_counts_on_both_sides_and_switches_nothing(plant):
    plant.devices["unit"].inject("dead")
    await plant.sleep(6)
    for side in "AB":
        assert plant.controllers[side].causes["devices"] == 16
        assert not any(reading.ok for reading in inputs(plant, side).values())
    plant.devices["unit"].clear("dead")
    await plant.sleep(4)
    assert not plant.arbiter.election.switches
    assert not problems(plant, "A")


@on_a_running_unit
async def test_echoes_stray_bytes_and_batches_change_nothing(plant):
    wiring, arrive = plant.wiring, plant.wiring.arrive
    shared = plant.plant.dialects["field"].shared

    def awkwardly(wire, data):
        if not wire.startswith("bus."):
            return arrive(wire, data)
        data = b"\x00" * shared + data + b"\xff" * shared
        batch_at = (plant.now // 0.016 + 1) * 0.016
        for part in (data[: (cut := int(plant.now * 997) % len(data))], data[cut:]):
            wiring.at(batch_at, lambda part=part: arrive(wire, part))
        return None

    wiring.echo, wiring.arrive = True, awkwardly
    await plant.sleep(5)
    for controller in plant.controllers.values():
        results = controller.buses[0].monitor.results
        assert (results["timeout"], results["garbled"]) == (0, 0)
        assert not controller.narrator.problems
    plant.devices["unit"].inject("dead")  # an echo alone is no reply
    await plant.until(lambda: not plant.program.unit.ok, 3)
    assert "rival" not in problems(plant, "A")


@on_a_running_unit
async def test_a_master_that_loses_its_bus_is_replaced_before_inputs_go_stale(plant):
    plant.wiring.cut("A>bus.field", "bus.field>A")
    await plant.until(lambda: plant.master == "B", 4)
    await plant.sleep(25)
    assert plant.arbiter.election.switches == 1


@on_a_running_unit
async def test_a_failed_program_applies_the_fallback(plant):
    unit, kind = plant.devices["unit"], plant.program.unit.settings.type
    before = unit.outputs()
    await plant.set("fail", True)
    await plant.sleep(4)
    changed = {name for name, value in unit.outputs().items() if value != before[name]}
    assert changed == {
        "bun": {"contactor", "power_1", "power_2", "power_3"},
        "modbus": {"valve"},
    }.get(kind, set())
    assert kind != "buz" or list(unit.commands) == ["load", "stop"]
    assert len(turns(plant)) <= 2 or not plant.plant.dialects["field"].shared
    return True


@pytest.fixture(scope="module")
def traffic(config):
    async def record(plant):
        heard, arrive = [], plant.wiring.arrive
        plant.wiring.arrive = lambda wire, data: (
            wire == "bus.field>A" and heard.append((plant.wiring.sent[-1].data, data)),
            arrive(wire, data),
        )
        await plant.set("drive", True)
        await plant.sleep(3)
        return list(dict.fromkeys(heard))

    return simulate(config, record)


@settings(max_examples=150)
@given(data=st.data())
def test_no_mutation_of_real_traffic_crashes_a_listener_or_piles_up(config, traffic, data):
    dialect = config.dialects["field"]
    (station,) = dialect.stations(list(config.make_devices().values())).values()
    framer, request = dialect.framer(), None
    for exchange in data.draw(st.lists(st.sampled_from(traffic), max_size=6)):
        stream = bytearray(b"".join(exchange if dialect.shared else exchange[1:]))
        at = data.draw(st.integers(0, len(stream)))
        junk = st.binary(max_size=3) | st.sampled_from(
            [b"0", b"F", b"\r", b"?", bytes(2000), b"h" * 2000]
        )
        stream[at : at + data.draw(st.integers(0, 3))] = data.draw(junk)
        if not dialect.shared:
            framer.sent(request := exchange[0])
        for frame in framer.feed(bytes(stream)):
            if frame.kind is Kind.REQUEST:
                request = frame.data
                dialect.address_of(request)
            elif frame.kind is Kind.REPLY and request and dialect.answers(request, frame):
                try:
                    station.hear(request, frame.data)
                except BadReply:
                    continue
        assert len(framer._buffer) <= 300
