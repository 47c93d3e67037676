"""What the operator's commands share: asking whichever side answers, and printing safely."""

import argparse
import json
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotpair.cli.arguments import Commands, add_side
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.panel.client import Client

Document = dict[str, Any]
Run = Callable[[argparse.Namespace], int]
MakeOrder = Callable[[argparse.Namespace, "Client"], tuple[str, Any]]  # its name and value

EXIT_BY_OUTCOME = {"done": 0, "refused": 2, "unconfirmed": 3}


def add_query(commands: Commands, name: str, help: str, run: Run) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=help)
    parser.add_argument("config", type=Path, help="the plant.toml")
    add_side(parser, "ask only this side")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)
    return parser


def add_change(
    commands: Commands, name: str, help: str, make_order: MakeOrder, action: str = ""
) -> argparse.ArgumentParser:
    parser = add_query(commands, name, help, lambda args: _change(args, action or name, make_order))
    risk = "state would be lost" if name == "switchover" else "the standby cannot be told"
    parser.add_argument("--anyway", action="store_true", help=f"even if {risk}")
    parser.add_argument("--user", metavar="NAME", help="act as this user; it takes the key")
    return parser


def say(*lines: str) -> None:
    from hotpair.health.logs import printable

    for line in lines:
        print(printable(line))


def clients(args: argparse.Namespace, changing: bool = False) -> list["Client"]:
    from hotpair.panel.client import side_clients
    from hotpair.plant.site import Site

    return side_clients(Site(args.config), args.side, changing, args.user if changing else None)


def ask(sides: list["Client"], path: str) -> list[tuple["Client", Any]]:
    """The answers of those that give one. If none does, a refusal says more than silence."""
    from hotpair.panel.client import Rejected, Unreachable

    answers, silences, refusal = [], [], None
    for client in sides:
        try:
            answers.append((client, client.get(path)))
        except Unreachable as error:
            silences.append(str(error))
        except Rejected as error:
            refusal = error
    if not answers:
        raise refusal or Unreachable("; ".join(dict.fromkeys(silences)))
    return answers


def by_preference(sides: list["Client"]) -> list[tuple["Client", Document]]:
    """The sides that answer and their statuses, the master first."""
    return sorted(ask(sides, "/api/status"), key=lambda a: a[1]["master"] != a[1]["side"])


def read(args: argparse.Namespace, path: str) -> Any:
    """From the master if it answers. Warns if what is read may not be the plant's state."""
    client, status = by_preference(clients(args))[0]
    follows_master = status["master"] and status["peer_link"] and status["failover_ready"]
    if status["master"] != status["side"] and not follows_master:
        warn(f"side {status['side']} is not master, and what it has may be out of date")
    return client.get(path)


def warn(text: str) -> None:
    from hotpair.health.logs import printable

    print(f"warning: {printable(text)}", file=sys.stderr)


def _send(args: argparse.Namespace, action: str, make_order: MakeOrder) -> Document:
    from hotpair.panel.client import Rejected, Unreachable

    sides = by_preference(clients(args, changing=True))
    name, value = make_order(args, sides[0][0])
    order = {"id": secrets.token_hex(8), "name": name, "value": value, "anyway": args.anyway}
    doubt: Document = {}
    for client, status in sides:  # the same id at the other side cannot do it twice
        try:
            answer: Document = client.post(f"/api/{action}", order, 10 + status["cycle_ms"] / 100)
        except (Unreachable, Rejected) as error:
            if not isinstance(error, Rejected) or error.status >= 500:
                doubt = _answer("unconfirmed", error)
                continue
            answer = _answer("refused", error)
        # The second side's refusal does not show that the first did nothing.
        return doubt if doubt and answer["outcome"] == "refused" else answer
    return doubt


def _answer(outcome: str, error: Refused) -> Document:
    return {"outcome": outcome, "text": str(error), "warnings": []}


def _change(args: argparse.Namespace, action: str, make_order: MakeOrder) -> int:
    try:
        answer = _send(args, action, make_order)
    except Refused as refusal:
        answer = _answer("refused", refusal)
    if args.json:
        say(json.dumps(answer))
    elif answer["outcome"] == "refused":
        raise Refused(answer["text"])
    else:
        say(f"{answer['outcome']}: {answer['text']}")
        for text in answer["warnings"]:
            warn(text)
    return EXIT_BY_OUTCOME[answer["outcome"]]
