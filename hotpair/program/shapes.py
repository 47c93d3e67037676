"""What a type holds, with its ranges and units: to describe it, and to check values."""

import dataclasses
import json
import math
import types
import typing
from collections import abc
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Annotated, Any, Literal, Union

import msgspec

from hotpair.errors import Refused, suggest, valid_text
from hotpair.program.declarations import Declared, Limits
from hotpair.program.user_code import reason

LONGEST_TEXT = 200
MOST_ITEMS = 5000
NO_LIMITS = Limits()
_LISTS = (list, set, frozenset, tuple, abc.Sequence, abc.MutableSequence, abc.Set, abc.Collection)
_DICTS = (dict, abc.Mapping, abc.MutableMapping)
_COMPOUND = ("list", "tuple", "dict", "structure")


@dataclass(frozen=True)
class Shape:
    form: str  # float, int, bool, str, choice, list, tuple, dict, structure or other
    kind: Any
    limits: Limits = NO_LIMITS
    optional: bool = False  # None will do
    choices: tuple[Any, ...] = ()
    item: "Shape | None" = None  # of a list or dict
    members: dict[str, "Shape"] = field(default_factory=dict)  # of a structure or tuple
    structure: type | None = None  # its class
    default: Any = msgspec.NODEFAULT  # as a member of a structure

    @property
    def is_simple(self) -> bool:
        return self.form not in (*_COMPOUND, "other")

    def describe(self) -> dict[str, Any]:
        """As JSON can hold it."""
        document = {"type": self.form, "choices": list(self.choices), "optional": self.optional}
        document |= {key: getattr(self.limits, key) for key in ("low", "high", "unit", "help")}
        if self.item:
            document["item"] = self.item.describe()
        if self.members:
            document["members"] = [
                {"name": name, **member.describe(), **described_default(member.default)}
                for name, member in self.members.items()
            ]
        return document

    def walk(self) -> Iterator["Shape"]:
        yield self
        for inner in (self.item,) if self.item else self.members.values():
            yield from inner.walk()

    def checked(self, value: object, path: str) -> Any:
        """A person's value as this type. Text that spells a number, a bool or JSON will do."""
        if isinstance(value, str) and self.form in _COMPOUND:
            value = _from_json(value, path)
        result = self._checked(value, path)
        if isinstance(result, str) and len(result) > LONGEST_TEXT:
            raise Refused(f"{path} is limited to {LONGEST_TEXT} characters")
        return result

    def _checked(self, value: Any, path: str) -> Any:
        if self.form not in _COMPOUND or (value is None and self.optional):
            return self._checked_leaf(value, path)
        if is_structure(type(value)):
            value = {name: getattr(value, name) for name in member_names(type(value))}
        if self.form in ("list", "tuple"):
            return self._converted(self._checked_items(value, path), path)
        if not isinstance(value, dict):
            wanted = ", ".join(self.members) or "names and values"
            raise Refused(f"{path} cannot be {value!r:.60}: give a structure, with {wanted}")
        if self.item:
            inner = {key: self.item._checked(v, f"{path}[{key!r}]") for key, v in value.items()}
            return self._converted(inner, path)
        return self._converted(self._checked_members(value, path), path)

    def _checked_items(self, value: Any, path: str) -> list[Any]:
        if not isinstance(value, list | tuple | set | frozenset):
            raise Refused(f"{path} cannot be {value!r:.60}: give a list")
        if len(value) > MOST_ITEMS:
            raise Refused(f"{path} is limited to {MOST_ITEMS} items")
        shapes = [self.item] * len(value) if self.item else list(self.members.values())
        if len(shapes) != len(value):
            raise Refused(f"{path} needs {len(shapes)} items, not {len(value)}")
        return [shapes[n]._checked(item, f"{path}[{n}]") for n, item in enumerate(value)]

    def _checked_members(self, value: dict[Any, Any], path: str) -> dict[str, Any]:
        for name in value:
            if name not in self.members:
                raise Refused(f"{path} has no {name!r:.60}; {suggest(str(name), self.members)}")
        for name, member in self.members.items():
            if name not in value and member.default is msgspec.NODEFAULT:
                raise Refused(f"{path} needs a value for {name}")
        given = {
            name: self.members[name]._checked(v, f"{path}.{name}") for name, v in value.items()
        }
        # Spelt out, so that another default in a later program does not change a stored recipe.
        constants = {name: m.default for name, m in self.members.items() if m.is_simple}
        return constants | given

    def _converted(self, value: Any, path: str) -> Any:
        try:
            return msgspec.convert(value, self.kind, str_keys=True)
        except Exception as error:  # a structure's __post_init__ may raise anything
            raise Refused(f"{path} will not do: {valid_text(reason(error), 300)}") from None

    def _checked_leaf(self, value: Any, path: str) -> Any:
        try:
            result = self._leaf(value, path)
        except (ValueError, TypeError, OverflowError) as error:
            why = suggest(str(value), map(str, self.choices)) if self.choices else str(error)
            raise Refused(valid_text(f"{path} cannot be {value!r:.60}: {why}")) from None
        if isinstance(result, str) and valid_text(result, len(result)) != result:
            raise Refused(f"{path} cannot be {value!r:.60}: it is not valid Unicode")
        if isinstance(result, float) and not math.isfinite(result):
            raise Refused(f"{path} cannot be {result}")
        if isinstance(result, int | float):
            low, high = self.limits.low, self.limits.high
            if low is not None and result < low:
                raise Refused(f"{path} cannot be {result}: the least is {low}")
            if high is not None and result > high:
                raise Refused(f"{path} cannot be {result}: the most is {high}")
        return result

    def _leaf(self, value: Any, path: str) -> Any:
        try:
            return msgspec.convert(value, self.kind, strict=not isinstance(value, str))
        except msgspec.ValidationError:
            if self.form == "other" and isinstance(value, str) and value.lstrip()[:1] in ("[", "{"):
                return msgspec.convert(_from_json(value, path), self.kind, str_keys=True)
            raise


def _from_json(text: str, path: str) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            raise ValueError("a name is given twice")
        return members

    try:
        return json.loads(text.lstrip("\ufeff"), object_pairs_hook=once_each)
    except (ValueError, RecursionError) as error:
        example = '[1, 2] or {"name": 1}'
        raise Refused(
            f"{path} cannot be {text!r:.60}: write JSON, as {example} ({error})"
        ) from None


def plain(value: Any) -> Any:
    """As JSON can hold it: structures as dicts, enums as their values."""
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):  # msgspec would skip members left at the class's default
        return {name: plain(getattr(value, name)) for name in member_names(type(value))}
    if type(value) in (float, int, bool, str):
        return value
    return msgspec.to_builtins(value, str_keys=True, enc_hook=str)


def described_default(default: Any) -> dict[str, Any]:
    required = default is msgspec.NODEFAULT
    return {"default": None if required else plain(default), "required": required}


def is_structure(kind: Any) -> bool:
    return isinstance(kind, type) and (
        dataclasses.is_dataclass(kind) or issubclass(kind, msgspec.Struct)
    )


def member_names(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [member.name for member in dataclasses.fields(kind)]
    return list(kind.__struct_fields__)


def shape_of(kind: Any, limits: Limits = NO_LIMITS, within: tuple[type, ...] = ()) -> Shape:
    """The range and unit of a list or dict are those of each number in it."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        for extra in arguments[1:]:
            limits = _merged(limits, extra)
        return replace(shape_of(arguments[0], limits, within), kind=kind)
    if origin in (Union, types.UnionType):
        others = [argument for argument in arguments if argument is not type(None)]
        shape = shape_of(others[0], limits, within) if len(others) == 1 else None
        optional = len(others) < len(arguments)
        return replace(shape or Shape("other", kind, limits), kind=kind, optional=optional)
    if origin is Literal:
        return Shape("choice", kind, limits, choices=arguments)
    if isinstance(kind, type) and issubclass(kind, Enum):
        return Shape("choice", kind, limits, choices=tuple(member.value for member in kind))
    if kind in (float, int, bool, str):
        return Shape(kind.__name__, kind, limits)
    each = Limits(low=limits.low, high=limits.high, unit=limits.unit)
    if origin is tuple and arguments and arguments[-1] is not Ellipsis:
        members = {str(n): shape_of(argument, each, within) for n, argument in enumerate(arguments)}
        return Shape("tuple", kind, limits, members=members)
    if origin in _LISTS and arguments:
        return Shape("list", kind, limits, item=shape_of(arguments[0], each, within))
    if origin in _DICTS and arguments:
        return Shape("dict", kind, limits, item=shape_of(arguments[1], each, within))
    if _has_plain_members(structure := origin or kind) and structure not in within:
        members = _members(kind, (*within, structure))
        return Shape("structure", kind, limits, members=members, structure=structure)
    return Shape("other", kind, limits)


def _has_plain_members(kind: Any) -> bool:
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        config, renamed = kind.__struct_config__, kind.__struct_encode_fields__
        return not (config.array_like or config.tag) and renamed == kind.__struct_fields__
    return is_structure(kind)


def _merged(limits: Limits, extra: object) -> Limits:
    if isinstance(extra, msgspec.Meta):
        extra = Limits(low=extra.ge, high=extra.le, help=extra.description or "")
    if not isinstance(extra, Limits):
        return limits
    return Limits(
        low=max((low for low in (limits.low, extra.low) if low is not None), default=None),
        high=min((high for high in (limits.high, extra.high) if high is not None), default=None),
        unit=extra.unit or limits.unit,
        help=extra.help or limits.help,
    )


def _members(kind: Any, within: tuple[type, ...]) -> dict[str, Shape]:
    structure, members = typing.get_origin(kind) or kind, {}
    hints = typing.get_type_hints(structure, include_extras=True)
    given = dict(zip(getattr(structure, "__parameters__", ()), typing.get_args(kind), strict=False))
    info: Any = msgspec.inspect.type_info(kind)
    for member in info.fields:
        factory = member.default_factory
        default = member.default if factory is msgspec.NODEFAULT else factory()
        if isinstance(default, Declared):
            raise Refused(
                f"{kind.__name__}.{member.name} is a member of a structure; give its range and "
                f"unit as `{member.name}: Annotated[float, Limits(low=…, high=…, unit=…)]`"
            )
        shape = shape_of(_filled_in(hints[member.name], given), within=within)
        members[member.name] = replace(shape, default=default)
    return members


def _filled_in(hint: Any, given: dict[Any, Any]) -> Any:
    """A member's type in `Sequence[Phase]`, where the class has only a type variable."""
    if isinstance(hint, typing.TypeVar):
        return given.get(hint, Any)
    variables = getattr(hint, "__parameters__", ()) if typing.get_origin(hint) else ()
    return hint[tuple(given.get(variable, Any) for variable in variables)] if variables else hint


def differences(path: str, before: Any, after: Any) -> Iterator[tuple[str, Any, Any]]:
    """Where two plain values differ, and what each has there. What is absent is `UNSET`."""
    if isinstance(before, dict) and isinstance(after, dict):
        inner = [(f"{path}.{key}", key) for key in before | after]
    elif isinstance(before, list | tuple) and isinstance(after, list | tuple):
        before, after = dict(enumerate(before)), dict(enumerate(after))
        inner = [(f"{path}[{key}]", key) for key in before | after]
    else:
        if before != after or isinstance(before, bool) != isinstance(after, bool):
            yield path, before, after
        return
    for name, key in inner:
        yield from differences(name, before.get(key, msgspec.UNSET), after.get(key, msgspec.UNSET))
