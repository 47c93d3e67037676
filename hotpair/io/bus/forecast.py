"""How fast a bus will be, worked out from its settings alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hotpair.io.bus.dialect import Dialect
from hotpair.io.bus.shares import WRITES_S, slow_turns
from hotpair.io.device.driver import Device

ACKNOWLEDGEMENT_BYTES = 8


class Forecast(NamedTuple):
    scan_s: float  # between two readings of an input, at the most
    reaction_s: float  # from a change at an input until a switch has been written, at the most
    warnings: list[str]


def forecast(dialect: Dialect, devices: Sequence[Device], cycle_s: float) -> Forecast:
    """Every reply is taken to come at `reply_ms`, and every analog output to keep changing."""
    settings = dialect.settings
    wait_s = settings.reply_ms / 1000 + max(dialect.gap_s(), settings.pause_ms / 1000)

    def exchange_s(byte_count: int) -> float:
        return wait_s + dialect.wire_s(byte_count)

    reads = [exchange_s(sum(sizes)) for device in devices for sizes in device.scan_sizes()]
    writes = [exchange_s(d.longest_request + ACKNOWLEDGEMENT_BYTES) for d in devices]
    analog = [s for s, device in zip(writes, devices, strict=True) if _keeps_writing(device)]
    chores = sum(dialect.probe(device.address) is not None for device in devices)
    # Those beyond their share sit out every other scan.
    analog_s = min(sum(analog), max(WRITES_S + max(writes), sum(analog) - WRITES_S))
    busy_s = sum(reads) + analog_s
    slow_s = min(slow_turns(busy_s), chores) * max(writes)
    least_s = cycle_s if settings.scan_ms is None else settings.scan_ms / 1000
    scan_s = max(least_s, busy_s + slow_s)
    longest_s = max(reads + writes)
    # Then the reading itself, a cycle, the exchange under way, and the write.
    reaction_s = scan_s + longest_s + cycle_s + longest_s + max(writes)
    warnings = [text for device in devices for text in _warnings(dialect, device, scan_s)]
    return Forecast(scan_s, reaction_s, warnings)


def _keeps_writing(device: Device) -> bool:
    outputs = device.image.outputs.values()
    return not device.cyclic and any(not output.urgent for output in outputs)


def _warnings(dialect: Dialect, device: Device, scan_s: float) -> Iterator[str]:
    name, settings = device.name, dialect.settings
    scan = f"a scan may take {scan_s:.2f} s if each reply takes reply_ms = {settings.reply_ms}"
    if device.allowed_bauds and settings.baud not in device.allowed_bauds:
        allowed = ", ".join(map(str, device.allowed_bauds))
        yield f"{name} cannot run at {settings.baud} baud; its manual allows {allowed}"
    if scan_s > device.image.stale_s:
        stale = f"stale_s = {device.image.stale_s:g}"
        yield f"{name} may go stale: {scan}, and it has {stale}; raise that, or split the bus"
    if device.drops_outputs_after_s is not None and scan_s > device.drops_outputs_after_s:
        watchdog = f"its watchdog acts after {device.drops_outputs_after_s:g} s"
        yield f"{name} may drop its outputs: {scan}, and {watchdog}; speed the bus up, or split it"
