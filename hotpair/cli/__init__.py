"""The `hotpair` command. Each module here adds its subcommands, and imports late what they need."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from hotpair.errors import Refused

MODULES = (
    "demo",
    "project",
    "run",
    "operate",
    "records",
    "opcua",
    "arbiter",
    "bus",
    "drill",
    "latency",
)
REFUSED, INTERRUPTED = 2, 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hotpair",
        description="Run one control program on two PCs. Begin with `hotpair demo`.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in MODULES:
        import_module(f"{__name__}.{module}").register(commands)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print("hotpair", import_module("importlib.metadata").version("hotpair"))
        parser.exit()


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    if not (sys.argv[1:] if arguments is None else arguments):
        parser.print_help()
        return 0
    args = parser.parse_args(arguments)
    try:
        return int(args.run(args))
    except Refused as refusal:
        from hotpair.health.logs import printable

        print(f"hotpair: {printable(str(refusal))}", file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
