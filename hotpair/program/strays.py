"""Finds what encoding would drop in silence, as it would `self.ramp.valeu = 20`."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from hotpair.errors import suggest
from hotpair.program.fields import dataclasses_in
from hotpair.program.shapes import Shape, is_structure, member_names

Test = Callable[[Any], bool]
NOT_A_FIELD = "is not an annotated field, so it would not be replicated"
_PLAIN = (float, int, str, list, tuple, dict, set, type(None))


def suspicion(shape: Shape) -> Test | None:
    """A quick test of whether a valid value needs a closer look. None if it never does."""
    if not dataclasses_in(shape.kind):
        return None
    if shape.item:
        each = suspicion(shape.item) or _never
        if shape.form == "dict":
            return lambda value: isinstance(value, dict) and any(map(each, value.values()))
        return lambda value: value is not None and any(map(each, value))
    if shape.structure is None:
        return lambda value: value is not None
    inner = [(name, test) for name, member in shape.members.items() if (test := suspicion(member))]
    kind, are_members = shape.structure, frozenset(shape.members).issuperset

    def is_suspect(value: Any) -> bool:
        if type(value) is not kind:
            return value is not None
        if not are_members(getattr(value, "__dict__", ())):
            return True
        return bool(inner) and any(test(getattr(value, name)) for name, test in inner)

    return is_suspect


def _never(value: Any) -> bool:
    return False


def find(path: str, value: Any, decoded: Any, earlier: Callable[[], Any]) -> str | None:
    """The first loss, in words. `earlier` gives the value as it was last saved."""
    copies = dict(_structures(path, decoded))
    for where, owner in _structures(path, value):
        copy = copies.get(where)
        if copy is None:  # it stands for a dict, or under a key that has changed its type
            continue
        if type(copy).__qualname__ != type(owner).__qualname__:
            found, wanted = type(owner).__name__, type(copy).__name__
            return f"{where} holds what its annotation does not allow: a {found}, for a {wanted}"
        for name, extra in _extras(owner).items():
            # What a `__post_init__` derives from the fields is made anew, and is no loss.
            if name in vars(copy) and (
                not isinstance(extra, _PLAIN)
                or extra == vars(copy)[name]
                or extra == getattr(dict(_structures(path, earlier())).get(where), name, extra)
            ):
                continue
            hint = suggest(name, member_names(type(owner)))
            return f"{where}.{name} {NOT_A_FIELD}; {hint}"
    return None


def _extras(owner: Any) -> dict[str, Any]:
    kind = type(owner)
    known = {*member_names(kind), "__orig_class__"}
    return {
        name: value
        for name, value in getattr(owner, "__dict__", {}).items()
        if name not in known and not isinstance(getattr(kind, name, None), cached_property)
    }


def members(value: Any) -> Iterator[tuple[str, Any]]:
    """What a value holds, each with the step of its path."""
    if isinstance(value, dict):
        yield from ((f"[{key!r}]", item) for key, item in value.items())
    elif isinstance(value, list | tuple):
        yield from ((f"[{index}]", item) for index, item in enumerate(value))
    elif is_structure(type(value)):
        yield from ((f".{name}", getattr(value, name, None)) for name in member_names(type(value)))


def _structures(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if is_structure(type(value)):
        yield path, value
    for step, member in members(value):
        yield from _structures(path + step, member)
