"""What the tests of the examples' hazards share."""

from functools import cache

from hotpair.cli.arguments import EXAMPLES
from hotpair.plant.plant import Plant
from hotpair.sim import simulate


@cache
def _plant(example):
    plant = Plant(EXAMPLES / example / "plant.toml")
    if model := plant.table.simulation.model:
        plant.code.load(model)  # while this plant's modules are the ones that an import finds
    return plant


def run(example, scenario, **how):
    return simulate(_plant(example), scenario, pair=False, **how)


def inject(device, fault):
    return lambda plant: plant.devices[device].inject(fault)


def force(point, value):
    """The program sees a lie, and the physics stay true."""
    return lambda plant: plant.force(point, value)


def refuse_writes(device, start):
    return lambda plant: plant.devices[device].refuse(lambda request: request.startswith(start))


def misread(device, lie, zones=(0,)):
    """A thermocouple lies to the heater too. `lie` takes the truth, and the truth at first."""

    def cause(plant):
        heater = plant.devices[device]
        advance, first = heater.advance, list(heater.tube.celsius)

        def lying(dt_s):
            advance(dt_s)
            for zone in zones:
                heater._sampled[zone] = lie(heater.tube.celsius[zone], first[zone])

        heater.advance = lying

    return cause


async def bring_about(cause, plant):
    if order := cause(plant):
        await order


async def cut_power(plant, seconds):
    """Of the controller and of every device."""
    plant.kill("A")
    for device in plant.devices.values():
        device.restart()
    await plant.sleep(seconds)
    await plant.start_all()
