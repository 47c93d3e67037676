"""The values that a program chooses to show, as flat names."""

import dataclasses
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from hotpair.program.blocks import Sequence
from hotpair.program.runner import Runner

MOST_VALUES = 500


class Value(NamedTuple):
    name: str
    value: float | bool | str | None
    unit: str
    help: str

    @property
    def is_number(self) -> bool:
        return isinstance(self.value, int | float)


def shown_values(runner: Runner) -> list[Value]:
    values = (
        Value(path, value, field.declared.unit, field.declared.help)
        for name, field in runner.schema.shown.items()
        if field.declared
        for path, value in _flatten(name, getattr(runner.program, name))
    )
    return list(islice(values, MOST_VALUES))


def _flatten(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Sequence):
        value = value.step
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, list | tuple):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _flatten(f"{path}_{key}", member)
    elif value is None or type(value) in (bool, int, float):
        yield path, value
    else:
        yield path, str(getattr(value, "name", value) if isinstance(value, int) else value)[:200]
