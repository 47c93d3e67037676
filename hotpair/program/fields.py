"""One field, command or parameter of a unit, as its class declares it."""

import inspect
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec

from hotpair.errors import Refused
from hotpair.io.device.driver import Device
from hotpair.program import codec
from hotpair.program.alarms import Alarm
from hotpair.program.declarations import Declared, Role, Unit
from hotpair.program.shapes import NO_LIMITS, Shape, described_default, shape_of
from hotpair.program.user_code import describe

_STORABLE = "use numbers, text, bools, enums, and lists, tuples, dicts or dataclasses of them"


@dataclass(frozen=True)
class Field:
    name: str  # dotted, from the program down
    kind: Any
    default: Any
    declared: Declared | None = None

    @cached_property
    def shape(self) -> Shape:
        return shape_of(self.kind, self.declared or NO_LIMITS)

    @property
    def choices(self) -> list[Any]:
        return list(self.shape.choices)

    @property
    def role(self) -> Role:
        return self.declared.role if self.declared else "operator"

    def checked(self, value: object) -> Any:
        """An operator's value as this field's type, or `Refused`."""
        return self.shape.checked(value, self.name)

    def describe(self) -> dict[str, Any]:
        """As JSON can hold it."""
        return {"name": self.name, **self.shape.describe(), **described_default(self.default)}


@dataclass(frozen=True)
class Command:
    help: str
    parameters: dict[str, Field]  # a required one has NODEFAULT
    role: Role = "operator"


def read_field(owner: type, attribute: str, kind: Any, name: str) -> Field:
    label = f"{owner.__name__}.{attribute}"
    default = getattr(owner, attribute, msgspec.NODEFAULT)
    declared = default if isinstance(default, Declared) else None
    codec.prepare(kind)
    _check_kind(label, kind)
    try:
        default = kind() if default is msgspec.NODEFAULT else default
    except Exception:
        raise Refused(f"{label} needs a default: write `{attribute}: … = …`") from None
    try:
        encoded = codec.encode(declared.default if declared else default)
        field = Field(name, kind, codec.decode(encoded, kind), declared)
    except (TypeError, ValueError, OverflowError) as error:
        if any(isinstance(getattr(part, "default", None), Declared) for part in _parts(kind)):
            shape_of(kind)  # says how a member is declared
        raise Refused(f"{label} cannot be replicated ({error}); {_STORABLE}") from None
    if declared and declared.is_setting:
        _check_setting(label, field)
    return field


def _check_kind(label: str, kind: Any) -> None:
    """Refuse a type whose values could come back from the peer as something else."""
    try:
        vague = msgspec.inspect.AnyType | msgspec.inspect.CustomType
        for part in _parts(kind):
            inner = getattr(part, "cls", object)
            if isinstance(inner, type) and issubclass(inner, Alarm | Unit | Device):
                raise Refused(f"{label}: each {inner.__name__} must be a unit's field of its own")
            if isinstance(part, vague):
                raise TypeError("its type does not say what it holds")
    except (TypeError, ValueError, NameError) as error:
        raise Refused(f"{label} cannot be replicated ({error}); {_STORABLE}") from None


def _check_setting(label: str, field: Field) -> None:
    for shape in field.shape.walk():
        is_ranged = (shape.limits.low, shape.limits.high) != (None, None)
        if is_ranged and shape.form in ("str", "structure"):
            raise Refused(f"{label}: only numbers have ranges; give a member its own, by `Limits`")
        if is_ranged and not all(isinstance(choice, int) for choice in shape.choices):
            raise Refused(f"{label}: only numbers have ranges")
        for name, member in shape.members.items():
            if member.default is not msgspec.NODEFAULT:
                member.checked(member.default, f"{label}: the default of {name}")
    field.checked(field.default)


def _parts(kind: Any) -> Iterator[Any]:
    """msgspec's description of a type, and of all that it contains."""
    waiting: list[Any] = [msgspec.inspect.type_info(kind)]
    seen, nested = set(), (msgspec.inspect.Type, msgspec.inspect.Field, tuple)
    while waiting:
        if id(info := waiting.pop()) not in seen:
            seen.add(id(info))
            yield info
            inner = msgspec.structs.astuple(info) if isinstance(info, msgspec.Struct) else info
            waiting += [part for part in inner if isinstance(part, nested)]


def dataclasses_in(kind: Any) -> set[type]:
    found = (part for part in _parts(kind) if isinstance(part, msgspec.inspect.DataclassType))
    return {typing.get_origin(part.cls) or part.cls for part in found}


def hints(owner: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(owner, include_extras=True)
    except Exception as error:
        raise Refused(f"an annotation of {owner.__name__} is wrong: {describe(error)}") from None


def read_command(method: Any) -> Command:
    kinds, parameters = hints(method), {}
    for name, parameter in list(inspect.signature(method).parameters.items())[1:]:
        if name not in kinds:
            raise Refused(f"the parameter {name} of the command {method.__name__} needs a type")
        default = msgspec.NODEFAULT if parameter.default is parameter.empty else parameter.default
        parameters[name] = Field(name, kinds[name], default)
        try:
            parameters[name].describe()
        except (TypeError, NameError) as error:
            raise Refused(f"the parameter {name} of {method.__name__} is wrong: {error}") from None
    return Command(inspect.getdoc(method) or "", parameters, getattr(method, "role", "operator"))
