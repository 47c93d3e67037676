"""Argument types that several commands share."""

import argparse
import math
from pathlib import Path
from typing import TypeAlias

from hotpair.errors import Refused, suggest

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

EXAMPLES = Path(__file__).parents[1] / "examples"
EXAMPLE_NAMES = ("furnace", "coater", "diffusion")


def add_side(parser: argparse.ArgumentParser, help: str, required: bool = False) -> None:
    parser.add_argument("--side", type=str.upper, choices=("A", "B"), required=required, help=help)


def seconds(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError("give a number of seconds above zero")
    return value


def plant_or_example(name: str) -> Path:
    if name.lower() in EXAMPLE_NAMES:
        return EXAMPLES / name.lower() / "plant.toml"
    if not (path := Path(name)).exists():
        raise Refused(f"{name} is neither a file nor an example; {suggest(name, EXAMPLE_NAMES)}")
    return path / "plant.toml" if path.is_dir() else path
