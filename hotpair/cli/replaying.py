"""Runs `hotpair replay`, and says what it finds."""

import argparse
import math
import sys
import time
from collections.abc import Iterator, Sequence

from hotpair.cli.spans import chosen, name_damage, resolved, say
from hotpair.errors import Refused
from hotpair.plant.plant import Plant
from hotpair.record.debugger import Debugger
from hotpair.record.format import Frame, Layout
from hotpair.record.replay import Player, Step, frames_of
from hotpair.record.span import ROUNDING_S, Piece, end_of
from hotpair.record.timeline import spelled

SAME, DIFFERENT, INCOMPLETE = 0, 1, 3
MOST_DIFFERENCES = 12


def run(args: argparse.Namespace) -> int:
    plant = Plant(args.config)
    return _play(plant, _of_one_program(plant, chosen(plant, args), args), args)


def _of_one_program(plant: Plant, pieces: list[Piece], args: argparse.Namespace) -> list[Piece]:
    """This very program's cycles if it ran, or else those of the latest version that did."""
    if args.all_programs:
        return pieces
    versions = [piece.part.fingerprint for piece in pieces]
    version = plant.fingerprint if plant.fingerprint in versions else versions[-1]
    if version != plant.fingerprint:
        say(f"The program ({plant.fingerprint}) is not the one that was recorded ({version}).")
    if others := sum(p.part.cycles for p in pieces if p.part.fingerprint != version):
        say(f"Left out: {others} cycles that other versions ran; --all-programs takes them in.")
    return [piece for piece in pieces if piece.part.fingerprint == version]


def _with_progress(pieces: Sequence[Piece]) -> Iterator[tuple[Layout, Frame]]:

    on_terminal, shown_at, done = sys.stderr.isatty(), -math.inf, 0
    total = sum(piece.part.cycles for piece in pieces)
    for piece in pieces:
        if time.monotonic() - shown_at >= (0.2 if on_terminal else 5):
            shown_at, end = time.monotonic(), "\x1b[K\r" if on_terminal else "\n"
            text = f"replaying {spelled(piece.first)}, {done / total:.0%}"
            print(text, end=end, file=sys.stderr, flush=True)
        yield from frames_of([piece])
        done += piece.part.cycles


def _play(plant: Plant, pieces: list[Piece], args: argparse.Namespace) -> int:

    debugger = Debugger() if args.break_at is not None else None
    break_at = resolved(args.break_at, end_of(pieces)) - ROUNDING_S if debugger else math.inf
    if debugger and break_at > max(piece.last for piece in pieces):
        raise Refused("--break-at is after the last cycle of the span")
    player, differed = Player(plant, timed=not debugger), False
    steps = hung = 0
    for layout, frame in _with_progress(pieces):
        if debugger and frame.wall >= break_at and frame.given is not None:
            step, break_at = player.play(layout, frame, debugger.runcall), math.inf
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
            name_damage(pieces)
            return DIFFERENT
        steps += 1
        hung += 1 if step.skipped else 0
    code = INCOMPLETE if name_damage(pieces) else SAME
    if not steps:
        raise Refused("the span has no step to replay")
    say(f"All {steps} steps match{' that could be read' if code else ''}.")
    if hung:
        say(f"In {hung} of them a unit had hung or was too slow, and was not run here either.")
    return DIFFERENT if differed else code


def _name_uncompared(plant: Plant, layout: Layout) -> None:
    recorded = {plant.schema.former_names.get(n, n) for n in (*layout.fields, *layout.inputs)}
    present = {*plant.schema.fields, *plant.drivers}
    for names, why in ((present - recorded, "new"), (recorded - present, "gone")):
        if names:
            say(f"Not compared, because they are {why}: {', '.join(sorted(names)):.500}")


def _name_difference(step: Step, layout: Layout, matched: int, unchanged: bool) -> None:

    place = f"cycle {step.cycle} of side {layout.side}, at {spelled(step.time)}"
    say(f"The first difference is in {place}, after {matched} steps that match:")
    for difference in step.differences[:MOST_DIFFERENCES]:
        say(f"  {difference}")
    if (more := len(step.differences) - MOST_DIFFERENCES) > 0:
        say(f"  and {more} more")
    if unchanged:
        say(
            "The program's files are unchanged, so the step depends on more than its state and "
            "inputs: a clock, a random number, a file, a global, or another version of a library."
        )
    say("Inputs are the recorded ones: they do not respond to changed outputs.")
