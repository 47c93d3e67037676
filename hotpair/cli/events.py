"""`hotpair events`: both sides' journals, merged."""

import argparse
import json
from datetime import datetime
from typing import Any

from hotpair.cli.arguments import Commands
from hotpair.cli.sides import add_query, ask, clients, say
from hotpair.errors import Refused


def register(commands: Commands) -> None:
    parser = add_query(commands, "events", "show the event journal", _events)
    parser.add_argument("--limit", type=int, default=50, help="how many of the latest")


def _events(args: argparse.Namespace) -> int:
    from hotpair.panel.client import Unreachable

    if args.limit < 1:
        raise Refused("--limit must be 1 or more")
    try:
        journals = [events for _, events in ask(clients(args), f"/api/events?limit={args.limit}")]
    except Unreachable:
        if not any(journals := _journals_on_disk(args)):
            raise
    unique = {(e["time"], e["side"], e["text"]): e for journal in journals for e in journal}
    events = sorted(unique.values(), key=lambda event: event["time"])[-args.limit :]
    if args.json:
        say(json.dumps(events))
    for event in () if args.json else events:
        when = datetime.fromtimestamp(event["time"]).isoformat(" ", "milliseconds")
        first, *more = event["text"].split("\n")  # a traceback; indented, it passes for no event
        say(f"{when}  {event['side']}  {event['kind']:<8}  {first}", *(f"    {m}" for m in more))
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
