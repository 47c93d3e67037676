"""The document that `/api/values` serves."""

from typing import Any

import msgspec

from hotpair.controller.window import Window
from hotpair.io.device.driver import Device
from hotpair.panel.pacer import Pacer
from hotpair.panel.values import shown_values
from hotpair.program.schema import Field

Document = dict[str, Any]


async def process_values(window: Window, pacer: Pacer) -> Document:
    schema, program = window.runner.schema, window.runner.program
    document: Document = {
        "values": [value._asdict() for value in shown_values(window.runner)],
        "settings": [
            _field(f) | {"value": getattr(program, n)} for n, f in schema.settings.items()
        ],
        "commands": [
            {
                "name": name,
                "help": command.help,
                "parameters": [*map(_field, command.parameters.values())],
            }
            for name, command in schema.commands.items()
        ],
        "devices": [],
    }
    for device in window.field.devices.values():
        await pacer.breathe()
        document["devices"].append(_device(device))
    return document


def _field(field: Field) -> Document:
    declared = field.declared
    return {
        "name": field.name,
        "type": "choice" if field.choices else getattr(field.kind, "__name__", "str"),
        "choices": field.choices,
        "default": None if field.default is msgspec.NODEFAULT else field.default,
        **{key: getattr(declared, key, None) for key in ("low", "high", "unit", "help")},
    }


def _device(device: Device) -> Document:
    image, points = device.image, []
    for name, point in image.points.items():
        if name in image.outputs:
            quality = "forced" if name in image.forces else "good"
            shown = {"output": True, "value": image.output(name), "quality": quality}
        else:
            reading = image.read(name)
            shown = {"output": False, "value": reading.last, "quality": reading.quality}
            shown["age_s"] = reading.age_s
        points.append({"name": name, "unit": point.unit, **shown})
    about = {"name": device.name, "type": type(device).__name__, "bus": device.settings.bus}
    return about | {"ok": device.ok, "problem": device.problem, "points": points}
