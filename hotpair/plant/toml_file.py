"""Reads a TOML file as people save it, and checks its tables against structs."""

import codecs
import re
import tomllib
import types
import typing
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec

from hotpair.errors import BadKey, Refused, suggest

T = TypeVar("T")

MOST_BYTES = 512 * 1024
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_BARE_NAME = re.compile(r"^[ \t]*\[[\w. -]{1,200}\]", re.MULTILINE)
_TYPE_WORDS = {"`int`": "a whole number", "`float`": "a number", "`str`": "text in quotes"}
_TYPE_WORDS |= {"`bool`": "true or false", "`object`": "a table", "`array`": "a list"}


def read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise Refused(f"cannot read it: {error.strerror}") from None
    if len(raw) > MOST_BYTES:
        raise Refused(f"it is larger than the limit of {MOST_BYTES // 1024} KiB")
    text = re.sub("\r+\n?", "\n", _decode(raw)).rstrip("\x1a")
    text = _BARE_NAME.sub(_quote_names, text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise Refused(f"not valid TOML: {error}{_quote_line(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise Refused("not valid TOML: a value is nested too deeply or is too long") from None
    # Bytes of a legacy code page are harmless in a comment; in a name they would be a guess.
    if _UNDECODED.search(text) and re.search(r"\\udc[89a-f]", repr(document)):
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if _UNDECODED.search(line.partition("#")[0])), "?")
        raise Refused(f"line {number} is not UTF-8 (Windows-1251?); save the file as UTF-8")
    return document


def _quote_names(header: re.Match[str]) -> str:
    """TOML wants quotes around `печь` in `[device.печь]`, but nobody means anything else by it."""
    return re.sub(
        r"[\w-]+", lambda name: name[0] if name[0].isascii() else f'"{name[0]}"', header[0]
    )


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding) if encoding else raw.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise Refused(f"it begins as {encoding} but is not; save it as UTF-8") from None
    return text.lstrip("\ufeff")


def _quote_line(text: str, message: str) -> str:
    if not (match := re.search(r"line (\d+)", message)):
        return ""
    line = text.split("\n")[int(match[1]) - 1][:120]
    if _UNDECODED.search(line):
        return "; that line is not UTF-8: save the file as UTF-8"
    hint = "" if line.isascii() else '; use plain quotes and spaces, and quote names: ["печь"]'
    return f": {line!r}{hint}"


def convert(value: Any, kind: type[T], key: str = "") -> T:
    """`value` as `kind`, or a `BadKey` that names the entry at fault."""
    converted: T = _convert(value, kind, key)
    return converted


def _convert(value: Any, kind: Any, key: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType) and arguments[1:] == (type(None),):
        return _convert(value, arguments[0], key)  # TOML has no null
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct) and isinstance(value, dict):
        return _struct(value, kind, key)
    if origin is dict and isinstance(value, dict):
        return {name: _convert(v, arguments[1], _join(key, name)) for name, v in value.items()}
    if origin is Literal and isinstance(value, str):
        choices = {str(choice).lower(): choice for choice in arguments}
        if value.strip().lower() not in choices:
            raise BadKey(key, f"{value!r} is not known; {suggest(value, choices)}")
        return choices[value.strip().lower()]
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        words = re.sub(r"`\w+`", lambda m: _TYPE_WORDS.get(m[0], m[0]), str(error))
        words = words.replace("Expected", "write").partition(", got")[0]
        raise BadKey(key, f"{value!r:.60} will not do; {words}") from None


def _struct(table: dict[str, Any], kind: type[msgspec.Struct], key: str) -> Any:
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    for name in table:
        if name not in fields:
            raise BadKey(_join(key, name), f"no such key; {suggest(name, fields)}")
    for name, field in fields.items():
        if field.required and name not in table:
            raise BadKey(_join(key, name), "this key is missing; add it")
    values = {fields[n].name: _convert(v, fields[n].type, _join(key, n)) for n, v in table.items()}
    try:
        return kind(**values)
    except BadKey as error:
        raise BadKey(_join(key, error.key), error.problem) from None


def _join(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name
