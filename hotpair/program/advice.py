"""What `hotpair check` warns of: a program that loads, but will not do what it seems to."""

import ast
import inspect
import textwrap
from collections import abc
from collections.abc import Iterator
from enum import Enum
from typing import Any

import msgspec

from hotpair.errors import suggest
from hotpair.program.fields import dataclasses_in
from hotpair.program.schema import Schema, UnitSchema
from hotpair.program.shapes import is_structure, member_names

_CONTAINERS = (abc.MutableSequence, abc.MutableMapping, abc.MutableSet, abc.Iterator)


def warnings(schema: Schema) -> list[str]:
    units = {unit.kind: unit for unit in schema.units.values()}
    kinds = [field.kind for unit in units.values() for field in unit.fields.values()]
    structures = sorted({s for kind in kinds for s in dataclasses_in(kind)}, key=str)
    found: list[str] = []
    for kind, unit in units.items():
        members = [*unit.fields, *unit.alarms, *unit.devices, *unit.units]
        found += _shared_objects(kind, members)
        found += _mistyped_fields(kind, members)
        found += _unreachable_commands(kind)
        found += _steps_called_twice(unit)
        found += _idle_parts(unit, list(units))
    for kind in structures:
        found += _shared_objects(kind, member_names(kind))
        found += [
            f"the command {kind.__name__}.{name} cannot be reached; make {kind.__name__} a Unit"
            for name, value in _attributes(kind).items()
            if _is_command(value)
        ]
    return list(dict.fromkeys(found + list(_commands_outside_units(list(units)))))


def _attributes(kind: type) -> dict[str, Any]:
    every = {name: value for base in kind.__mro__[::-1] for name, value in vars(base).items()}
    return {name: value for name, value in every.items() if not name.startswith("__")}


def _is_mutable(value: Any) -> bool:
    if isinstance(value, Enum | type) or inspect.isroutine(value):
        return False
    if isinstance(value, tuple | frozenset):
        return any(map(_is_mutable, value))
    if is_structure(kind := type(value)):
        is_struct = issubclass(kind, msgspec.Struct)
        config = getattr(kind, "__struct_config__" if is_struct else "__dataclass_params__")
        return not config.frozen or any(_is_mutable(getattr(value, n)) for n in member_names(kind))
    is_descriptor = hasattr(kind, "__get__")
    has_attributes = hasattr(value, "__dict__") and not inspect.ismodule(value)
    is_array = hasattr(kind, "__setitem__") and not isinstance(value, abc.Mapping)
    return isinstance(value, _CONTAINERS) or is_array or (has_attributes and not is_descriptor)


def _shared_objects(kind: type, members: list[str]) -> Iterator[str]:
    for name, value in _attributes(kind).items():
        if name not in members and _is_mutable(value):
            yield (
                f"{kind.__name__}.{name} can be changed but is not replicated, so a failover would "
                f"lose the change; give it a type (`{name}: … = …`), or if it is a constant, "
                "move it out of the class"
            )


def _is_command(value: Any) -> bool:
    wrapped = getattr(value, "__func__", None) or getattr(value, "fget", None)
    return any(getattr(each, "is_command", None) is True for each in (value, wrapped))


def _unreachable_commands(kind: type) -> Iterator[str]:
    for name, value in _attributes(kind).items():
        label = f"the command {kind.__name__}.{name} cannot be reached"
        if not _is_command(value):
            if any(_is_command(vars(base).get(name)) for base in kind.__mro__):
                yield f"{label}: it is overridden without @command; add that"
        elif not inspect.isfunction(value):
            yield f"{label}; make it a plain method"
        elif inspect.iscoroutinefunction(value) or inspect.isgeneratorfunction(value):
            yield f"{label}: its body never runs; write it with no async and no yield"


def _commands_outside_units(kinds: list[Any]) -> Iterator[str]:
    bases = {base for kind in kinds for base in kind.__mro__}
    methods = [v for base in bases for v in vars(base).values() if inspect.isfunction(v)]
    modules = {id(method.__globals__): method.__globals__ for method in methods}
    for name, value in (pair for module in modules.values() for pair in module.items()):
        if inspect.isfunction(value) and _is_command(value) and value not in methods:
            yield f"the command {name} cannot be reached; indent it into a unit's class"
    for node in (node for kind in kinds for node in _nodes(kind)):
        is_nested = isinstance(node, ast.FunctionDef) and node.col_offset > 0
        for decorator in getattr(node, "decorator_list", ()) if is_nested else ():
            if ast.unparse(decorator).partition("(")[0] == "command":
                yield f"the command on line {decorator.lineno} cannot be reached; it is in a method"


def _nodes(kind: type) -> Iterator[ast.AST]:
    """The syntax of its methods, where their source can be found."""
    for value in _attributes(kind).values():
        function = value.fget if isinstance(value, property) else value
        if inspect.isfunction(function):
            try:
                lines, first = inspect.getsourcelines(function)
                tree = ast.parse(textwrap.dedent("".join(lines)))
            except (OSError, SyntaxError):
                continue
            yield from ast.walk(ast.increment_lineno(tree, first - 1))


def _own_attribute(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return node.attr if node.value.id == "self" else None
    return None


def _mistyped_fields(kind: type, members: list[str]) -> Iterator[str]:
    """To a type checker, assigning to `self.typo` declares a new attribute."""
    for node in _nodes(kind):
        if not (isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)):
            continue
        name = _own_attribute(node)
        if name and name not in members and not hasattr(getattr(kind, name, None), "__set__"):
            yield (
                f"{kind.__name__}, line {node.lineno}: self.{name} is not an annotated field, so "
                f"setting it will fail; {suggest(name, members)}"
            )


def _steps_called_twice(unit: UnitSchema) -> Iterator[str]:
    for node in _nodes(unit.kind) if unit.units else ():
        is_step = isinstance(node, ast.Attribute) and node.attr == "step"
        if is_step and (inner := _own_attribute(getattr(node, "value", node))) in unit.units:
            yield f"{unit.kind.__name__} calls {inner}.step, which hotpair calls too; remove that"


def _idle_parts(unit: UnitSchema, kinds: list[Any]) -> Iterator[str]:
    name = unit.kind.__name__
    if not unit.steps:
        for method, value in _attributes(unit.kind).items():
            is_like_step = suggest(method, ["step"]).startswith("did you mean")
            if (
                is_like_step
                and method != "step"
                and inspect.isfunction(value)
                and not _is_command(value)
            ):
                yield f"{name} has no step; should {method} be `def step(self, cycle):`?"
    nodes = [node for kind in kinds for node in _nodes(kind)] if unit.alarms else []
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    is_dynamic = any(isinstance(node, ast.Name) and node.id == "getattr" for node in nodes)
    for alarm in unit.alarms if nodes and not is_dynamic else ():
        if alarm not in used:
            yield f"the alarm {name}.{alarm} is never updated by a unit, so it may never come"
