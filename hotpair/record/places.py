"""Opens whatever a path holds: a cut-out file, a side's folder, or a folder with both sides."""

from pathlib import Path

from hotpair.errors import Refused
from hotpair.record import span
from hotpair.record.archive import Archive
from hotpair.record.format import FOLDER
from hotpair.record.span import Piece


def read_path(path: Path, side: str | None = None) -> list[Piece]:
    if path.is_file():
        archive = Archive(path)  # its parts are in order already, and may be of both sides
        parts = (part for part in archive.index() if side in (None, part.side))
        pieces, archives = [Piece(archive, part, part.offset_s) for part in parts], [archive]
    else:
        folders = [path / name for name in side or "AB" if (path / name).is_dir()] or [path]
        archives = [
            Archive(each / FOLDER if (each / FOLDER).is_dir() else each) for each in folders
        ]
        sides = [
            [piece for piece in span.of_side(archive) if side in (None, piece.part.side)]
            for archive in archives
        ]
        pieces = span.merged(sides) if len(sides) == 2 else sides[0]
    if not pieces:
        damage = "".join(f"; {text}" for archive in archives for text in archive.damage)
        raise Refused(f"{path} holds no recording{f' of side {side}' if side else ''}{damage}")
    return pieces
