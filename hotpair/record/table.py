"""A span as CSV, a row a cycle."""

import csv
import tempfile
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import IO, Any

from hotpair.health.logs import printable
from hotpair.record import names as naming
from hotpair.record.columns import Column, columns
from hotpair.record.format import Frame, Layout, Ordered
from hotpair.record.packing import pack, unpack
from hotpair.record.scribe import CLOCK_STEP_S, least_gap_s
from hotpair.record.span import Piece
from hotpair.record.timeline import spelled

LEADING, TRAILING = ("time", "side", "role", "cycle"), ("events",)


def cell(value: Any) -> Any:
    """A spreadsheet takes `=…` for a formula and `007` for a number, but not after a `'`."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, int | float):
        return value
    text = value.hex(" ") if isinstance(value, bytes) else str(value)
    text = printable(text)
    return text if not text or text[0].isalpha() else f"'{text}"


def write_csv(pieces: Sequence[Piece], names: Sequence[str], out: IO[str]) -> None:
    """With no `names`, all that is recorded."""
    header: dict[str, int] = {}  # with the place of the name that asked for it
    sizes, layout, before = [], None, None
    with tempfile.TemporaryFile() as spool:  # a list can grow, so the header is known only last
        for piece in pieces:
            if (content := piece.read()) is None:
                continue
            layout, frames = content
            found = _chosen(layout, frames, names, header)
            fixed = [
                (spelled(f.wall), layout.side, f.role, f.revision, text)
                for f, text in zip(frames, _events(piece, frames, before), strict=True)
            ]
            sizes.append(spool.write(pack((fixed, found))))
            before = piece, frames[-1]
        for name in names:
            if layout and not any(naming.covers(name, column) for column in header):
                raise naming.unknown(name, layout)
        order = sorted(header, key=header.__getitem__)
        leading, trailing = (
            [f"_{n}" if n in header else n for n in x] for x in (LEADING, TRAILING)
        )
        writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
        writer.writerow([*leading, *order, *trailing])
        spool.seek(0)
        for size in sizes:
            fixed, found = unpack(spool.read(size), tuple[list[Any], dict[str, Column]])
            cells = (map(cell, found[name]) if name in found else repeat(None) for name in order)
            for (*first, events), *values in zip(fixed, *cells, strict=False):
                writer.writerow([*first, *values, cell(events)])


def _chosen(
    layout: Layout, frames: list[Frame], names: Sequence[str], header: dict[str, int]
) -> dict[str, Column]:
    wanted = {root for name in names for root in naming.roots_for(name, layout)}
    found = columns(layout, frames, wanted if names else None, with_delivery=True)
    for column in found:
        askers = [n for n, name in enumerate(names) if naming.covers(name, column)]
        if askers or not names:
            header.setdefault(column, min(askers, default=0))
    return {name: column for name, column in found.items() if name in header}


def _refusal(order: Ordered) -> str:
    return f"refused {order.name or order.action}: {order.text}"


def _events(piece: Piece, frames: list[Frame], before: tuple[Piece, Frame] | None) -> Iterator[str]:
    last = before[1] if before else None
    for frame in frames:
        texts = list(_seam(*before, piece, frame)) if before and frame is frames[0] else []
        texts += [o.text if o.accepted else _refusal(o) for o in frame.orders]
        texts += frame.notes
        if frame.failure and not (last and last.failure == frame.failure):
            texts.append(f"failed: {frame.failure}")
        if frame.fallback and not (last and last.fallback):
            texts.append("fallbacks applied")
        last = frame
        yield " | ".join(texts)


def _seam(old_piece: Piece, old: Frame, piece: Piece, frame: Frame) -> Iterator[str]:
    was, part = old_piece.part, piece.part
    if part.fingerprint != was.fingerprint:
        yield f"program {part.fingerprint}"
    if frame.tenure != old.tenure and frame.role == "master":
        yield f"side {part.side} became master"
    if part.run != was.run:
        if part.side == was.side:
            yield f"side {part.side} started"
        return
    if abs(step_s := part.offset_s - was.offset_s) >= CLOCK_STEP_S:
        yield f"clock stepped by {step_s:+.1f} s"
    if (gap_s := frame.now - old.now) >= least_gap_s(part.cycle_s):
        yield f"no record of the last {gap_s:.1f} s"
