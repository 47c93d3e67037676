"""What a plant has, apart from its values. It does not change while a side runs."""

from collections.abc import Iterable
from typing import Any

from hotpair.io.device.driver import Device
from hotpair.panel.values import owner_of
from hotpair.program.declarations import Limits
from hotpair.program.runner import Runner
from hotpair.program.schema import Schema
from hotpair.program.shapes import shape_of

Document = dict[str, Any]


def describe(runner: Runner, devices: Iterable[Device]) -> dict[str, list[Document]]:
    schema, actions = runner.schema, {view.name: view.action for view in runner.alarms()}
    return {
        "units": [
            _named(name, type=unit.kind.__name__, help=unit.help)
            for name, unit in schema.units.items()
            if name
        ],
        "settings": [
            field.describe() | _named(name, role=field.role)
            for name, field in schema.settings.items()
        ],
        "commands": [
            _named(
                name,
                help=command.help,
                role=command.role,
                parameters=[parameter.describe() for parameter in command.parameters.values()],
            )
            for name, command in schema.commands.items()
        ],
        "devices": [_device(device, schema) for device in devices],
        "alarms": [
            _named(name, text=alarm.text, priority=alarm.priority, action=actions[name])
            for name, alarm in schema.alarms.items()
        ],
    }


def _named(name: str, **more: Any) -> Document:
    return {"name": name, "owner": owner_of(name), **more}


def _device(device: Device, schema: Schema) -> Document:
    points = [
        {"name": name, "output": name in device.image.outputs}
        | shape_of(point.kind, Limits(unit=point.unit)).describe()
        for name, point in device.image.points.items()
    ]
    about = _named(device.name, type=type(device).__name__, bus=device.settings.bus, points=points)
    while about["owner"] not in schema.units:  # a device that no unit declares
        about["owner"] = owner_of(about["owner"])
    return about
