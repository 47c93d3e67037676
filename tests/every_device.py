"""A plant for each kind of device, in which it is `unit`."""

from pathlib import Path

from hotpair.plant.plant import Plant

FOLDER = Path(__file__).parent / "plants" / "everything"
CONFIG = """
program = "{program}"
cycle_ms = {cycle_ms}
side.A = {{ arbiter = "a", peer = "127.0.0.1:1", ports.field = "{port}1" }}
side.B = {{ arbiter = "a", peer = "127.0.0.1:2", ports.field = "{port}2" }}
bus.field = {{ protocol = "{protocol}", {bus} }}
[device.unit]
bus = "field"
address = 8
{device}
"""
POINTS = """type = "modbus"
points.valve = { table = "coil", address = 3, output = true, fallback = false }
points.flow = { table = "holding", address = 0, output = true, type = "float32" }
points.level = { table = "input", address = 5 }
"""
DEVICES = {
    "bun": ("dcon", 'type = "bun"'),
    "buvs": ("dcon", 'type = "buvs"'),
    "buz v3": ("dcon", 'type = "buz"\nfirmware = 3'),
    "buz v5": ("dcon", 'type = "buz"'),
    "coolvac ppo 1": ("profibus", 'type = "coolvac"'),
    "coolvac ppo 6": ("profibus", 'type = "coolvac"\nppo = 6'),
    "modbus tcp": ("modbus-tcp", POINTS),
    "modbus rtu": ("modbus-rtu", POINTS),
}
RELEASED_DRIVER = (
    "dcon",
    'type = "old_valve.py:Valve"\n[simulation]\nmodel = "old_valve_simulator.py"',
)


def plant_with(folder, program, protocol, device, bus="baud = 19200", cycle_ms=100):
    for source in FOLDER.glob("*.py"):
        (folder / source.name).write_text(source.read_text())
    port = "tcp://127.0.0.1:" if protocol == "modbus-tcp" else "port"
    (folder / "plant.toml").write_text(
        CONFIG.format(
            program=program, protocol=protocol, device=device, port=port, bus=bus, cycle_ms=cycle_ms
        )
    )
    return Plant(folder / "plant.toml")
