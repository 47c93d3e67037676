"""A program's objects, and the bytes that they were last saved as.

Saving goes there and back: the objects are replaced by what their bytes decode to. So each step
starts from exactly what the standby would have, and two fields never share an object.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import msgspec
from msgspec.structs import astuple

from hotpair.errors import Refused, suggest
from hotpair.io.device.driver import Device, for_programs
from hotpair.program import alarms, strays
from hotpair.program.codec import decode, encode
from hotpair.program.declarations import Program
from hotpair.program.fields import Field
from hotpair.program.schema import MOST_STATE_BYTES, Schema, UnitSchema, dotted
from hotpair.program.user_code import reason


class Draft(NamedTuple):
    """A unit's values, checked and ready to be kept."""

    part: "Part"
    encoded: bytes
    values: Sequence[Any]


class Part:
    """One unit's object and its own fields, without those of the units inside it."""

    def __init__(
        self, schema: UnitSchema, fixtures: Mapping[str, object], clock: alarms.AlarmClock
    ) -> None:
        self.schema = schema
        self.name = schema.name
        self.unit = schema.kind()
        self.missed_s = 0.0
        self._alarms = alarms.copies(list(schema.alarms.values()), clock)
        self._names = list(schema.fields)
        self._fixtures = {**fixtures, **dict(zip(schema.alarms, self._alarms, strict=True))}
        self._attribute_names = [*self._names, *self._fixtures]
        self._counts_missed = len(schema.stored) > len(self._names) + len(self._alarms)
        self._record = _record(schema.stored)
        self._suspicions = [
            (index, test)
            for index, field in enumerate(schema.fields.values())
            if (test := strays.suspicion(field.shape))
        ]
        self.saved = encode([field.default for field in schema.stored])
        self.header_bytes = len(_list_header(len(schema.stored)))
        self.roll_back()

    def values(self) -> list[Any]:
        values = list(vars(self.unit).values())
        values[len(self._names) :] = [alarm._state for alarm in self._alarms]
        if self._counts_missed:
            values.append(self.missed_s)
        return values

    def assign(self, values: Sequence[Any]) -> None:
        vars(self.unit).update(zip(self._names, values, strict=False))
        for alarm, state in zip(self._alarms, values[len(self._names) :], strict=False):
            alarm._state = state
        if self._counts_missed:
            self.missed_s = values[-1]

    def roll_back(self) -> None:
        vars(self.unit).clear()
        self.assign(astuple(decode(self.saved, self._record)))
        vars(self.unit).update(self._fixtures)

    def draft(self) -> Draft:
        """Raises `Refused`, naming the field, if the standby could not have the same."""
        self._check_attributes()
        values = self.values()
        try:
            encoded = encode(values)
            decoded = astuple(decode(encoded, self._record))
        except Exception:
            for field, value in zip(self.schema.stored, values, strict=True):
                _check_value(field, value)
            raise
        for index, is_suspect in self._suspicions:
            if is_suspect(values[index]):
                path, earlier = self.schema.stored[index].name, partial(self._saved_value, index)
                if stray := strays.find(path, values[index], decoded[index], earlier):
                    raise Refused(stray)
        return Draft(self, encoded, decoded)

    def _saved_value(self, index: int) -> Any:
        return astuple(decode(self.saved, self._record))[index]

    def _check_attributes(self) -> None:
        attributes, own = vars(self.unit), self.name or "self"
        if list(attributes) != self._attribute_names:
            for name in attributes:
                if name not in self._attribute_names:
                    hint = suggest(name, self._names)
                    raise Refused(f"{own}.{name} {strays.NOT_A_FIELD}; {hint}")
            raise Refused("a field cannot be deleted")
        for name, fixture in self._fixtures.items():
            if attributes[name] is not fixture:
                what = "a unit and cannot be assigned; set its fields"
                if name in self.schema.devices:
                    what = "a device and cannot be assigned; set its outputs"
                elif name in self.schema.alarms:
                    what = "an alarm and cannot be assigned; call its update(condition, dt_s)"
                raise Refused(f"{own}.{name} is {what}")


class State:
    def __init__(self, schema: Schema, devices: Mapping[str, Device]) -> None:
        self.schema = schema
        self.clock = alarms.AlarmClock()
        self.parts: dict[str, Part] = {}
        devices = {name: for_programs(device) for name, device in devices.items()}
        for name, unit in schema.units.items():
            fixtures: dict[str, object] = {a: devices[dotted(name, a)] for a in unit.devices}
            fixtures |= {a: self.parts[dotted(name, a)].unit for a in unit.units}
            self.parts[name] = Part(unit, fixtures, self.clock)
        self.program = cast(Program, self.parts[""].unit)
        self.alarms: dict[str, alarms.Alarm] = {name: self.read(name) for name in schema.alarms}
        self._header = _list_header(len(schema.fields))
        self._record = _record(schema.fields.values())
        self._size = len(self.encoded())

    def locate(self, name: str) -> tuple[Part, str]:
        """The unit that a dotted name belongs to, and the name within it."""
        unit, _, attribute = name.rpartition(".")
        return self.parts[unit], attribute

    def read(self, name: str) -> Any:
        part, attribute = self.locate(name)
        return getattr(part.unit, attribute)

    def encoded(self) -> bytes:
        """All that was last saved, as one list."""
        bodies = (memoryview(part.saved)[part.header_bytes :] for part in self.parts.values())
        return b"".join([self._header, *bodies])

    def draft(self, parts: Iterable[Part]) -> list[Draft]:
        drafts = [part.draft() for part in parts]
        growth = sum(len(draft.encoded) - len(draft.part.saved) for draft in drafts)
        if growth > 0 and self._size + growth > MOST_STATE_BYTES:
            sizes = {
                field.name: len(encode(value))
                for draft in drafts
                for field, value in zip(draft.part.schema.stored, draft.values, strict=True)
            }
            raise Refused(
                f"the state has grown over the limit of {MOST_STATE_BYTES} bytes; "
                f"see {max(sizes, key=sizes.__getitem__)}"
            )
        return drafts

    def keep(self, drafts: Iterable[Draft]) -> None:
        for part, encoded, values in drafts:
            self._size += len(encoded) - len(part.saved)
            part.saved = encoded
            part.assign(values)

    def save(self, part: Part) -> None:
        """After a change by the runtime itself, which needs no check."""
        values = part.values()
        self.keep([Draft(part, encode(values), values)])

    def load(self, encoded: bytes) -> None:
        """Raises `msgspec.DecodeError`, having changed nothing, unless it fits field for field."""
        self.replace(astuple(decode(encoded, self._record)))

    def replace(self, values: Sequence[Any]) -> None:
        start = 0
        for part in self.parts.values():
            own = values[start : (start := start + len(part.schema.stored))]
            self.keep([Draft(part, encode(own), own)])

    def values(self) -> list[Any]:
        return [value for part in self.parts.values() for value in part.values()]


def _record(fields: Iterable[Field]) -> type:
    typed = [(f"f{index}", field.kind) for index, field in enumerate(fields)]
    return msgspec.defstruct("State", typed, array_like=True, gc=False)


def _list_header(length: int) -> bytes:
    return encode([None] * length).removesuffix(b"\xc0" * length)


def _check_value(field: Field, value: Any) -> None:
    try:
        decode(encode(value), field.kind)
    except Exception as error:
        why, _, inner = reason(error).partition(" - at `$")
        path = field.name + (inner.removesuffix("`") or _unstorable(value))
        raise Refused(f"{path} holds what its annotation does not allow: {why}") from None


def _unstorable(value: Any, depth: int = 0) -> str:
    """The path within `value` of what cannot be encoded."""
    for step, item in strays.members(value) if depth < 8 else ():
        try:
            encode(item)
        except Exception:
            return step + _unstorable(item, depth + 1)
    return ""
