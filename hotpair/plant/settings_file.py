"""Settings as a TOML file that people can read, keep, edit and compare.

`settings` is the list that `/api/values` serves, so none of this runs the user's code.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from msgspec import UNSET

from hotpair.errors import Refused, suggest
from hotpair.plant import toml_file
from hotpair.program.shapes import differences

Settings = Sequence[Mapping[str, Any]]

VERSION = 1
VERSION_KEY = "hotpair-settings"  # no field can have this name
DEEPEST = 32


class Difference(NamedTuple):
    path: str
    running: Any  # UNSET where that side has nothing
    file: Any

    def __str__(self) -> str:
        running, file = (
            "nothing" if v is UNSET else _spelt(v, "None") for v in (self.running, self.file)
        )
        return f"{self.path}: {running} in the plant, {file} in the file"


def export(settings: Settings, title: str = "") -> str:
    lines = [_comment(title)] if title else []
    lines += [f"{VERSION_KEY} = {VERSION}  # the version of this format"]
    by_unit: dict[str, list[Mapping[str, Any]]] = {"": []}
    for setting in settings:
        by_unit.setdefault(setting["name"].rpartition(".")[0], []).append(setting)
    for unit, own in by_unit.items():
        lines += ["", f"[{'.'.join(map(_key, unit.split('.')))}]"] if unit else []
        for setting in own:
            name, value = setting["name"].rpartition(".")[2], setting["value"]
            lines += ["", *map(_comment, _remarks(setting)), f"{_key(name)} = {_laid_out(value)}"]
    return "\n".join(lines) + "\n"


def _remarks(about: Mapping[str, Any], label: str = "") -> Iterator[str]:
    facts = [
        about.get("help"),
        about.get("unit"),
        f"at least {about['low']}" if about.get("low") is not None else "",
        f"at most {about['high']}" if about.get("high") is not None else "",
        f"one of {', '.join(map(_spelt, about['choices']))}" if about.get("choices") else "",
        "nan stands for no value" if about.get("optional") else "",
    ]
    if any(facts):
        yield label + "; ".join(filter(None, facts))
    structure = about.get("item") or about
    for member in structure.get("members", ()) if structure.get("type") == "structure" else ():
        yield from _remarks(member, f"{label or '  '}{member['name']}: ")


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _laid_out(value: Any) -> str:
    """A recipe has a line for each stage."""
    if isinstance(value, list | tuple) and any(isinstance(v, dict | list | tuple) for v in value):
        return "".join(["[\n", *(f"    {_spelt(item)},\n" for item in value), "]"])
    return _spelt(value)


def _spelt(value: Any, none: str = "nan") -> str:
    """TOML has no null, and a setting is never nan."""
    if value is None:
        return none
    if isinstance(value, dict):
        members = ", ".join(f"{_key(str(name))} = {_spelt(v, none)}" for name, v in value.items())
        return f"{{ {members} }}" if members else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_spelt(item, none) for item in value)}]"
    return tomli_w.dumps({"v": value})[len("v = ") : -1]


def read(path: Path, settings: Settings) -> dict[str, Any]:
    """The file's values by dotted name. It may leave settings out, but not name unknown ones."""
    names = {setting["name"] for setting in settings}
    try:
        document = toml_file.read(path)
        if (version := document.pop(VERSION_KEY, VERSION)) not in (VERSION, str(VERSION)):
            raise Refused(f"it is in format {version!r:.20}; open it with a later hotpair")
        values: dict[str, Any] = {}
        for name, value in _entries("", document, names):
            if name in values:
                raise Refused(f"{name} is given twice; keep one")
            values[name] = _as_json(value, name)
        if not values:
            raise Refused("it holds no settings")
    except Refused as error:
        raise Refused(f"{path}: {error}") from None
    return values


def _entries(prefix: str, table: dict[str, Any], names: set[str]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if (name := prefix + key) in names:
            yield name, value
        elif isinstance(value, dict) and any(known.startswith(f"{name}.") for known in names):
            yield from _entries(f"{name}.", value, names)
        else:
            units = {known.rpartition(".")[0] for known in names} - {""}
            choices = names | units if isinstance(value, dict) else names
            raise Refused(f"the plant has no setting {name!r:.80}; {suggest(name, choices)}")


def _as_json(value: Any, name: str, depth: int = 0) -> Any:
    if depth > DEEPEST:
        raise Refused(f"{name} is nested too deeply")
    if isinstance(value, dict):
        return {key: _as_json(item, name, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item, name, depth + 1) for item in value]
    if isinstance(value, float) and math.isinf(value):
        raise Refused(f"{name} cannot be {value}")
    if isinstance(value, float) and math.isnan(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def compare(values: Mapping[str, Any], settings: Settings) -> list[Difference]:
    """Member by member. A setting that the file leaves out is a difference too."""
    return [
        Difference(*difference)
        for setting in settings
        for difference in differences(
            setting["name"],
            setting["value"],
            _completed(values.get(setting["name"], UNSET), setting),
        )
    ]


def _completed(value: Any, about: Mapping[str, Any]) -> Any:
    """With the defaults that an import would give to the members that it leaves out."""
    if isinstance(value, list) and "item" in about:
        return [_completed(item, about["item"]) for item in value]
    if isinstance(value, dict) and about.get("type") == "structure":
        members = {member["name"]: member for member in about.get("members", ())}
        defaults = {name: m["default"] for name, m in members.items() if not m["required"]}
        return defaults | {name: _completed(v, members.get(name, {})) for name, v in value.items()}
    return value
