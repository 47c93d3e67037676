"""Plays a driver's scan against literal bytes. An exchange left over, or a stray one, fails."""

import contextlib

from hotpair.io.device.scan import BadReply
from hotpair.plant.toml_file import convert


def make(driver, **table):
    return driver("unit", convert({"type": "x", "bus": "b", "address": 1} | table, driver.Settings))


def visit(device):
    """As a master's bus does it: the scan, and then the writes."""
    ledger = device.image.ledger
    ledger.leading = True
    yield from device.scan()
    device.image.scanned()
    writes, ok = device.deliver_due(), None
    with contextlib.suppress(StopIteration):
        while request := writes.send(ok):
            ledger.sent(outputs := getattr(request, "outputs", {}))
            if not (ok := (yield request)):
                ledger.unanswered(outputs, "")


def scan(device, *exchanges, after_s=0.05):
    device.image.now += after_s
    requests, ok = visit(device), None
    for expected, reply in exchanges:
        request = requests.send(ok)
        assert request == expected
        try:
            if ok := reply is not None and device.hear(request, reply) is None:
                device.image.contact.heard(device.image.now, "")
        except BadReply:
            ok = False
    try:
        stray = requests.send(ok)
    except StopIteration:
        return
    raise AssertionError(f"a further request: {stray!r}")
