"""Runs the program's steps as transactions, and turns its state into bytes and back."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec import Raw, Struct, msgpack

from hotpair.errors import Refused
from hotpair.host.machine import Host, Overdue
from hotpair.io.device.driver import Device
from hotpair.program.declarations import Cycle
from hotpair.program.schema import MOST_STATE_BYTES, Schema
from hotpair.program.user_code import describe


class DeviceState(Struct):
    commanded: dict[str, Any]
    recalled: dict[str, Any]
    forces: dict[str, Any]
    memory: Raw


class Runner:
    def __init__(
        self, schema: Schema, devices: Mapping[str, Device], host: Host, cycle_s: float
    ) -> None:
        self.schema = schema
        self.devices = devices
        self.program = schema.instantiate(devices)
        self.time_s = 0.0
        self.down_s = 0.0  # for the next step to see
        self.failure = ""  # why the latest step was dropped
        self.hung = False
        self._host = host
        self._cycle_s = cycle_s
        self._limit_s = max(1.0, 4 * cycle_s)
        self._stepped_at = self._ticked_at = host.now()
        self.names = tuple(schema.fields)
        self._attributes = dict(vars(self.program))
        self._attribute_names = list(self._attributes)  # the fields, then the devices
        self._encoder = msgpack.Encoder()
        self._decoder: msgpack.Decoder[Any] = msgpack.Decoder(schema.State)
        self.fields = self._encode_fields()  # as of the last step that succeeded

    def tick(self, now: float) -> None:
        dt_s, self._ticked_at = self._whole_cycles(now - self._ticked_at), now
        for device in self.devices.values():
            device.image.now = now
            device.tick(dt_s)

    def step(self, now: float, rehearsal: bool = False) -> Cycle | None:
        """None if it failed; its changes are then dropped.

        The next state from the master is about to replace a `rehearsal`, so that is not encoded.
        """
        if self.hung:  # trying again would silence this side again
            return None
        idle_s = now - self._stepped_at
        was_down = idle_s > self._limit_s or self.down_s > 0
        dt_s = self._cycle_s if was_down else self._whole_cycles(idle_s)
        down_s = self.down_s + idle_s if was_down and self.time_s else 0.0
        cycle = Cycle(dt_s, round(self.time_s + dt_s, 6), down_s)
        try:
            self.transact(lambda: self._run_step(cycle), encode=not rehearsal)
        except Refused as error:
            self.failure = str(error)
            return None
        self.failure, self.time_s, self.down_s, self._stepped_at = "", cycle.time_s, 0.0, now
        return cycle

    def _run_step(self, cycle: Cycle) -> None:
        self.program.step(cycle)
        cycle.collisions = max(0, int(cycle.collisions))
        cycle.notes = [str(note) for note in cycle.notes[:20]]

    def _whole_cycles(self, seconds: float) -> float:
        return max(1, round(seconds / self._cycle_s)) * self._cycle_s

    def transact(self, change: Callable[[], object], encode: bool = True) -> None:
        """Keep all that `change` does to the state, or none of it and raise `Refused`."""
        devices = self.device_states()
        try:
            with self._host.time_limit(self._limit_s):
                change()
            if encode:
                self.fields = self._encode_fields()
        except (Exception, Overdue, SystemExit) as error:
            vars(self.program).clear()
            vars(self.program).update(self._attributes)
            self._assign(self._decoder.decode(self.fields))
            self._adopt_devices(devices, cold=False)
            if isinstance(error, Overdue):
                self.hung = True
                place = describe(error).removesuffix("Overdue")
                self.failure = f"{place}still running after {self._limit_s:g} s"
                raise Refused(self.failure) from None
            raise Refused(str(error) if isinstance(error, Refused) else describe(error)) from None

    def _encode_fields(self) -> bytes:
        attributes = vars(self.program)
        if list(attributes) != self._attribute_names:
            if not (stray := ", ".join(attributes.keys() - self._attributes.keys())):
                raise Refused("a field cannot be deleted")
            raise Refused(f"self.{stray} is not an annotated field, so it would not be replicated")
        for name in self.schema.devices:
            if attributes[name] is not self.devices[name]:
                raise Refused(f"self.{name} is a device and cannot be assigned; set its outputs")
        encoded = self._encoder.encode(list(attributes.values())[: len(self.names)])
        if len(encoded) > MOST_STATE_BYTES:
            raise Refused(f"the state has grown over the limit of {MOST_STATE_BYTES} bytes")
        try:
            self._decoder.decode(encoded)  # what the standby could not read must not be kept
        except msgspec.ValidationError as error:
            raise Refused(f"a field holds what its annotation does not allow: {error}") from None
        return encoded

    def _assign(self, state: Struct) -> None:
        vars(self.program).update(zip(self.names, msgspec.structs.astuple(state), strict=True))

    def device_states(self) -> dict[str, DeviceState]:
        return {
            name: DeviceState(
                dict(device.image.commanded),
                dict(device.image.recalled),
                dict(device.image.forces),
                Raw(self._encoder.encode(device.memory)),
            )
            for name, device in self.devices.items()
        }

    def adopt(
        self,
        fields: bytes,
        names: Sequence[str] | None,
        devices: Mapping[str, DeviceState],
        cold: bool,
    ) -> list[str]:
        """Take over a state; by `names` if it is another program's. Returns what is lost."""
        self._stepped_at = self._ticked_at = self._host.now()
        losses = self._adopt_devices(devices, cold)
        if names is None:
            try:
                self._assign(self._decoder.decode(fields))
                self.fields = fields
                return losses
            except msgspec.ValidationError:  # the same files can import different libraries
                names = self.names
        try:
            values = dict(zip(names, msgpack.decode(fields, type=list[Raw]), strict=True))
        except ValueError:
            return [*losses, "the fields are not in a form known here"]
        for name, raw in values.items():
            if loss := self._adopt_field(name, raw):
                losses.append(loss)
        self.fields = self._encode_fields()
        return losses

    def _adopt_field(self, name: str, raw: Raw) -> str | None:
        if (field := self.schema.fields.get(name)) is None:
            return f"{name} is not a field here"
        try:
            value = msgpack.decode(raw, type=field.kind)
            if name in self.schema.settings:
                field.checked(value)
        except (msgspec.ValidationError, Refused) as error:
            return f"{name} does not fit here ({error})"
        vars(self.program)[name] = value
        if (kept := self._encoder.encode(value)) != bytes(raw):
            return _dropped(name, msgpack.decode(raw), msgpack.decode(kept))
        return None

    def _adopt_devices(self, states: Mapping[str, DeviceState], cold: bool) -> list[str]:
        losses = [f"{name} is not a device here" for name in states if name not in self.devices]
        for name, device in self.devices.items():
            if (state := states.get(name)) is None:
                continue
            image = device.image
            commanded, recalled, image.forces = (
                _known_points(device, values, losses)
                for values in (state.commanded, state.recalled, state.forces)
            )
            if cold:  # the device has the last word on whatever it can read back
                commanded, recalled = {}, recalled | commanded
            image.commanded, image.recalled = commanded, recalled
            try:
                device.memory = msgpack.decode(state.memory, type=device.Memory)
            except msgspec.ValidationError as error:
                losses.append(f"the pending commands of {name} do not fit here ({error})")
        return losses


def _known_points(device: Device, values: Mapping[str, Any], losses: list[str]) -> dict[str, Any]:
    known = {}
    for name, value in values.items():
        try:
            known[name] = device.image.points[name].checked(value)
        except (KeyError, ValueError):
            losses.append(f"{device.name}.{name} does not fit here")
    return known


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
