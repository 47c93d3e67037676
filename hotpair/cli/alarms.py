"""`hotpair alarms`, `ack` and `shelve`."""

import argparse
import json
import re
from collections.abc import Iterator
from datetime import datetime, timedelta

from hotpair.cli.arguments import Commands
from hotpair.cli.sides import Document, add_change, add_query, read, say

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600}
_STATES = {
    "unacknowledged": "ACTIVE, UNACKNOWLEDGED",
    "acknowledged": "ACTIVE, acknowledged",
    "latched": "gone, but LATCHED until acknowledged",
    "returned": "gone, UNACKNOWLEDGED",
}


def register(commands: Commands) -> None:
    parser = add_query(commands, "alarms", "list the alarms, the most urgent first", _alarms)
    parser.add_argument("--all", action="store_true", help="also those that are normal")

    help = "acknowledge one alarm, those of a unit, or all"
    parser = add_change(commands, "ack", help, lambda args, _: (args.name, None), "acknowledge")
    parser.add_argument("name", nargs="?", default="", metavar="ALARM")

    help = "hide an alarm from people for a time; the program still sees it"
    parser = add_change(commands, "shelve", help, lambda args, _: (args.name, args.time))
    parser.add_argument("name", metavar="ALARM")
    parser.add_argument("time", type=_duration, help="such as 90s, 30m or 2h; 0 ends it")


def _duration(text: str) -> float:
    if text.strip() == "0":
        return 0.0
    if not (match := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(s|m|min|h)", text.strip().lower())):
        raise argparse.ArgumentTypeError("give it with its unit, such as 90s, 30m or 2h, or 0")
    return float(match[1]) * _SECONDS[match[2]]


def _alarms(args: argparse.Namespace) -> int:
    alarms = [a for a in read(args, "/api/alarms")["alarms"] if args.all or a["state"] != "normal"]
    if args.json:
        say(json.dumps(alarms))
    else:
        say(*[line for alarm in alarms for line in _describe(alarm)] or ["no alarms"])
    return 0


def _describe(alarm: Document) -> Iterator[str]:
    state: str = alarm["state"]
    facts = [_STATES.get(state, state)]
    if alarm["shelved_s"]:
        facts = [f"shelved for {timedelta(seconds=round(alarm['shelved_s']))} more"]
        facts += ["active"] if alarm["active"] else []
    if alarm["raised_at"] is not None and state != "normal":
        facts.append(f"raised {datetime.fromtimestamp(alarm['raised_at']):%Y-%m-%d %H:%M:%S}")
    if alarm["first_out"]:
        facts.append(f"came first in {alarm['owner']}" if alarm["owner"] else "came first")
    yield f"{alarm['priority']:<8}  {alarm['name']}: {alarm['text']}"
    yield f"{'':<10}{', '.join(facts)}"
    if alarm["action"] and state in _STATES:
        yield f"{'':<10}What to do: {alarm['action']}"
