import re
import subprocess
import sys
from pathlib import Path

import pytest
from exchanges import make

from hotpair.errors import BadKey
from hotpair.io.modbus import ModbusDevice, ModbusInput, ModbusOutput
from hotpair.sim import simulate

ROOT = Path(__file__).parents[3]
MANUAL = (ROOT / "docs" / "devices" / "modbus.md").read_text("utf-8")
FLOW_PY = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)[0]
PROGRAM = """
from flow import FlowController
from hotpair import Program

class Mixer(Program):
    argon: FlowController
    oxygen: FlowController

    def step(self, cycle):
        self.argon.setpoint = 40.0
        self.oxygen.setpoint = self.argon.flow.get(0.0) / 4
"""
MODEL = """
from flow import FlowController
from hotpair.sim.modbus import ModbusSimulator

class Flow(ModbusSimulator, driver=FlowController):
    def advance(self, dt_s):
        super().advance(dt_s)
        self["flow"] = self["setpoint"]
"""
CONFIG = """
program = "mixer.py:Mixer"
cycle_ms = 100
simulation.model = "model.py"
side.A = { arbiter = "a", peer = "127.0.0.1:1", ports.rack = "port1" }
side.B = { arbiter = "a", peer = "127.0.0.1:2", ports.rack = "port2" }
bus.rack = { protocol = "modbus-rtu", baud = 19200 }
device.argon = { type = "flow.py:FlowController", bus = "rack", address = 2 }
device.oxygen = { type = "flow.py:FlowController", bus = "rack", address = 3, most_registers = 4 }
"""
USES = """
from typing import assert_type
from hotpair.io import Reading

def step(argon: FlowController) -> None:
    assert_type(argon.flow, Reading[float])
    assert_type(argon.gas.value, str)
    assert_type(argon.setpoint, float)
    argon.setpoint = 5
    argon.setpoint = "high"  # wrong
    argon.setpont = 5.0  # wrong
    argon.flow = 5.0  # wrong
    print(argon.flwo)  # wrong
    ModbusInput(int, table="imput", address=0)  # wrong
    ModbusInput(int, table="input", address=0, repeat_s=1)  # wrong
"""


def test_the_manuals_class_serves_two_devices_across_a_failover(tmp_path):
    files = {"flow.py": FLOW_PY, "mixer.py": PROGRAM, "model.py": MODEL, "plant.toml": CONFIG}
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    async def scenario(plant):
        argon, oxygen = plant.devices["argon"], plant.devices["oxygen"]
        assert (argon.settings.most_registers, oxygen.settings.most_registers) == (16, 4)
        argon["gas"] = "Ar"
        await plant.until(lambda: oxygen["flow"] == 10, 3)
        plant.wiring.changes.clear()
        await plant.fail_over()
        assert not plant.wiring.changes
        assert plant.program.argon.gas.value == "Ar"
        argon["fault"] = True
        await plant.until(lambda: oxygen["flow"] == 0, 3)

    simulate(tmp_path / "plant.toml", scenario)


def test_mypy_knows_each_points_name_and_type(tmp_path):
    (script := tmp_path / "uses.py").write_text(source := FLOW_PY + USES)
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", script]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    wrong = {n for n, line in enumerate(source.splitlines(), 1) if line.endswith("# wrong")}
    assert {int(n) for n in re.findall(r"uses.py:(\d+): error", said)} == wrong, said


class Valve(ModbusDevice, single_writes=True):
    open = ModbusOutput(bool, table="coil", address=0)


def test_a_subclass_inherits_and_replaces_points_and_leaves_its_base_alone():
    class Metered(Valve):
        open = ModbusOutput(bool, table="coil", address=7)
        flow = ModbusInput(int, table="input", address=0)

    plain, metered = make(Valve).settings, make(Metered).settings
    assert {n: p.address for n, p in plain.all_points.items()} == {"open": 0}
    assert {n: p.address for n, p in metered.all_points.items()} == {"open": 7, "flow": 0}
    assert metered.single_writes


def test_mistakes_in_a_class_are_named():
    with pytest.raises(TypeError, match="of type float, not int"):
        ModbusInput(int, table="input", address=0, scale=0.1)
    with pytest.raises(BadKey, match="did you mean 'scale'"):
        ModbusInput(float, table="input", address=0, scael=0.1)
    with pytest.raises(BadKey, match="did you mean 'most_registers'"):
        type("Wrong", (Valve,), {}, max_registers=3)
    with pytest.raises(BadKey, match="most_registers: 200 will not do"):
        type("Wrong", (Valve,), {}, most_registers=200)
    with pytest.raises(AttributeError, match="did you mean 'open'"):
        make(Valve).opne = True
