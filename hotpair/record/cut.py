"""Copies a span into one small file, which reads like any recording."""

import os
import sqlite3
from collections.abc import Sequence
from pathlib import Path

from hotpair.errors import Refused
from hotpair.record.packing import pack
from hotpair.record.scribe import entry
from hotpair.record.span import Piece
from hotpair.record.store import File
from hotpair.record.summary import summarize


def cut(pieces: Sequence[Piece], path: Path) -> int:
    """Returns how many cycles it holds."""
    if path.exists():
        raise Refused(f"{path} exists already; choose another name")
    unfinished, cycles = path.with_name(f"{path.name}.{os.getpid()}.new"), 0
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = File(unfinished, durable=False)
        try:
            for piece in pieces:
                if content := piece.read():
                    layout, frames = content
                    summary = pack(summarize(layout, frames, None), tightly=True)
                    block = pack(frames, tightly=True)
                    file.begin_part()
                    file.write(entry(layout, frames), pack(layout), block, summary)
                    cycles += len(frames)
        finally:
            file.close()
        if not cycles:
            raise Refused("no cycle of this span can be read")
        unfinished.rename(path)
    except (OSError, sqlite3.Error) as error:
        raise Refused(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None
    finally:
        if unfinished.exists():
            unfinished.unlink()
    return cycles
