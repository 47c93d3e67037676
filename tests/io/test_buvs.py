import pytest
from exchanges import make, scan

from hotpair.io import BadReply, Buvs

NAME = b"$01M\r", b"!01BUVS_N01_v01\r"
# The manual's lists: the first byte from bit 0 up, then the second.
INPUTS = """chamber_open_2 chamber_water diffusion_pump_water spare_input_xt12 compressed_air
spare_input_xt16 chamber_forevacuum diffusion_pump_forevacuum fore_valve_open backing_valve_open
bypass_valve_open gate_valve_open gate_valve_closed fore_pump_running diffusion_pump_running
chamber_open_1"""
OUTPUTS = """nitrogen_feeder high_vacuum_gauge high_vacuum_signal cold_water hot_water
spare_output_xt10 spare_output_xt11 spare_output_xt12 fore_valve backing_valve bypass_valve
gate_valve chamber_vent fore_pump diffusion_pump diffusion_pump_vent"""


def started(reply, **table):
    unit, read = make(Buvs, **table), (b"#010\r", reply)
    scan(unit, NAME, read)
    scan(unit, read)
    return unit, read


@pytest.mark.parametrize("bit", range(16))
def test_every_input_and_output(bit):
    word = (1 << bit).to_bytes(2, "little").hex().upper().encode()
    unit, read = started(b">" + word + b"000000000000\r")
    raised = [name for name in INPUTS.split() if getattr(unit, name).value]
    assert raised == [INPUTS.split()[bit]]
    setattr(unit, OUTPUTS.split()[bit], True)
    unit.image.publish()
    scan(unit, read, (b"#011" + word + b"\r", b">\r"))


def test_a_cold_start_keeps_the_pumps_running():
    unit, read = started(b">0000 0063 0000 0000\r")
    unit.image.publish()
    scan(unit, read)
    unit.cold_water = True
    unit.image.publish()
    scan(unit, read, (b"#0110863\r", b">\r"))


def test_outputs_that_were_read_only_once_are_not_believed():
    unit = make(Buvs)
    unit.cold_water = True
    unit.image.publish()
    scan(unit, NAME, (b"#010\r", b">0000004300000000\r"))
    scan(unit, (b"#010\r", b">0000006300000000\r"))


@pytest.mark.parametrize("counts", [b"03FF0064", b"3FF064"])
def test_temperatures(counts):
    unit, _ = started(b">00000000" + counts + b"\r", pump_calibration=[[0, 20.0], [1000, 320.0]])
    assert (unit.trap_counts.value, unit.pump_temperature.value) == (1023, 50)
    assert not unit.trap_temperature.ok


@pytest.mark.parametrize("counts", [b"04000000", b"3FF0064", b""])
def test_counts_that_no_converter_gives(counts):
    with pytest.raises(BadReply):
        make(Buvs).hear(b"#010\r", b">00000000" + counts + b"\r")
