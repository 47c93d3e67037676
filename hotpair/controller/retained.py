"""The state on disk: two copies, written in turn, each atomic and checksummed."""

import contextlib
import math
import struct
import zlib
from functools import partial

from msgspec import Raw, msgpack

from hotpair.controller.messages import Snapshot
from hotpair.errors import Refused
from hotpair.host.machine import Folder, Worker

VERSION = 1
FILES = ("retained.0", "retained.1")
SET_ASIDE = "retained.aside"
PERIOD_S = 1.0

_MAGIC = b"hotpair\n"
_HEADER = struct.Struct("!8sHQ")  # magic, version, a count of writes; a CRC-32 ends the file


def pack(snapshot: Snapshot, serial: int) -> bytes:
    data = _HEADER.pack(_MAGIC, VERSION, serial) + msgpack.encode(snapshot)
    return data + zlib.crc32(data).to_bytes(4)


def unpack(raw: bytes) -> tuple[int, Snapshot]:
    """Raises ValueError if it is damaged."""
    data = raw[:-4]
    if len(data) < _HEADER.size or zlib.crc32(data).to_bytes(4) != raw[-4:]:
        raise ValueError("its checksum is wrong")
    magic, version, serial = _HEADER.unpack_from(data)
    if magic != _MAGIC:
        raise ValueError("it is not a state file")
    if version > VERSION:
        raise Refused(f"the retained state has format {version}, from a later hotpair; upgrade")
    snapshot = msgpack.decode(data[_HEADER.size :], type=Snapshot)
    msgpack.decode(snapshot.fields, type=list[Raw])
    return serial, snapshot


class Retained:
    def __init__(self, folder: Folder, worker: Worker) -> None:
        self.stored_changes = 0
        self.problem = ""  # with writing
        self.damage: list[str] = []  # found when loading
        self._folder = folder
        self._worker = worker
        self._serial = 0
        self._writing = self._hurried = False
        self._not_set_aside = ""  # why
        self._asked_at = -math.inf

    def load(self) -> Snapshot | None:
        copies = []
        for name in FILES:
            try:
                if (raw := self._folder.read(name)) is not None:
                    copies.append(unpack(raw))
            except (OSError, ValueError, RecursionError) as error:
                self.damage.append(f"{name} is unreadable ({error}) and is kept as {name}.damaged")
                with contextlib.suppress(OSError):
                    self._folder.rename(name, f"{name}.damaged")
        if not copies:
            return None
        self._serial, snapshot = max(copies, key=lambda copy: copy[0])
        self.stored_changes = snapshot.changes
        return snapshot

    def hurry(self) -> None:
        """Store at the next chance."""
        self._hurried = True

    def due(self, changes: int, now: float) -> bool:
        urgent = (self._hurried or changes != self.stored_changes) and not self.problem
        return not self._writing and (urgent or now - self._asked_at >= PERIOD_S)

    def store(self, snapshot: Snapshot, now: float) -> None:
        self._writing, self._hurried, self._asked_at = True, False, now
        if not self._worker.submit(partial(self._write, snapshot)):
            self._writing, self.problem = False, "the disk does not keep up"

    def trouble(self, now: float) -> str:
        stalled = self._writing and now - self._asked_at > 3 * PERIOD_S
        return self.problem or ("the disk does not keep up" if stalled else "")

    def _write(self, snapshot: Snapshot) -> None:
        try:
            serial = self._serial + 1
            self._folder.replace(FILES[serial % 2], pack(snapshot, serial))
            self._serial, self.stored_changes, self.problem = serial, snapshot.changes, ""
        except OSError as error:
            self.problem = error.strerror or str(error)
        finally:
            self._writing = False

    def set_aside(self, snapshot: Snapshot) -> None:
        """Keep a copy that is about to be replaced, or to lose fields."""
        if not self._worker.submit(partial(self._write_aside, pack(snapshot, 0))):
            self._not_set_aside = "the disk does not keep up"

    def _write_aside(self, raw: bytes) -> None:
        try:
            self._folder.replace(SET_ASIDE, raw)
        except OSError as error:
            self._not_set_aside = error.strerror or str(error)

    def take_failure_to_set_aside(self) -> str:
        why, self._not_set_aside = self._not_set_aside, ""
        return why
