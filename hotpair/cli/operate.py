"""The operator's commands. Each works through whichever side answers."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotpair.cli import alarms, events, settings, status, values
from hotpair.cli.arguments import Commands
from hotpair.cli.sides import add_change
from hotpair.cli.typed_values import as_declared, as_forced, json_file
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.panel.client import Client


def register(commands: Commands) -> None:
    for module in (status, values, alarms, events, settings):
        module.register(commands)
    add_change(commands, "switchover", "make the standby master", lambda *_: ("", None))

    parser = add_change(commands, "set", "change a setting", _setting)
    parser.add_argument("name")
    parser.add_argument("value", help="a list or a structure is written as JSON, or as @FILE")

    parser = add_change(commands, "command", "give one of the program's commands", _command)
    parser.add_argument("name")
    parser.add_argument(
        "arguments",
        nargs="*",
        metavar="NAME=VALUE",
        help="a list or a structure is written as JSON, or as @FILE",
    )
    parser.add_argument("--file", type=Path, help="a JSON object with arguments by name")

    parser = add_change(
        commands,
        "force",
        "override an input or an output",
        lambda args, _: (args.name, as_forced(args.value)),
    )
    parser.add_argument("name", metavar="DEVICE.POINT")
    parser.add_argument("value", help="JSON, such as true, 12.5 or [0,0,0]")

    parser = add_change(
        commands, "release", "release one force, or all", lambda args, _: (args.name, None)
    )
    parser.add_argument("name", nargs="?", default="", metavar="DEVICE.POINT")


def _named(entries: list[dict[str, Any]], name: str) -> dict[str, Any] | None:
    return next((entry for entry in entries if entry["name"] == name), None)


def _setting(args: argparse.Namespace, side: "Client") -> tuple[str, Any]:
    declared = _named(side.get("/api/values")["settings"], args.name)
    return args.name, as_declared(args.value, declared)


def _command(args: argparse.Namespace, side: "Client") -> tuple[str, Any]:
    given = json_file(args.file) if args.file else {}
    if not isinstance(given, dict):
        raise Refused(f'{args.file} must give the arguments by name: {{"NAME": VALUE}}')
    command = _named(side.get("/api/values")["commands"], args.name)
    for word in args.arguments:
        name, equals, text = word.partition("=")
        if not equals:
            raise Refused(f"write a command's arguments as NAME=VALUE, not {word!r}")
        given[name] = as_declared(text, _named(command["parameters"] if command else [], name))
    return args.name, given
