"""The operator's commands. Each works through whichever side answers."""

import argparse
import json
import os
import secrets
import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotpair.cli.arguments import Commands, add_side
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.panel.client import Client

READY, NOT_REDUNDANT, NO_MASTER, NO_ANSWER = 0, 1, 3, 4
EXIT_BY_OUTCOME = {"done": 0, "refused": 2, "unconfirmed": 3}


def register(commands: Commands) -> None:
    def add(name: str, help: str, run: Callable[..., int] = _change) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=help)
        parser.add_argument("config", type=Path, help="the plant.toml")
        add_side(parser, "ask only this side")
        parser.add_argument("--json", action="store_true", help="print JSON")
        if run is _change:
            risk = "state would be lost" if name == "switchover" else "the standby cannot be told"
            parser.add_argument("--anyway", action="store_true", help=f"even if {risk}")
        parser.set_defaults(run=run, action=name)
        return parser

    add("status", "show both sides, and whether a failover would succeed", _status)
    add("values", "show values, settings, commands and I/O", _values)
    add("events", "show the event journal", _events).add_argument(
        "--limit", type=int, default=50, help="how many of the latest"
    )
    add("switchover", "make the standby master")
    parser = add("set", "change a setting")
    parser.add_argument("name")
    parser.add_argument("value")
    parser = add("command", "give one of the program's commands")
    parser.add_argument("name")
    parser.add_argument("arguments", nargs="*", metavar="NAME=VALUE")
    parser = add("force", "override an input or an output")
    parser.add_argument("name", metavar="DEVICE.POINT")
    parser.add_argument("value", help="JSON, such as true, 12.5 or [0,0,0]")
    add("release", "release one force, or all").add_argument(
        "name", nargs="?", default="", metavar="DEVICE.POINT"
    )


def _clients(args: argparse.Namespace, with_token: bool = False) -> list["Client"]:
    from hotpair.panel.access import operator_token
    from hotpair.panel.client import Client
    from hotpair.plant.site import Site

    site = Site(args.config)
    token = (os.environ.get("HOTPAIR_TOKEN") or operator_token(site.key())) if with_token else None
    return [
        Client(site.url(side), token, site.folder / table.tls_cert if table.tls_cert else None)
        for side, table in sorted(site.sides.items())
        if args.side in (None, side)
    ]


def _ask(clients: list["Client"], path: str) -> list[tuple["Client", Any]]:
    from hotpair.panel.client import Unreachable

    answers, silences = [], []
    for client in clients:
        try:
            answers.append((client, client.get(path)))
        except Unreachable as error:
            silences.append(str(error))
    if not answers:
        raise Unreachable("; ".join(dict.fromkeys(silences)))
    return answers


def _by_preference(clients: list["Client"]) -> list[tuple["Client", Any]]:
    """The sides that answer and their statuses, the master first."""
    return sorted(_ask(clients, "/api/status"), key=lambda a: a[1]["master"] != a[1]["side"])


def _say(*lines: str) -> None:
    from hotpair.health.logs import printable

    print(*map(printable, lines), sep="\n")


def _status(args: argparse.Namespace) -> int:
    from hotpair.panel.client import Unreachable

    try:
        status, *others = (status for _, status in _by_preference(_clients(args)))
    except Unreachable as error:
        _say(json.dumps({"error": str(error)}) if args.json else str(error))
        return NO_ANSWER
    for other in others:  # with the peer link down, each side knows only of itself
        status["sides"][other["side"]] = other["sides"][other["side"]]
    _say(*([json.dumps(status)] if args.json else _describe_status(status)))
    return (
        NO_MASTER if not status["master"] else READY if status["failover_ready"] else NOT_REDUNDANT
    )


def _describe_status(status: dict[str, Any]) -> list[str]:
    lines = [
        f"{status['plant']}: "
        + (f"{status['master']} is master" if status["master"] else "NO MASTER")
    ]
    for letter, side in status["sides"].items():
        if side is None:
            lines.append(f"side {letter}    not heard")
            continue
        holding = ", holding" if side["holding"] else ""
        facts = (
            f"{side['role']}{holding}, {side['collisions']} collisions, program {side['program']}"
        )
        lines += [
            f"side {letter}    {facts}",
            *(f"  ! {text}" for text in side["problems"].values()),
        ]
    if arbiter := status["arbiter"]:
        mode = "MANUAL" if arbiter["manual"] else "automatic"
        lines.append(f"arbiter   {mode}{', switching is locked' if arbiter['locked'] else ''}")
    else:
        lines.append("arbiter   not heard")
    lines += [f"forced    {name} = {json.dumps(value)}" for name, value in status["forces"].items()]
    lines.append("failover  " + ("would succeed" if status["failover_ready"] else "WOULD FAIL"))
    return lines + [f"  - {text}" for text in status["failover_obstacles"]]


def _values(args: argparse.Namespace) -> int:
    document = _by_preference(_clients(args))[0][0].get("/api/values")
    if args.json:
        _say(json.dumps(document))
        return 0

    def row(name: str, item: dict[str, Any], note: str) -> str:
        value = json.loads(
            json.dumps(item["value"]), parse_float=lambda t: float(f"{float(t):.5g}")
        )
        return f"  {name:<32} {value} {item['unit']}  {note}".rstrip()

    _say("values", *(row(v["name"], v, "") for v in document["values"]), "settings")
    for item in document["settings"]:
        bounds = [
            f"{key} {item[key]}"
            for key in ("low", "high", "choices")
            if item[key] not in (None, [])
        ]
        _say(row(item["name"], item, f"({', '.join(bounds)})" if bounds else ""))
    _say(
        "commands",
        *(f"  {c['name']:<32} {c['help']}".rstrip() for c in document["commands"]),
        "I/O",
    )
    for device in document["devices"]:
        for point in device["points"]:
            note = "" if point["quality"] == "good" else point["quality"].upper()
            _say(row(f"{device['name']}.{point['name']}", point, note))
    return 0


def _events(args: argparse.Namespace) -> int:
    from hotpair.panel.client import Unreachable

    if args.limit < 1:
        raise Refused("--limit must be 1 or more")
    try:
        journals = [events for _, events in _ask(_clients(args), f"/api/events?limit={args.limit}")]
    except Unreachable:
        if not any(journals := _journals_on_disk(args)):
            raise
    unique = {(e["time"], e["side"], e["text"]): e for journal in journals for e in journal}
    events = sorted(unique.values(), key=lambda event: event["time"])[-args.limit :]
    if args.json:
        _say(json.dumps(events))
    for event in () if args.json else events:
        when = datetime.fromtimestamp(event["time"]).isoformat(" ", "milliseconds")
        _say(f"{when}  {event['side']}  {event['kind']:<8}  {event['text']}")
    return 0


def _journals_on_disk(args: argparse.Namespace) -> list[Any]:
    """The journal matters most when nothing is running."""
    import msgspec

    from hotpair.health import journal
    from hotpair.host.disk import DiskFolder
    from hotpair.plant.site import Site

    site = Site(args.config)
    folders = [DiskFolder(site.state_path(s)) for s in site.sides if args.side in (None, s)]
    try:
        raw = [f.read(name) for f in folders for name in (journal.OLDER_FILE, journal.FILE)]
    except OSError as error:
        raise Refused(f"no side answers, and {error.filename}: {error.strerror}") from None
    return [msgspec.to_builtins(journal.parse(data)) for data in raw]


def _order(args: argparse.Namespace) -> dict[str, Any]:
    value = vars(args).get("value")
    if args.action == "force":
        try:
            value = json.loads(
                {"on": "true", "off": "false"}.get(args.value.lower(), args.value.lower())
            )
        except ValueError:
            value = args.value
    elif args.action == "command":
        if stray := [word for word in args.arguments if "=" not in word]:
            raise Refused(f"write a command's arguments as NAME=VALUE, not {stray[0]!r}")
        value = dict(word.split("=", 1) for word in args.arguments)
    name = vars(args).get("name", "")
    return {"id": secrets.token_hex(8), "name": name, "value": value, "anyway": args.anyway}


def _send(args: argparse.Namespace) -> dict[str, Any]:
    from hotpair.panel.client import Unreachable

    order, unconfirmed = _order(args), None
    for client, status in _by_preference(_clients(args, with_token=True)):
        try:  # the same id at the other side cannot do it twice
            answer = client.post(f"/api/{args.action}", order, 10 + status["cycle_ms"] / 100)
        except Unreachable as error:
            answer = unconfirmed = {"outcome": "unconfirmed", "text": str(error), "warnings": []}
            continue
        # The second side's refusal does not show that the first did nothing.
        return dict(unconfirmed if unconfirmed and answer["outcome"] == "refused" else answer)
    return dict(answer)


def _change(args: argparse.Namespace) -> int:
    try:
        answer = _send(args)
    except Refused as refusal:
        answer = {"outcome": "refused", "text": str(refusal), "warnings": []}
    if args.json:
        _say(json.dumps(answer))
    elif answer["outcome"] == "refused":
        raise Refused(answer["text"])
    else:
        _say(f"{answer['outcome']}: {answer['text']}")
        sys.stderr.writelines(f"warning: {text}\n" for text in answer["warnings"])
    return EXIT_BY_OUTCOME[answer["outcome"]]
