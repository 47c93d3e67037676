"""A bus that one side has lost moves the master. Units that both have lost do not."""

import pytest
from virtual_time import on_counter, turns

from hotpair.sim import simulate

PROGRAM = """
from hotpair import Program
class Counter(Program):
    def step(self, cycle): pass
"""
MODBUS = 'type = "modbus"\npoints.heat = { table = "input", address = 0 }'
CUTS = {"both": ("A>bus.field", "bus.field>A"), "out": ("A>bus.field",), "in": ("bus.field>A",)}
PROTOCOLS = ["modbus-rtu", "modbus-tcp", "dcon"]


def bus_of(counter, protocol, units, more=""):
    text = counter.config.read_text().partition("[bus.field]")[0]
    if protocol == "modbus-tcp" or more:
        text = text.replace("/dev/null/field", "tcp://127.0.0.1:9")
    text += f'[bus.field]\nprotocol = "{protocol}"\n{more}\n'
    text += "baud = 115200\n" if protocol == "dcon" else ""
    kind = 'type = "bun"' if protocol == "dcon" else MODBUS
    for n in range(1, units + 1):
        text += f'[device.u{n}]\nbus = "field"\naddress = {n}\n{kind}\n'
    counter.config.write_text(text)
    (counter.folder / "counter.py").write_text(PROGRAM)
    return counter.config


async def replaced_with_fresh_inputs(plant, cut, dead=()):
    plant.wiring.cut(*CUTS[cut])
    for _ in range(50):
        await plant.sleep(0.1)
        devices = plant.controllers[plant.master or "B"].devices
        for name in devices.keys() - dead:
            image = devices[name].image
            assert image.read(next(iter(image.inputs))).ok, name
    assert plant.master == "B"


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(("units", "cut"), [(2, "in"), (8, "both"), (16, "out")])
def test_a_master_that_is_cut_off_is_replaced_before_inputs_go_stale(counter, protocol, units, cut):
    simulate(bus_of(counter, protocol, units), lambda plant: replaced_with_fresh_inputs(plant, cut))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_unit_that_is_dead_already_does_not_delay_that(counter, protocol):
    async def scenario(plant):
        plant.devices["u3"].inject("dead")
        await plant.sleep(6)
        await replaced_with_fresh_inputs(plant, "both", dead={"u3"})

    simulate(bus_of(counter, protocol, 8), scenario)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("dead", [3, 7, 8])
def test_units_that_die_and_return_for_both_count_alike_and_move_nothing(counter, protocol, dead):
    async def scenario(plant):
        names = list(plant.devices)[:dead]
        for change, counted in (("inject", names), ("clear", [])):
            for name in names:
                getattr(plant.devices[name], change)("dead")
            await plant.sleep(14)
            assert [[*c.verdicts.counted] for c in plant.controllers.values()] == [counted] * 2
        assert {sent.side for sent in plant.wiring.sent if sent.commands} <= {"A"}
        assert plant.master == "A"

    simulate(bus_of(counter, protocol, 8), scenario)


@pytest.mark.parametrize(("dead", "master"), [(7, "A"), (0, "B")])
def test_with_a_standby_that_cannot_listen_each_unit_must_miss_once(counter, dead, master):
    async def scenario(plant):
        for name in list(plant.devices)[:dead]:
            plant.devices[name].inject("dead")
        plant.wiring.cut(*() if dead else CUTS["both"])
        await plant.sleep(20 if dead else 5)
        assert plant.master == master

    simulate(bus_of(counter, "modbus-rtu", 8, "single_client = true"), scenario)


@on_counter(prepare=lambda c: c.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 500"))
async def test_the_only_unit_dies_for_both_at_a_slow_cycle(plant):
    plant.devices["heater"].inject("dead")
    await plant.sleep(5)
    assert turns(plant) == "A"
