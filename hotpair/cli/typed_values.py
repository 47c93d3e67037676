"""Values as an operator gives them: plain words, JSON, or `@FILE`."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from hotpair.errors import Refused

MOST_FILE_BYTES = 1 << 20
_COMPOUND_TYPES = ("list", "tuple", "dict", "structure")
_PLAIN_TYPES = ("str", "choice", "float", "int", "bool")  # the side reads these from text


def as_declared(text: str, declared: Mapping[str, Any] | None) -> Any:
    """`declared` is the API's entry for the setting or parameter, if it has one."""
    if declared is None or declared["type"] in _PLAIN_TYPES:
        return text
    if text.startswith("@"):
        return json_file(Path(text[1:]))
    if declared["type"] not in _COMPOUND_TYPES and not text.startswith(("[", "{")):
        return text
    try:
        return _parse(text)
    except ValueError as error:
        remedy = "write it as JSON inside single quotes, or as @FILE"
        raise Refused(f"{declared['name']} is a {declared['type']}; {remedy} ({error})") from None


def as_forced(text: str) -> Any:
    truths = {"on": True, "true": True, "off": False, "false": False}
    if text.strip().lower() in truths:
        return truths[text.strip().lower()]
    for spelling in (text, text.lower()):
        try:
            return _parse(spelling)
        except ValueError:
            continue
    return text


def json_file(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        raise Refused(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MOST_FILE_BYTES:
        raise Refused(f"{path} is larger than the limit of {MOST_FILE_BYTES // 1024} KiB")
    try:
        return _parse(raw)
    except UnicodeDecodeError:
        raise Refused(f"{path} is not UTF-8 (Windows-1251?); save it as UTF-8") from None
    except ValueError as error:
        raise Refused(f"{path} is not valid JSON: {error}") from None


def _parse(source: str | bytes) -> Any:
    try:
        return json.loads(source, object_pairs_hook=_each_once, parse_constant=_no_constant)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{name!r} is given twice")
    return dict(pairs)


def _no_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a number")
