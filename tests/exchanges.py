"""Plays a driver's scan against literal bytes. An exchange left over, or a stray one, fails."""

from hotpair.io.device.scan import BadReply
from hotpair.plant.toml_file import convert


def make(driver, **table):
    return driver("unit", convert({"type": "x", "bus": "b", "address": 1} | table, driver.Settings))


def scan(device, *exchanges, after_s=0.05):
    device.image.now += after_s
    requests, ok = device.scan(), None
    for expected, reply in exchanges:
        request = requests.send(ok)
        assert request == expected
        try:
            ok = reply is not None and device.hear(request, reply) is None
        except BadReply:
            ok = False
    try:
        stray = requests.send(ok)
    except StopIteration:
        return
    raise AssertionError(f"a further request: {stray!r}")
