"""What users can rely on, as lines of text, read from whichever hotpair is importable.

A line is something offered, which must remain, or "X requires Y", of which X may gain no more.
"""

import argparse
import inspect
from importlib import import_module

import msgspec

from hotpair.cli import build_parser
from hotpair.io import catalog
from hotpair.sim import simulate

REQUIRES = " requires "
MODULES = {
    "hotpair": None,
    "hotpair.io": None,
    "hotpair.sim": None,
    "hotpair.io.profibus": ["DpDevice"],
    "hotpair.sim.profibus": ["DpSlave"],
}
# Documented, but found only on a running plant.
ON_PLANT = [
    *("program", "master", "redundant", "now", "wiring.cut", "wiring.mend"),
    *(f"devices.heater.{name}" for name in ("inject", "clear", "outputs", "commands")),
    *("devices.heater.tube.celsius", "devices.heater.contactor_closed"),
    *(f"program.heater.image.{name}" for name in ("published", "found", "update")),
]


def broken(released, present):
    """The promises in `released` that `present` does not keep."""
    gone = [f"gone: {line}" for line in released - present if REQUIRES not in line]
    demands = [line for line in present - released if REQUIRES in line]
    return sorted(gone + [f"new: {d}" for d in demands if d.partition(REQUIRES)[0] in released])


def parameters(name, function):
    yield name
    if inspect.iscoroutinefunction(function):
        yield f"{name} is awaited"
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name} takes any {p.kind.description}"
        elif p.name != "self":
            yield f"{name} takes {p.name}"
            if p.kind is not p.KEYWORD_ONLY:
                yield f"{name} takes {p.name} at {position}"
            if p.default is p.empty:
                yield f"{name}{REQUIRES}{p.name}"


def _described(name, value):
    is_code = inspect.isfunction(value) or inspect.ismethod(value)
    return parameters(name, value) if is_code else [name]


def _class(name, found):
    if issubclass(found, msgspec.Struct) or inspect.isfunction(found.__init__):
        yield from parameters(name, found)
    for member, value in inspect.getmembers(found):
        # What Python's own classes hand down differs between its versions.
        inherited = any(
            hasattr(base, member) for base in found.__mro__ if base.__module__ == "builtins"
        )
        if not member.startswith("_") and not inherited:
            yield from _described(f"{name}.{member}", value)


def names(furnace):
    for module, chosen in MODULES.items():
        loaded = import_module(module)
        for name in chosen or loaded.__all__:
            found = getattr(loaded, name)
            yield from _described(f"{module}.{name}", found)
            if inspect.isclass(found):
                yield from _class(f"{module}.{name}", found)

    async def look(plant):
        lines = []
        for path in ON_PLANT:
            found = plant
            for step in path.split("."):
                found = found[step] if isinstance(found, dict) else getattr(found, step)
            lines += _described(f"plant.{path}", found)
        return lines

    yield from simulate(furnace, look)


def flags(parser=None, command="hotpair"):
    yield command
    position = 0
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                yield from flags(inner, f"{command} {word}")
            continue
        position += not action.option_strings
        for word in action.option_strings or [f"argument {position}"]:
            yield f"{command} {word}"
            yield from (f"{command} {word} = {choice}" for choice in action.choices or ())
            if action.option_strings and action.nargs != 0:
                yield f"{command} {word} with a value"
            if action.required and action.nargs != "*":
                yield f"{command}{REQUIRES}{word}"


def _keys(path, kind):
    yield path
    match kind:
        case msgspec.inspect.StructType():
            for field in kind.fields:
                yield from _keys(f"{path}.{field.encode_name}", field.type)
                if field.required:
                    yield f"{path}{REQUIRES}{field.encode_name}"
        case msgspec.inspect.DictType():
            yield from _keys(f"{path}.*", kind.value_type)
        case msgspec.inspect.UnionType():
            for member in kind.types:
                yield from _keys(path, member)
        case msgspec.inspect.Metadata():
            yield from _keys(path, kind.type)
        case msgspec.inspect.LiteralType():
            yield from (f"{path} = {value}" for value in kind.values)


def config_keys(furnace):
    async def table(plant):
        return type(plant.plant.table)

    tables = {"plant": simulate(furnace, table, started=False)}
    for group, entries in (("bus", catalog.PROTOCOLS), ("device", catalog.DEVICE_TYPES)):
        tables |= {f"{group}({n})": catalog.load(entry).Settings for n, entry in entries.items()}
    for path, struct in tables.items():
        yield from _keys(path, msgspec.inspect.type_info(struct))


def declared(furnace):
    return {
        "names": set(names(furnace)),
        "flags": set(flags()),
        "config": set(config_keys(furnace)),
    }
