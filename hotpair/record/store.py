"""Writes parts into a row of small SQLite files, and keeps that row within its bounds."""

import contextlib
import errno
import shutil
import sqlite3
from pathlib import Path

from hotpair.record.format import VERSION, Part
from hotpair.record.packing import pack

MB = 1_000_000
LARGEST_FILE_BYTES = 8 * MB  # what the worst damage spoils, and what is deleted at a time
LEAST_FILES = 10
APPLICATION_ID = int.from_bytes(b"hotp")
COMPANIONS = ("-wal", "-shm", "-journal")

_TABLES = f"""
    BEGIN;
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    CREATE TABLE parts (id INTEGER PRIMARY KEY, entry BLOB NOT NULL);
    CREATE TABLE layouts (part INTEGER PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE summaries (part INTEGER PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE blocks (id INTEGER PRIMARY KEY, data BLOB NOT NULL);
    COMMIT;
"""
BLOCKS_PER_PART = 1000  # a block's id is its part's times this, plus its place


def files_in(folder: Path) -> dict[int, Path]:
    """By number, the oldest first."""
    numbered = (path for path in folder.glob("*.sqlite") if path.stem.isdecimal())
    return dict(sorted((int(path.stem), path) for path in numbered))


def size_of(path: Path) -> int:
    size = 0
    for suffix in ("", *COMPANIONS):
        with contextlib.suppress(FileNotFoundError):
            size += Path(f"{path}{suffix}").stat().st_size
    return size


class File:
    """Each call is one transaction."""

    def __init__(self, path: Path, durable: bool) -> None:
        self.path = path
        is_new = not path.exists()
        self._db = db = sqlite3.connect(path, timeout=2.0)
        try:
            if not is_new and not self._is_sound():
                raise sqlite3.DatabaseError("it is damaged, or of another format")
            db.execute("PRAGMA page_size = 2048")
            db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA wal_autocheckpoint = 128")
            db.execute("PRAGMA journal_size_limit = 300000")
            db.execute("PRAGMA secure_delete = OFF")
            if is_new:
                db.executescript(_TABLES)
            self._part = db.execute("SELECT ifnull(max(id), 0) FROM parts").fetchone()[0]
        except BaseException:
            db.close()
            raise
        self._blocks = 0

    def _is_sound(self) -> bool:
        expected = {"application_id": APPLICATION_ID, "user_version": VERSION, "quick_check": "ok"}
        return all(self._db.execute(f"PRAGMA {k}").fetchone()[0] == v for k, v in expected.items())

    def begin_part(self) -> None:
        self._part, self._blocks = self._part + 1, 0

    def write(self, part: Part, layout: bytes, block: bytes, summary: bytes | None = None) -> None:
        """Add a block to the part. One that comes with a `summary` replaces all the others."""
        first = self._part * BLOCKS_PER_PART
        with self._db as db:
            db.execute("REPLACE INTO parts VALUES (?, ?)", (self._part, pack(part)))
            if not self._blocks:
                db.execute("REPLACE INTO layouts VALUES (?, ?)", (self._part, layout))
            if summary:
                db.execute("DELETE FROM blocks WHERE id >= ?", (first,))
                db.execute("REPLACE INTO summaries VALUES (?, ?)", (self._part, summary))
            db.execute("REPLACE INTO blocks VALUES (?, ?)", (first + self._blocks, block))
        self._blocks += 1

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # so that it is one file, to copy or to read
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()


class Store:
    def __init__(self, folder: Path, max_mb: int, keep_free_mb: int, durable: bool = True) -> None:
        self.is_sealed = False  # then no file is begun or closed
        self._folder = folder
        self._most_bytes = max_mb * MB
        self._keep_free_bytes = keep_free_mb * MB
        self._file_bytes = min(LARGEST_FILE_BYTES, self._most_bytes // LEAST_FILES)
        self._durable = durable
        self._file: File | None = None
        self._older: dict[Path, int] = {}  # their sizes, the oldest first

    @property
    def size_bytes(self) -> int:
        return sum(self._older.values()) + (size_of(self._file.path) if self._file else 0)

    def begin_part(self) -> File:
        if self.is_sealed and self._file is None:
            raise OSError(errno.EROFS, "the controller has ended")
        if self._file and size_of(self._file.path) >= self._file_bytes:
            self.close()
        if self._file is None:
            self._file = self._open()
        self._file.begin_part()
        return self._file

    def _open(self) -> File:
        self._folder.mkdir(parents=True, exist_ok=True)
        files = files_in(self._folder)
        self._older = {path: size_of(path) for path in files.values()}
        self.make_room(0)
        number = max(files, default=0)
        # Going on in the newest file keeps a controller that restarts often from making thousands.
        if number and self._older.get(files[number], self._file_bytes) < self._file_bytes * 0.6:
            with contextlib.suppress(sqlite3.DatabaseError):
                file = File(files[number], self._durable)
                del self._older[file.path]
                return file
        path = self._folder / f"{number + 1:08}.sqlite"
        try:
            return File(path, self._durable)
        except sqlite3.Error:
            self._delete(path)
            raise

    def make_room(self, coming_bytes: int) -> None:
        """Delete the oldest files as need be. Raises OSError if the disk is too full even so."""
        coming_bytes = 2 * coming_bytes + MB // 2  # all passes through the write-ahead log
        while self._older and self.size_bytes + coming_bytes > self._most_bytes:
            self._delete(next(iter(self._older)))
        lacking = self._keep_free_bytes + coming_bytes - shutil.disk_usage(self._folder).free
        # If something else has filled the disk, deleting history would not mend it.
        if lacking > min(2 * self._file_bytes + coming_bytes, sum(self._older.values()) // 2):
            free_mb = self._keep_free_bytes // MB
            raise OSError(errno.ENOSPC, f"the disk has less than keep_free_mb = {free_mb} free")
        while lacking > 0:
            lacking -= self._delete(next(iter(self._older)))

    def _delete(self, path: Path) -> int:
        for suffix in ("", *COMPANIONS):
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        return self._older.pop(path, 0)

    def close(self) -> None:
        if (file := self._file) and not self.is_sealed:
            self._file = None
            file.close()
            self._older[file.path] = size_of(file.path)
