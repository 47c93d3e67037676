"""What is taken from a runner and its devices, and how a replay puts it back."""

import secrets
from functools import reduce
from operator import iadd
from typing import Any

from msgspec import Raw

from hotpair.io.device.driver import Device
from hotpair.io.device.image import SELDOM
from hotpair.plant.plant import Plant
from hotpair.program.codec import encode
from hotpair.program.declarations import Cycle
from hotpair.program.runner import Runner
from hotpair.record.format import Layout, Sensed


def layout(plant: Plant, side: str, runner: Runner) -> Layout:
    images = {name: device.image for name, device in runner.devices.items()}
    units = {name: f.declared.unit for name, f in plant.schema.fields.items() if f.declared}
    for device, image in images.items():
        units |= {f"{device}.{name}": point.unit for name, point in image.points.items()}
    return Layout(
        run=secrets.randbits(48),
        side=side,
        program=plant.schema.program.__name__,
        fingerprint=plant.fingerprint,
        cycle_s=plant.cycle_s,
        fields=list(runner.names),
        inputs={name: list(image.inputs) for name, image in images.items()},
        outputs={name: list(image.outputs) for name, image in images.items()},
        stale_s={name: image.stale_s for name, image in images.items()},
        seldom_s={
            f"{device}.{name}": SELDOM * image.stale_s
            for device, image in images.items()
            for name, point in image.inputs.items()
            if point.seldom
        },
        units={name: unit for name, unit in units.items() if unit},
        alarms={n: (a.text, a.priority, a.latch) for n, a in plant.schema.alarms.items()},
    )


def sensed(runner: Runner, known: dict[str, tuple[list[str], Raw]]) -> list[tuple[Any, ...]]:
    """Each is a `Sensed`, as a tuple, which is quicker to make. `known` keeps encoded names."""
    devices: list[tuple[Any, ...]] = []
    for name, device in runner.devices.items():
        inputs, deliveries, rest = device.capture_for_replay()
        points = list(inputs)
        if name not in known or known[name][0] != points:
            known[name] = points, Raw(encode(points))
        flat: list[Any] = reduce(iadd, inputs.values(), [])  # zip would make an iterator a point
        devices.append((known[name][1], flat[0::3], flat[1::3], flat[2::3], deliveries, rest))
    return devices


def held(runner: Runner) -> list[tuple[Any, ...]]:
    """Each is a `Held`."""
    return [
        (device.image.commanded, device.image.recalled, device.image.forces, device.memory)
        for device in runner.devices.values()
    ]


def said(cycle: Cycle | None) -> tuple[bool, int, list[str]]:
    """What a step asks of its side."""
    return (cycle.holding, min(cycle.collisions, 255), cycle.notes) if cycle else (False, 0, [])


def restore(device: Device, sensed: Sensed, now: float) -> None:
    samples = zip(sensed.values, sensed.read_at, sensed.good, strict=True)
    device.image.now = now
    device.replay_capture(
        (dict(zip(sensed.names, samples, strict=True)), sensed.delivery, sensed.rest)
    )
