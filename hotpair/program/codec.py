"""Turns the state's values into bytes, and back into the same values."""

import copy
import dataclasses
import functools
import typing
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from msgspec import Raw, msgpack

_restoring = ContextVar("restoring", default=False)


def _as_builtin(value: Any) -> Any:
    """What a library's number or text, such as a numpy scalar, is in plain Python."""
    if isinstance(value, str):
        return str.__str__(value)
    if hasattr(value, "tolist") and type(listed := value.tolist()) is not type(value):
        return listed
    for kind in (float, int):
        if isinstance(value, kind):
            return kind(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


encode = msgpack.Encoder(enc_hook=_as_builtin).encode


def decode(encoded: bytes | Raw, kind: Any) -> Any:
    token = _restoring.set(True)
    try:
        return msgpack.decode(encoded, type=kind)
    finally:
        _restoring.reset(token)


def prepare(kind: Any) -> None:
    """Call it for each type in the state before msgspec sees that, for it remembers methods."""
    waiting, seen = [kind], set()
    while waiting:
        kind = waiting.pop()
        waiting += typing.get_args(kind)
        if isinstance(plain := typing.get_origin(kind) or kind, type) and plain not in seen:
            seen.add(plain)
            with suppress(Exception):  # msgspec names a wrong annotation
                waiting += typing.get_type_hints(plain).values()
            if dataclasses.is_dataclass(plain):
                _keep_fields(plain)


def _keep_fields(kind: Any) -> None:
    """Let a `__post_init__` check the fields that were decoded, but not change them.

    One that gives a field its first value, as `left_s = seconds`, would do so after every step.
    """
    original: Callable[..., None] | None = getattr(kind, "__post_init__", None)
    if original is None or getattr(original, "keeps_fields_of", None) is kind:
        return
    names = [member.name for member in dataclasses.fields(kind)]

    @functools.wraps(original)
    def post_init(self: Any, *arguments: Any) -> None:
        sent = {name: _copied(getattr(self, name)) for name in names} if _restoring.get() else {}
        token = _restoring.set(False)  # what it makes itself is made as usual
        try:
            original(self, *arguments)
        finally:
            _restoring.reset(token)
        for name, value in sent.items():
            object.__setattr__(self, name, value)

    post_init.keeps_fields_of = kind  # type: ignore[attr-defined]
    kind.__post_init__ = post_init


def _copied(value: Any) -> Any:
    return value if isinstance(value, float | int | str) else copy.deepcopy(value)
