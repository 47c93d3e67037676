"""`hotpair values`: what the program shows, its settings and commands, and every point."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from hotpair.cli.arguments import Commands
from hotpair.cli.sides import Document, add_query, read, say

_DELIVERY = {"confirmed": "", "pending": "pending", "unknown": "unconfirmed"}


def register(commands: Commands) -> None:
    add_query(commands, "values", "show values, settings, commands and I/O", _values)


def _values(args: argparse.Namespace) -> int:
    document = read(args, "/api/values")
    say(*([json.dumps(document)] if args.json else _describe(document)))
    return 0


def _describe(document: Document) -> Iterator[str]:
    """A side of release 0.1.0 gives no units, alarms, roles or delivery."""
    for unit in document.get("units", ()):
        if unit["failure"]:
            yield f"! unit {unit['name']} has FAILED: {unit['failure']}"
    if alarms := [a["name"] for a in document.get("alarms", ()) if a["state"] != "shelved"]:
        yield f"! alarms: {', '.join(alarms)}; see `hotpair alarms`"
    yield "values"
    yield from (_row(v["name"], _rounded(v["value"]), v["unit"]) for v in document["values"])
    yield "settings"
    for setting in document["settings"]:
        yield from _setting(setting)
    yield "commands"
    for command in document["commands"]:
        usage = " ".join([command["name"], *(f"{p['name']}=…" for p in command["parameters"])])
        yield _row(usage, command["help"].partition("\n")[0], note=_limits(command))
    yield "I/O"
    for device in document["devices"]:
        for point in device["points"]:
            name = f"{device['name']}.{point['name']}"
            yield _row(name, _rounded(point["value"]), point["unit"], _marks(point))


def _row(name: str, value: object, unit: str = "", note: str = "") -> str:
    return f"  {name:<32} {value} {unit}  {note}".rstrip()


def _rounded(value: Any) -> Any:
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.5g}"))


def _setting(setting: Document) -> Iterator[str]:
    name, value, unit = setting["name"], setting["value"], setting["unit"]
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        yield _row(name, f"a list of {len(value)}", unit, _limits(setting))
        yield from (f"      {json.dumps(item, ensure_ascii=False)}" for item in value)
    else:
        text = json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
        yield _row(name, text, unit, _limits(setting))


def _limits(entry: Document) -> str:
    keys = [key for key in ("low", "high", "choices") if entry.get(key) not in (None, [])]
    limits = [f"{key} {entry[key]}" for key in keys]
    if entry.get("role") == "engineer":
        limits.append("engineers only")
    return f"({', '.join(limits)})" if limits else ""


def _marks(point: Document) -> str:
    if point.get("delivery") == "failed":
        return f"NOT DELIVERED: {point['reason']}"
    quality = "" if point["quality"] == "good" else point["quality"].upper()
    return f"{quality} {_DELIVERY.get(point.get('delivery', ''), '')}".strip()
