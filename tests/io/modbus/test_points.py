import pytest
from exchanges import make

from hotpair.errors import BadKey
from hotpair.io import Modbus
from hotpair.io.modbus.points import PointTable


def point(table="holding", address=0, **more):
    return {"table": table, "address": address, **more}


@pytest.mark.parametrize(
    ("keys", "wire", "value"),
    [
        ({"type": "int16", "scale": 0.5}, "FFFC", -2.0),
        ({"byte_order": "little"}, "3412", 0x1234),
        ({"type": "uint32"}, "0001 0002", 65538),
        ({"type": "int32", "word_order": "little"}, "FFFE FFFF", -2),
        ({"type": "float32", "offset": 1}, "47F1 2000", 123457),
        ({"type": "float32", "word_order": "little"}, "2000 47F1", 123456),
        ({"type": "float32", "byte_order": "little"}, "F147 0020", 123456),
        ({"type": "float32", "word_order": "little", "byte_order": "little"}, "0020 F147", 123456),
        ({"type": "uint64"}, "FFFF FFFF FFFF FFFE", 2**64 - 2),
        ({"type": "int64", "word_order": "little"}, "CDEF 89AB 4567 0123", 0x0123456789ABCDEF),
        ({"type": "float64"}, "4009 21FB 5444 2D18", 3.141592653589793),
        ({"bit": 9}, "0200", True),
        ({"bit": 9, "byte_order": "little"}, "0002", True),
        ({"type": "text", "registers": 3}, "4172 3500 0000", "Ar5"),
        ({"type": "text", "registers": 2, "byte_order": "little"}, "7241 0035", "Ar5"),
        ({"type": "text", "registers": 2, "encoding": "cp1251"}, "EFE5 F7FC", "печь"),
    ],
)
def test_layouts(keys, wire, value):
    layout, cells = PointTable(**point(**keys)), [int(word, 16) for word in wire.split()]
    assert (layout.decode(cells), layout.encode(value)) == (value, cells)


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"type": "float32"}, [0x7FC0, 0]),
        ({"type": "float64"}, [0x7FF0, 0, 0, 0]),
        ({"type": "int16", "scale": 0.1, "sentinels": (0x8000,)}, [0x8000]),
        ({"type": "int16", "sentinels": (32767, -32768)}, [0x8000]),
        ({"type": "float32", "sentinels": (-999.9,)}, [0xC479, 0xF99A]),
        ({"type": "uint32", "word_order": "little", "sentinels": (0xFFFF0000,)}, [0, 0xFFFF]),
    ],
)
def test_a_sentinel_is_no_value(keys, cells):
    layout = PointTable(**point(**keys))
    assert layout.decode(cells) is None
    assert layout.decode([1] * len(cells)) is not None


@pytest.mark.parametrize(
    ("keys", "fits", "too_much"),
    [
        ({"scale": 0.1}, 6553.5, 6553.6),
        ({"type": "int64"}, -(2**63), 2**63),
        ({"type": "uint64"}, 2**64 - 1, 2**64),
        ({"type": "float64", "scale": 10}, 1e308, float("inf")),
        ({"type": "text", "registers": 2}, "four", "seven"),
        ({"type": "text", "registers": 9}, "oven", "печь"),
    ],
)
def test_an_output_takes_only_what_fits(keys, fits, too_much):
    unit = make(Modbus, points={"уставка": point(output=True, **keys)})
    unit.уставка = fits
    with pytest.raises(ValueError, match="уставка cannot be"):
        unit.уставка = too_much
    assert unit.уставка == fits


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (point("input", output=True), "points.p.output"),
        (point("imput"), "did you mean 'input'"),
        (point(output=True, fallback=-1), "points.p.fallback"),
        (point(address=400_108), 'manual\'s 400108 is table = "holding", address = 107'),
        (point(address=65535, type="int32"), "the last address is 65535"),
        (point(type="text"), "points.p.registers"),
        (point(type="text", registers=2, encoding="hex"), "points.p.encoding"),
        (point(registers=2), 'only a point of type = "text"'),
        (point("coil", bit=1), "a coil is one bit"),
        (point(bit=1, scale=2.0), "points.p.scale"),
        (point(sentinels=[70_000]), "raw values that a uint16 can hold"),
        (point(sentinels=[1.5]), "raw values that a uint16 can hold"),
        (point(repeat_s=1.0), "add output = true"),
        (point(output=True, write_only=True, read_address=3), "not read back"),
        (point(output=True, read_table="discrete"), "points.p.read_table"),
        (point(good_if="not flat"), "did you mean 'flag'"),
        (point(address=9, type="int32", output=True), "overlaps the output"),
        (point(address=10, bit=3, output=True), "overlaps the output"),
        (point(type="int64"), "p takes 4 registers"),
    ],
)
def test_a_bad_point_is_named(keys, message):
    others = {"flag": point("discrete"), "taken": point(address=10, bit=3, output=True)}
    with pytest.raises(BadKey, match=message):
        make(Modbus, points=others | {"p": keys}, most_registers=2)


@pytest.mark.parametrize("name", ["ok", "address", "_p", "two words", "scan"])
def test_a_name_that_a_program_could_not_use_is_refused(name):
    with pytest.raises(BadKey, match="could not use this name"):
        make(Modbus, points={name: point()})
