"""Takes over a state that was saved elsewhere, maybe by another program, and names the losses."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from msgspec import Raw, Struct, msgpack

from hotpair.io.device.driver import Device
from hotpair.program.codec import decode, encode
from hotpair.program.fields import Field
from hotpair.program.schema import MISSED, Schema
from hotpair.program.state import State
from hotpair.program.user_code import reason


class DeviceState(Struct):
    commanded: dict[str, Any]
    recalled: dict[str, Any]
    forces: dict[str, Any]
    memory: Raw


def device_state(device: Device) -> DeviceState:
    image, memory = device.image, Raw(encode(device.memory))
    return DeviceState(dict(image.commanded), dict(image.recalled), dict(image.forces), memory)


def put_back(device: Device, state: DeviceState) -> None:
    """Undo what was done to a device since its `device_state` was taken."""
    image = device.image
    image.commanded, image.recalled = dict(state.commanded), dict(state.recalled)
    image.forces = dict(state.forces)
    device.memory = msgpack.decode(state.memory, type=device.Memory)


def would_lose(
    schema: Schema,
    devices: Mapping[str, Device],
    fields: bytes,
    names: Sequence[str],
    states: Mapping[str, DeviceState],
) -> list[str]:
    """What this program could not take over from a snapshot. Give it `devices` to spare."""
    losses = adopt_devices(schema, devices, states, cold=False)
    return losses + adopt_by_name(State(schema, devices), fields, names)


def _by_present_name(schema: Schema, sent: Mapping[str, Any]) -> dict[str, Any]:
    if not schema.former_names:
        return dict(sent)
    renamed: dict[str, Any] = {}
    for name, value in sent.items():
        present = schema.former_names.get(name, name)
        is_taken = present in sent or present in renamed
        renamed[name if is_taken else present] = value
    return renamed


def adopt_by_name(state: State, fields: bytes, names: Sequence[str]) -> list[str]:
    schema, losses = state.schema, []
    try:
        sent = dict(zip(names, msgpack.decode(fields, type=list[Raw]), strict=True))
    except ValueError:
        return ["the fields are not in a form known here"]
    values = dict(zip(schema.fields, state.values(), strict=True))
    for name, raw in _by_present_name(schema, sent).items():
        if name not in schema.fields:
            if not name.endswith(MISSED):
                losses.append(f"{name} is not a field here")
            continue
        try:
            values[name] = _decoded(schema.fields[name], raw)
        except Exception as error:  # a structure's __post_init__ may raise anything
            losses.append(f"{name} does not fit here ({reason(error)})")
            continue
        kept = encode(values[name])
        if kept != bytes(raw) and (loss := _dropped(name, *map(msgpack.decode, (raw, kept)))):
            losses.append(loss)
    state.replace(list(values.values()))
    return losses


def _decoded(field: Field, raw: Raw) -> Any:
    value = decode(raw, field.kind)
    if field.declared and field.declared.is_setting:
        field.checked(value)
    return value


def _dropped(path: str, sent: Any, kept: Any) -> str | None:
    """Decoding skips unknown members of a nested block in silence; find the first."""
    if isinstance(sent, list) and isinstance(kept, list):
        sent, kept = dict(enumerate(sent)), dict(enumerate(kept))
    if isinstance(sent, dict) and isinstance(kept, dict):
        for key, value in sent.items():
            if key not in kept:
                return f"{path}.{key} is not a field here"
            if loss := _dropped(f"{path}.{key}", value, kept[key]):
                return loss
    return None


def adopt_devices(
    schema: Schema, devices: Mapping[str, Device], states: Mapping[str, DeviceState], cold: bool
) -> list[str]:
    """A `cold` state comes from a disk, not from a running plant."""
    losses = []
    for name, state in _by_present_name(schema, states).items():
        if (device := devices.get(name)) is None:
            losses.append(f"{name} is not a device here")
            continue
        image = device.image
        commanded = _known_points(device, state.commanded, image.commanded, losses)
        recalled = _known_points(device, state.recalled, image.recalled, losses)
        image.forces = _known_points(device, state.forces, image.forces, losses)
        if cold:  # the device has the last word on whatever it can read back
            commanded, recalled = {}, recalled | commanded
        image.commanded, image.recalled = commanded, recalled
        try:
            device.memory = msgpack.decode(state.memory, type=device.Memory)
        except msgspec.DecodeError as error:
            losses.append(f"the pending commands of {name} do not fit here ({error})")
        if cold:
            device.restored()
    return losses


def _known_points(
    device: Device, values: Mapping[str, Any], present: dict[str, Any], losses: list[str]
) -> dict[str, Any]:
    if values == present:  # as in most cycles
        return present
    known = {}
    for name, value in values.items():
        try:
            is_same = name in present and present[name] == value
            known[name] = present[name] if is_same else device.image.points[name].checked(value)
        except (KeyError, ValueError):
            losses.append(f"{device.name}.{name} does not fit here")
    return known
