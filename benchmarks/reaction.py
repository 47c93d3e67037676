"""From losing the water to the contactor's opening, on a crowded bus. In virtual time."""

import random
import tempfile
from pathlib import Path

from common import report, spread

from hotpair.io.bus.forecast import forecast
from hotpair.plant.plant import Plant
from hotpair.sim import simulate

HEATERS = [f"heater_{n}" for n in range(1, 9)]
TRIALS_EACH = 8
CONFIG = """program = "heaters.py:Heaters"
cycle_ms = 100
side.A = { arbiter = "a", peer = "127.0.0.1:1", ports.field = "port" }
side.B = { arbiter = "a", peer = "127.0.0.1:2", ports.field = "port" }
bus.field = { protocol = "dcon", baud = 9600 }
"""
PROGRAM = """from hotpair import Program
from hotpair.io import Bun

class Heaters(Program):
{fields}
    def step(self, cycle):
        for name in {names}:
            heater = getattr(self, name)
            heater.contactor, heater.power = heater.water.get(False), ({power},) * 3
"""


async def lose_water(plant):
    chance, times = random.Random(1), []
    for unit in plant.devices.values():
        unit.inject("slow")
    for unit in [*plant.devices.values()] * TRIALS_EACH:
        await plant.until(lambda unit=unit: unit.contactor_closed)
        await plant.sleep(1 + 3 * chance.random())
        unit.inject("no_water")
        began = plant.now
        await plant.until(lambda unit=unit: not unit.contactor_closed)
        changes = (c for c in plant.wiring.changes if c.time > began and not c.after["contactor"])
        times.append(next(changes).time - began)
        unit.clear("no_water")
    return times


def reaction():
    fields = "".join(f"    {name}: Bun\n" for name in HEATERS)
    tables = "".join(
        f'device.{name} = {{ type = "bun", bus = "field", address = {address} }}\n'
        for address, name in enumerate(HEATERS, 1)
    )
    for what, power in (("steady power", "5.0"), ("power changing", "cycle.time_s % 10")):
        with tempfile.TemporaryDirectory() as folder:
            program = PROGRAM.format(fields=fields, names=HEATERS, power=power)
            Path(folder, "heaters.py").write_text(program)
            Path(folder, "plant.toml").write_text(CONFIG + tables)
            plant = Plant(Path(folder, "plant.toml"))
            times = simulate(plant, lose_water)
        title = f"reaction, eight BUNs at 9600 baud with 100 ms replies, {what}"
        report(title, spread(times, 0))
    devices = list(plant.make_devices().values())
    promised_s = forecast(plant.dialects["field"], devices, plant.cycle_s).reaction_s
    report("the worst that `check` forecasts", f"{1000 * promised_s:.0f} ms")


if __name__ == "__main__":
    reaction()
