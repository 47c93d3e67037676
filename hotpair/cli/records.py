"""`hotpair history` and `replay`."""

import argparse
import re
import sys
from datetime import datetime
from datetime import time as TimeOfDay
from pathlib import Path
from typing import Any

from hotpair.cli.arguments import Commands, add_side
from hotpair.errors import Refused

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
    parser.epilog = "No port is opened. Recorded inputs do not respond to changed outputs."
    then = parser.add_mutually_exclusive_group()
    then.add_argument("--break-at", type=_moment, metavar="TIME", help="stop in pdb in that step")
    then.add_argument("--cut", type=Path, metavar="FILE", help="only copy the span, for a test")
    parser.add_argument(
        "--all-programs", action="store_true", help="also the cycles that other versions ran"
    )
    parser.set_defaults(run=_replay)


def _history(args: argparse.Namespace) -> int:
    from hotpair.cli import spans
    from hotpair.plant.site import Site
    from hotpair.record.table import write_csv

    pieces = spans.chosen(Site(args.config), args)
    try:
        write_csv(pieces, args.names, sys.stdout)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Refused(f"cannot write the table: {error.strerror}; choose a shorter span") from None
    except UnicodeEncodeError:
        raise Refused("the terminal cannot show this text; set PYTHONUTF8=1") from None
    spans.name_damage(pieces)
    return 0


def _replay(args: argparse.Namespace) -> int:
    from hotpair.cli import replaying, spans
    from hotpair.plant.site import Site
    from hotpair.record.cut import cut

    if not args.cut:
        return replaying.run(args)
    pieces = spans.chosen(Site(args.config), args)
    cycles = cut(pieces, args.cut)
    spans.say(f"{args.cut} has {cycles} cycles, in {args.cut.stat().st_size / 1000:.0f} kB")
    spans.name_damage(pieces)
    return 0
