"""Finds the recorded cycles that a command's options ask for."""

import argparse
import math
import sys
from collections.abc import Sequence
from datetime import datetime, timedelta
from datetime import time as TimeOfDay

from hotpair.arbiter.frames import Side
from hotpair.errors import Refused
from hotpair.health.logs import printable
from hotpair.panel.client import Denied, side_clients
from hotpair.panel.history import Remote
from hotpair.plant.site import Site
from hotpair.record import places, span
from hotpair.record.archive import Archive
from hotpair.record.format import FOLDER
from hotpair.record.span import Piece
from hotpair.record.timeline import spelled


def say(text: str, *, aside: bool = False) -> None:

    if sys.stderr.isatty():
        print("\x1b[K", end="", file=sys.stderr, flush=True)  # wipe the line of progress
    print(printable(text), file=sys.stderr if aside else sys.stdout, flush=True)


def _recorded(site: Site, args: argparse.Namespace) -> list[Piece]:

    if args.file:
        return places.read_path(args.file, args.side)
    sides = [_of_side(site, Side(side), alone=bool(args.side)) for side in args.side or "AB"]
    if not (pieces := sides[0] if args.side else span.merged(sides)):
        enabled = site.table.recording.enabled
        raise Refused("nothing is recorded" + ("" if enabled else "; [recording] is not enabled"))
    return pieces


def _of_side(site: Site, side: Side, alone: bool) -> list[Piece]:

    try:
        pieces = span.of_side(Remote(side_clients(site, side)[0]))
        if all(piece.part.side == side for piece in pieces):
            return pieces
        why = f"{site.url(side)} is the other side"
    except Denied:
        raise
    except Refused as error:
        why = str(error)
    archive = Archive(folder := site.state_path(side) / FOLDER)
    if pieces := span.of_side(archive):
        say(f"side {side} is read from {folder} ({why})", aside=True)
        return pieces
    missing = "; ".join((why, f"{folder} holds no recording", *archive.damage))
    if alone:
        raise Refused(missing)
    say(f"side {side} is left out: {missing}", aside=True)
    return []


def resolved(moment: float | TimeOfDay, latest: float) -> float:
    """A time of day is the last such time up to `latest`."""
    if not isinstance(moment, TimeOfDay):
        return moment
    day = datetime.fromtimestamp(latest, moment.tzinfo).date()
    times = [datetime.combine(day - timedelta(n), moment).timestamp() for n in (0, 1)]
    return times[0] if times[0] <= latest else times[1]


def chosen(site: Site, args: argparse.Namespace) -> list[Piece]:

    pieces = _recorded(site, args)
    end = span.end_of(pieces)
    since = -math.inf if args.since is None else resolved(args.since, end)
    latest = end if args.since is None else since + 86_400
    until = math.inf if args.until is None else resolved(args.until, latest)
    if args.last:
        since = min(until, end) - args.last
    if since > until:
        raise Refused("--from is after --to")
    if not (chosen := span.between(pieces, since, until, as_dated=not args.last)):
        extent = f"{spelled(pieces[0].first)} to {spelled(pieces[-1].last)}"
        raise Refused(f"nothing is recorded in that span; the recording goes from {extent}")
    return chosen


def name_damage(pieces: Sequence[Piece]) -> bool:

    for text in (damage := span.damage(pieces)):
        say(f"hotpair: {text}", aside=True)
    return bool(damage)
