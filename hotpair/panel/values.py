"""The values that a program chooses to show, as flat names."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from hotpair.program.blocks import Sequence
from hotpair.program.runner import Runner
from hotpair.program.shapes import Shape, is_structure, member_names

MOST_VALUES = 500
LONGEST_TEXT = 200
_SCALARS = ("float", "int", "bool", "str")
_UNDECLARED = Shape("other", Any)


class Value(NamedTuple):
    name: str
    value: float | bool | str | None
    unit: str
    help: str
    owner: str
    type: str  # that of its declaration where there is one, so None and 0 do not change it

    @property
    def is_number(self) -> bool:
        return isinstance(self.value, int | float)


def owner_of(name: str) -> str:
    return name.rpartition(".")[0]


def shown_values(runner: Runner) -> list[Value]:
    values = (
        Value(
            path,
            value,
            shape.limits.unit or field.shape.limits.unit,
            shape.limits.help or field.shape.limits.help,
            owner_of(name),
            shape.form if shape.form in _SCALARS else _type_of(value),
        )
        for name, field in runner.schema.shown.items()
        for path, value, shape in _flatten(name, runner.read(name), field.shape)
    )
    return list(islice(values, MOST_VALUES))


def _type_of(value: object) -> str:
    return "str" if value is None else type(value).__name__


def _flatten(path: str, value: Any, shape: Shape) -> Iterator[tuple[str, Any, Shape]]:
    if isinstance(value, Sequence):
        value = value.step
    if value is None or type(value) in (bool, int, float):
        yield path, value, shape
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from _flatten(f"{path}_{index + 1}", item, _inner(shape, index))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(f"{path}_{key}", item, _inner(shape, key))
    elif is_structure(type(value)):
        for name in member_names(type(value)):
            yield from _flatten(f"{path}_{name}", getattr(value, name), _inner(shape, name))
    else:
        text = getattr(value, "name", value) if isinstance(value, int) else value
        yield path, str(text)[:LONGEST_TEXT], shape


def _inner(shape: Shape, key: object) -> Shape:
    return shape.item or shape.members.get(str(key), _UNDECLARED)
