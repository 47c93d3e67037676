"""`hotpair history` and `replay`."""

import argparse
import math
import re
import sys
import time
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from datetime import time as TimeOfDay
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotpair.cli.arguments import Commands, add_side
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.plant.plant import Plant
    from hotpair.plant.site import Site
    from hotpair.record.format import Frame, Layout
    from hotpair.record.replay import Step
    from hotpair.record.span import Piece

SAME, DIFFERENT, INCOMPLETE = 0, 1, 3
MOST_DIFFERENCES = 12
OPEN_LOOP = "Inputs are the recorded ones: they do not respond to changed outputs."
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def _duration(text: str) -> float:
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) *(|s|m|min|h|d)", text.strip().lower())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError("write it like 90s, 10m, 8h or 2d")
    return float(match[1]) * _SECONDS[match[2]]


def _moment(text: str) -> float | TimeOfDay:
    try:
        if re.match(r"[0-9]{1,2}:", text := text.strip()):
            return TimeOfDay.fromisoformat(text if text[2] == ":" else f"0{text}")
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, IndexError):
        example = "14:05, 14:05:30.2 or 2027-01-15T14:05:30+01:00"
        raise argparse.ArgumentTypeError(f"write it like {example}") from None


class _Intermixed(argparse.ArgumentParser):
    """Takes names after options too, which argparse otherwise leaves over."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, rest = super().parse_known_args(args, namespace)
        parsed.names = [*parsed.names, *(word for word in rest if not word.startswith("-"))]
        return parsed, [word for word in rest if word.startswith("-")]


def register(commands: Commands) -> None:
    def add(name: str, help: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=help, description=help)
        parser.add_argument("config", type=Path, help="the plant.toml")
        add_side(parser, "this side's cycles; by default both sides', merged by who was master")
        start = parser.add_mutually_exclusive_group()
        start.add_argument("--from", dest="since", type=_moment, metavar="TIME")
        start.add_argument("--last", type=_duration, help="so long before the end: 90s, 10m, 8h")
        parser.add_argument("--to", dest="until", type=_moment, metavar="TIME")
        parser.add_argument("--file", type=Path, help="read this file or folder, and ask no side")
        return parser

    parser = add("history", "print recorded fields and points as CSV, a row a cycle")
    parser.add_argument(
        "names", nargs="*", default=[], metavar="NAME", help="fields, points, devices or units"
    )
    parser.set_defaults(run=_history)
    parser.__class__ = _Intermixed

    parser = add("replay", "run the program over the recording, and name the first difference")
    parser.epilog = f"No port is opened. {OPEN_LOOP}"
    then = parser.add_mutually_exclusive_group()
    then.add_argument("--break-at", type=_moment, metavar="TIME", help="stop in pdb in that step")
    then.add_argument("--cut", type=Path, metavar="FILE", help="only copy the span, for a test")
    parser.add_argument(
        "--all-programs", action="store_true", help="also the cycles that other versions ran"
    )
    parser.set_defaults(run=_replay)


def _say(text: str, *, aside: bool = False) -> None:
    from hotpair.health.logs import printable

    print(printable(text), file=sys.stderr if aside else sys.stdout, flush=True)


def _recorded(site: "Site", args: argparse.Namespace) -> list["Piece"]:
    from hotpair.arbiter.frames import Side
    from hotpair.record import places, span

    if args.file:
        return places.read_path(args.file, args.side)
    sides = [_of_side(site, Side(side), alone=bool(args.side)) for side in args.side or "AB"]
    if not (pieces := sides[0] if args.side else span.merged(sides)):
        enabled = site.table.recording.enabled
        raise Refused("nothing is recorded" + ("" if enabled else "; [recording] is not enabled"))
    return pieces


def _of_side(site: "Site", side: Any, alone: bool) -> list["Piece"]:
    from hotpair.panel.client import Denied, side_clients
    from hotpair.panel.history import Remote
    from hotpair.record import span
    from hotpair.record.archive import Archive
    from hotpair.record.format import FOLDER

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
        _say(f"side {side} is read from {folder} ({why})", aside=True)
        return pieces
    missing = "; ".join((why, f"{folder} holds no recording", *archive.damage))
    if alone:
        raise Refused(missing)
    _say(f"side {side} is left out: {missing}", aside=True)
    return []


def _resolved(moment: float | TimeOfDay, latest: float) -> float:
    """A time of day is the last such time up to `latest`."""
    if not isinstance(moment, TimeOfDay):
        return moment
    day = datetime.fromtimestamp(latest, moment.tzinfo).date()
    times = [datetime.combine(day - timedelta(n), moment).timestamp() for n in (0, 1)]
    return times[0] if times[0] <= latest else times[1]


def _span(site: "Site", args: argparse.Namespace) -> list["Piece"]:
    from hotpair.record import span
    from hotpair.record.timeline import spelled

    pieces = _recorded(site, args)
    end = span.end_of(pieces)
    since = -math.inf if args.since is None else _resolved(args.since, end)
    latest = end if args.since is None else since + 86_400
    until = math.inf if args.until is None else _resolved(args.until, latest)
    if args.last:
        since = min(until, end) - args.last
    if since > until:
        raise Refused("--from is after --to")
    if not (chosen := span.between(pieces, since, until, as_dated=not args.last)):
        extent = f"{spelled(pieces[0].first)} to {spelled(pieces[-1].last)}"
        raise Refused(f"nothing is recorded in that span; the recording goes from {extent}")
    return chosen


def _name_damage(pieces: Sequence["Piece"]) -> int:
    from hotpair.record import span

    for text in (damage := span.damage(pieces)):
        _say(f"hotpair: {text}", aside=True)
    return INCOMPLETE if damage else SAME


def _history(args: argparse.Namespace) -> int:
    from hotpair.plant.site import Site
    from hotpair.record.table import write_csv

    pieces = _span(Site(args.config), args)
    try:
        write_csv(pieces, args.names, sys.stdout)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Refused(f"cannot write the table: {error.strerror}; choose a shorter span") from None
    _name_damage(pieces)
    return 0


def _replay(args: argparse.Namespace) -> int:
    from hotpair.plant.plant import Plant
    from hotpair.plant.site import Site
    from hotpair.record.cut import cut

    if not args.cut:
        plant = Plant(args.config)
        return _play(plant, _of_one_program(plant, _span(plant, args), args), args)
    pieces = _span(Site(args.config), args)
    cycles = cut(pieces, args.cut)
    _say(f"{args.cut} has {cycles} cycles, in {args.cut.stat().st_size / 1000:.0f} kB")
    _name_damage(pieces)
    return 0


def _of_one_program(
    plant: "Plant", pieces: list["Piece"], args: argparse.Namespace
) -> list["Piece"]:
    """This very program's cycles if it ran, or else those of the latest version that did."""
    if args.all_programs:
        return pieces
    versions = [piece.part.fingerprint for piece in pieces]
    version = plant.fingerprint if plant.fingerprint in versions else versions[-1]
    if version != plant.fingerprint:
        _say(f"The program ({plant.fingerprint}) is not the one that was recorded ({version}).")
    if others := sum(p.part.cycles for p in pieces if p.part.fingerprint != version):
        _say(f"Left out: {others} cycles that other versions ran; --all-programs takes them in.")
    return [piece for piece in pieces if piece.part.fingerprint == version]


def _with_progress(pieces: Sequence["Piece"]) -> Iterator[tuple["Layout", "Frame"]]:
    from hotpair.record.replay import frames_of
    from hotpair.record.timeline import spelled

    on_terminal, shown_at, done = sys.stderr.isatty(), -math.inf, 0
    total = sum(piece.part.cycles for piece in pieces)
    for piece in pieces:
        if time.monotonic() - shown_at >= (0.2 if on_terminal else 5):
            shown_at, text = (
                time.monotonic(),
                f"replaying {spelled(piece.first)}, {done / total:.0%}",
            )
            print(text, end="\r" if on_terminal else "\n", file=sys.stderr, flush=True)
        yield from frames_of([piece])
        done += piece.part.cycles


def _play(plant: "Plant", pieces: list["Piece"], args: argparse.Namespace) -> int:
    from hotpair.record.debugger import Debugger
    from hotpair.record.replay import Player
    from hotpair.record.span import ROUNDING_S, end_of

    debugger = Debugger() if args.break_at is not None else None
    break_at = _resolved(args.break_at, end_of(pieces)) - ROUNDING_S if debugger else math.inf
    if debugger and break_at > max(piece.last for piece in pieces):
        raise Refused("--break-at is after the last cycle of the span")
    player, differed = Player(plant, timed=not debugger), False
    steps = hung = 0
    for layout, frame in _with_progress(pieces):
        if debugger and frame.wall >= break_at and frame.given is not None:
            step, break_at = player.play(layout, frame, debugger.through), math.inf
            if debugger.has_quit:
                return DIFFERENT if differed else INCOMPLETE
        else:
            step = player.play(layout, frame)
        if step is None:
            continue
        if not steps:
            _name_uncompared(plant, layout)
        if step.differences and not differed:
            differed = True
            _name_difference(step, layout, steps, plant.fingerprint == layout.fingerprint)
        if differed and break_at == math.inf:
            _name_damage(pieces)
            return DIFFERENT
        steps += 1
        hung += 1 if step.skipped else 0
    code = _name_damage(pieces)
    if not steps:
        raise Refused("the span has no step to replay")
    _say(f"All {steps} steps match{' that could be read' if code else ''}.".ljust(48))
    if hung:
        _say(f"In {hung} of them a unit had hung or was too slow, and was not run here either.")
    return DIFFERENT if differed else code


def _name_uncompared(plant: "Plant", layout: "Layout") -> None:
    recorded = {plant.schema.former_names.get(n, n) for n in (*layout.fields, *layout.inputs)}
    present = {*plant.schema.fields, *plant.drivers}
    for names, why in ((present - recorded, "new"), (recorded - present, "gone")):
        if names:
            _say(f"Not compared, because they are {why}: {', '.join(sorted(names)):.500}")


def _name_difference(step: "Step", layout: "Layout", matched: int, unchanged: bool) -> None:
    from hotpair.record.timeline import spelled

    place = f"cycle {step.cycle} of side {layout.side}, at {spelled(step.time)}"
    _say(f"The first difference is in {place}, after {matched} steps that match:")
    for difference in step.differences[:MOST_DIFFERENCES]:
        _say(f"  {difference}")
    if (more := len(step.differences) - MOST_DIFFERENCES) > 0:
        _say(f"  and {more} more")
    if unchanged:
        _say(
            "The program's files are unchanged, so the step depends on more than its state and "
            "inputs: a clock, a random number, a file, a global, or another version of a library."
        )
    _say(OPEN_LOOP)
