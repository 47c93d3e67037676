"""`hotpair run`: one side of a pair."""

import argparse
from pathlib import Path

from hotpair.cli.arguments import Commands, add_side


def register(commands: Commands) -> None:
    parser = commands.add_parser("run", help="run one side of a pair")
    parser.add_argument("config", type=Path, help="the plant.toml")
    add_side(parser, "which side this PC is", required=True)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from hotpair.cli.side import run_side

    return run_side(args.config, args.side)
