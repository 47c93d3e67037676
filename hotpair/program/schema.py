"""What a Program class declares: its devices, state, settings, shown values and commands."""

import copy
import inspect
import math
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar

import msgspec

from hotpair.errors import Refused, suggest
from hotpair.io.device.driver import Device
from hotpair.program.declarations import Declared, Program
from hotpair.program.user_code import describe

MOST_STATE_BYTES = 384 * 1024
LONGEST_TEXT = 200
_STORABLE = "use numbers, text, bools, enums, and lists, tuples, dicts or dataclasses of them"


@dataclass(frozen=True)
class Field:
    name: str
    kind: Any
    default: Any
    declared: Declared | None = None

    @property
    def choices(self) -> list[Any]:
        if isinstance(self.kind, type) and issubclass(self.kind, Enum):
            return [member.value for member in self.kind]
        is_literal = typing.get_origin(self.kind) is typing.Literal
        return list(typing.get_args(self.kind)) if is_literal else []

    def checked(self, value: object) -> Any:
        """An operator's value as this field's type. Text that spells a number or bool will do."""
        try:
            result = msgspec.convert(value, self.kind, strict=not isinstance(value, str))
        except msgspec.ValidationError as error:
            why = suggest(str(value), map(str, self.choices)) if self.choices else str(error)
            raise Refused(f"{self.name} cannot be {value!r:.60}: {why}") from None
        if isinstance(result, float) and not math.isfinite(result):
            raise Refused(f"{self.name} cannot be {result}")
        if isinstance(result, str) and len(result) > LONGEST_TEXT:
            raise Refused(f"{self.name} is limited to {LONGEST_TEXT} characters")
        if declared := self.declared:
            if declared.low is not None and result < declared.low:
                raise Refused(f"{self.name} cannot be {result}: the least is {declared.low}")
            if declared.high is not None and result > declared.high:
                raise Refused(f"{self.name} cannot be {result}: the most is {declared.high}")
        return result


@dataclass(frozen=True)
class Command:
    help: str
    parameters: dict[str, Field]  # a required one has NODEFAULT


class Schema:
    def __init__(self, program: type[Program]) -> None:
        self.program = program
        self.devices: dict[str, type[Device]] = {}
        self.fields: dict[str, Field] = {}
        self._check_methods()
        for name, kind in _hints(program).items():
            if isinstance(kind, type) and issubclass(kind, Device):
                self.devices[name] = kind
            elif ClassVar not in (kind, typing.get_origin(kind)):
                self.fields[name] = self._field(name, kind)
        for name, value in inspect.getmembers(program):
            if isinstance(value, Declared) and name not in self.fields:
                raise Refused(f"{program.__name__}.{name} needs a type: write `{name}: float = …`")
        declared = [field for field in self.fields.values() if field.declared]
        self.settings = {f.name: f for f in declared if f.declared and f.declared.is_setting}
        self.shown = {f.name: f for f in declared if f.name not in self.settings}
        self.commands = {
            name: _command(method)
            for name, method in inspect.getmembers(program, inspect.isfunction)
            if getattr(method, "is_command", False)
        }
        typed = [(field.name, field.kind) for field in self.fields.values()]
        self.State = msgspec.defstruct("State", typed, array_like=True, gc=False)
        size = len(msgspec.msgpack.encode([field.default for field in self.fields.values()]))
        if size > MOST_STATE_BYTES:
            raise Refused(f"the state takes {size} bytes, over the limit of {MOST_STATE_BYTES}")

    def _check_methods(self) -> None:
        name, step = self.program.__name__, self.program.step
        if step is Program.step or not inspect.isfunction(step):
            raise Refused(f"{name} has no step; add `def step(self, cycle):`")
        if inspect.iscoroutinefunction(step) or inspect.isgeneratorfunction(step):
            raise Refused(f"{name}.step must be a plain function, with no async and no yield")
        try:
            inspect.signature(step).bind("self", "cycle")
        except TypeError:
            raise Refused(f"{name}.step must be `def step(self, cycle):`") from None
        if self.program.__init__ is not object.__init__:
            raise Refused(f"{name} cannot have an __init__; give each field a default instead")

    def _field(self, name: str, kind: Any) -> Field:
        label = f"{self.program.__name__}.{name}"
        default = getattr(self.program, name, msgspec.NODEFAULT)
        declared = default if isinstance(default, Declared) else None
        try:
            default = (
                kind() if default is msgspec.NODEFAULT else getattr(declared, "default", default)
            )
        except Exception:
            raise Refused(f"{label} needs a default: write `{name}: … = …`") from None
        try:
            if _is_vague(msgspec.inspect.type_info(kind), set()):
                raise TypeError("its type does not say what it holds")
            default = msgspec.msgpack.decode(msgspec.msgpack.encode(default), type=kind)
        except (TypeError, ValueError, NameError, OverflowError) as error:
            raise Refused(f"{label} cannot be replicated ({error}); {_STORABLE}") from None
        field = Field(name, kind, default, declared)
        if declared and declared.is_setting:
            ranged = (declared.low, declared.high) != (None, None)
            if not isinstance(default, int | float if ranged else int | float | str | Enum):
                raise Refused(
                    f"{label}: a setting is a number, bool, text or enum; only numbers have ranges"
                )
            field.checked(default)
        return field

    def instantiate(self, devices: Mapping[str, Device]) -> Program:
        program = self.program()
        vars(program).update({name: copy.deepcopy(f.default) for name, f in self.fields.items()})
        vars(program).update({name: devices[name] for name in self.devices})
        return program


def _hints(owner: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(owner, include_extras=True)
    except Exception as error:
        raise Refused(f"an annotation of {owner.__name__} is wrong: {describe(error)}") from None


def _command(method: Any) -> Command:
    hints, parameters = _hints(method), {}
    for name, parameter in list(inspect.signature(method).parameters.items())[1:]:
        if name not in hints:
            raise Refused(f"the parameter {name} of the command {method.__name__} needs a type")
        required = parameter.default is parameter.empty
        parameters[name] = Field(
            name, hints[name], msgspec.NODEFAULT if required else parameter.default
        )
    return Command(inspect.getdoc(method) or "", parameters)


def _is_vague(info: Any, seen: set[int]) -> bool:
    """Whether a value of this type could come back from the peer as something else."""
    if isinstance(info, msgspec.inspect.AnyType | msgspec.inspect.CustomType):
        return True
    if id(info) in seen:
        return False
    seen.add(id(info))
    parts = msgspec.structs.astuple(info) if isinstance(info, msgspec.Struct) else info
    nested = (msgspec.inspect.Type, msgspec.inspect.Field, tuple)
    return any(_is_vague(part, seen) for part in parts if isinstance(part, nested))
