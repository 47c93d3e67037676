"""Reads a recording from disk, while it is being written or after any kind of end."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from hotpair.errors import Refused
from hotpair.record.format import VERSION, Part, Stored
from hotpair.record.packing import Damaged, unpack
from hotpair.record.store import APPLICATION_ID, BLOCKS_PER_PART, files_in, size_of

MOST_PARTS_IN_A_FILE = 20_000


class Source(Protocol):
    """One side's recording, here or on another PC."""

    damage: list[str]  # what could not be read, in words

    def index(self) -> list[Part]:
        """In the order of recording."""

    def load(self, key: tuple[int, int]) -> Stored:
        """Raises `Damaged`."""


def _connect(path: Path) -> sqlite3.Connection:
    """A read-only copy of a killed side's file may have to do without its write-ahead log."""
    uri = path.absolute().as_uri()
    try:
        return _checked(f"{uri}?mode=ro", path)
    except sqlite3.OperationalError as error:
        if not error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            raise
        return _checked(f"{uri}?immutable=1", path)


def _checked(uri: str, path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(uri, uri=True, timeout=2.0)
    try:
        db.text_factory = bytes
        db.execute("PRAGMA writable_schema = ON")  # read on in a file that is cut short
        ours = db.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
        if ours and (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise Refused(f"{path} has format {version}, from a later hotpair; upgrade")
    except BaseException:
        db.close()
        raise
    return db


class Archive:
    """A side's folder, or one file."""

    def __init__(self, path: Path) -> None:
        self.damage: list[str] = []
        self._path = path
        self._files: dict[int, Path] = {}
        self._known: dict[Path, tuple[object, list[Part], str]] = {}
        self._open: tuple[int, sqlite3.Connection] | None = None

    def index(self) -> list[Part]:
        self.close()
        try:
            is_file = self._path.is_file()
            if not is_file and self._path.exists():
                next(self._path.iterdir(), None)  # a glob would hide a lack of rights
        except OSError as error:
            raise Refused(f"cannot read {self._path}: {error.strerror}") from None
        self._files = {0: self._path} if is_file else files_in(self._path)
        known, newest = {}, max(self._files, default=0)
        for number, path in self._files.items():
            stamp = size_of(path) if number != newest else object()
            before = self._known.get(path)
            is_same = before and before[0] == stamp
            known[path] = before if before and is_same else (stamp, *self._entries(number))
        self._known = known
        self.damage = [f"{path.name}: {why}" for path, (_, _, why) in known.items() if why]
        return [part for _, parts, _ in known.values() for part in parts]

    def _entries(self, number: int) -> tuple[list[Part], str]:
        parts, trouble = [], ""
        try:
            if self._is_unborn(number):
                return [], ""
            for row, blob in self._rows(number):
                try:
                    parts.append(unpack(blob, Part))
                    parts[-1].key = number, row
                except Damaged:
                    trouble = "some of it is damaged, and left out"
        except Damaged as error:
            trouble = f"it is damaged or no recording, and left out ({error})"
        return parts, trouble

    def _is_unborn(self, number: int) -> bool:
        """It is being made, or that was cut short; or it has just been deleted."""
        if not size_of(self._files[number]):
            return True
        return bool(self._query(number, "PRAGMA page_count")[0][0] <= 1) and not self._query(
            number, "SELECT 1 FROM sqlite_master"
        )

    def _rows(self, number: int) -> Iterator[tuple[int, Any]]:
        try:
            yield from self._query(number, "SELECT id, entry FROM parts ORDER BY id")
        except Damaged:  # a bad page ends a scan, so go round it
            self._query(number, "SELECT 1 FROM parts LIMIT 0")
            for row in range(1, MOST_PARTS_IN_A_FILE):
                with contextlib.suppress(Damaged):
                    yield from self._query(number, "SELECT id, entry FROM parts WHERE id = ?", row)
            yield 0, b""

    def _query(self, number: int, sql: str, *values: int) -> list[Any]:
        if number not in self._files:
            raise Damaged("it has been deleted to make room")
        try:
            if self._open is None or self._open[0] != number:
                self.close()
                self._open = number, _connect(self._files[number])
            return self._open[1].execute(sql, values).fetchall()
        except (sqlite3.Error, UnicodeDecodeError, MemoryError) as error:
            gone = not self._files[number].exists()
            raise Damaged("it has been deleted to make room" if gone else str(error)) from None

    def load(self, key: tuple[int, int]) -> Stored:
        if key[0] not in self._files:
            self.index()
        number, first = key[0], key[1] * BLOCKS_PER_PART
        layouts = self._query(number, "SELECT data FROM layouts WHERE part = ?", key[1])
        sql = "SELECT data FROM blocks WHERE id >= ? AND id < ? ORDER BY id"
        blocks = [data for (data,) in self._query(number, sql, first, first + BLOCKS_PER_PART)]
        if not layouts or not blocks:
            raise Damaged("it is missing")
        return Stored(layouts[0][0], blocks)

    def summary(self, key: tuple[int, int]) -> bytes | None:
        """A part has none until it is complete."""
        rows = self._query(key[0], "SELECT data FROM summaries WHERE part = ?", key[1])
        return rows[0][0] if rows else None

    def close(self) -> None:
        if self._open:
            self._open[1].close()
            self._open = None

    __del__ = close
