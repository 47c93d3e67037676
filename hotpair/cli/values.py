"""`hotpair values`: what the program shows, its settings and commands, and every point."""

import argparse
import json
from typing import Any

from hotpair.cli.arguments import Commands
from hotpair.cli.sides import add_query, read, say


def register(commands: Commands) -> None:
    add_query(commands, "values", "show values, settings, commands and I/O", _values)


def _values(args: argparse.Namespace) -> int:
    document = read(args, "/api/values")
    if args.json:
        say(json.dumps(document))
        return 0

    def row(name: str, item: dict[str, Any], note: str) -> str:
        value = json.loads(
            json.dumps(item["value"]), parse_float=lambda t: float(f"{float(t):.5g}")
        )
        return f"  {name:<32} {value} {item['unit']}  {note}".rstrip()

    say("values", *(row(v["name"], v, "") for v in document["values"]), "settings")
    for item in document["settings"]:
        bounds = [
            f"{key} {item[key]}"
            for key in ("low", "high", "choices")
            if item[key] not in (None, [])
        ]
        say(row(item["name"], item, f"({', '.join(bounds)})" if bounds else ""))
    say(
        "commands",
        *(f"  {c['name']:<32} {c['help']}".rstrip() for c in document["commands"]),
        "I/O",
    )
    for device in document["devices"]:
        for point in device["points"]:
            note = "" if point["quality"] == "good" else point["quality"].upper()
            say(row(f"{device['name']}.{point['name']}", point, note))
    return 0
