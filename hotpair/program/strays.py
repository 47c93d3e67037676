"""Finds attributes that were set on an object in the state but are no fields of it.

Encoding skips them in silence, so `self.ramp.valeu = 20` would do nothing at all.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from hotpair.errors import suggest
from hotpair.program.fields import dataclasses_in
from hotpair.program.shapes import Shape, is_structure, member_names

Test = Callable[[Any], bool]


def suspicion(shape: Shape) -> Test | None:
    """A quick test of whether a valid value needs a closer look. None if it never does."""
    if not dataclasses_in(shape.kind):
        return None
    if shape.item:
        each = suspicion(shape.item) or _never
        if shape.form == "dict":
            return lambda value: isinstance(value, dict) and any(map(each, value.values()))
        return lambda value: value is not None and any(map(each, value))
    if shape.form != "structure":
        return lambda value: any(_extras("", value))
    inner = [(name, test) for name, member in shape.members.items() if (test := suspicion(member))]
    names = frozenset(shape.members)

    def is_suspect(value: Any) -> bool:
        if not names.issuperset(getattr(value, "__dict__", ())):
            return True
        return bool(inner) and any(test(getattr(value, name, None)) for name, test in inner)

    return is_suspect


def _never(value: Any) -> bool:
    return False


def find(path: str, value: Any, decoded: Any) -> str | None:
    """The first stray, in words. `decoded` has those that a `__post_init__` makes."""
    made = {where for where, _ in _extras(path, decoded)}
    for where, owner in _extras(path, value):
        if where not in made:
            hint = suggest(where.rpartition(".")[2], member_names(type(owner)))
            return f"{where} is not an annotated field, so it would not be replicated; {hint}"
    return None


def _extras(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _extras(f"{path}[{key!r}]", item)
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from _extras(f"{path}[{index}]", item)
    elif is_structure(kind := type(value)):
        names = member_names(kind)
        for name in getattr(value, "__dict__", ()) if dataclasses.is_dataclass(kind) else ():
            is_cache = isinstance(getattr(kind, name, None), cached_property)
            if name not in names and not is_cache and name != "__orig_class__":
                yield f"{path}.{name}", value
        for name in names:
            yield from _extras(f"{path}.{name}", getattr(value, name, None))
