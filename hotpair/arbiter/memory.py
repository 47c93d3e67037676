"""What the software arbiter keeps over a restart."""

import logging

import msgspec

from hotpair.arbiter.frames import Side
from hotpair.errors import Refused
from hotpair.host.machine import Folder, Worker

log = logging.getLogger(__name__)

FILE = "arbiter.json"
VERSION = 1


class Remembered(msgspec.Struct, frozen=True):
    version: int
    master: Side | None = None
    manual: bool = False


class Memory:
    def __init__(self, folder: Folder, worker: Worker) -> None:
        self.problem = ""
        self._folder = folder
        self._worker = worker
        self.kept = self._load()

    def _load(self) -> Remembered:
        try:
            raw = self._folder.read(FILE)
            kept = msgspec.json.decode(raw, type=Remembered) if raw else Remembered(VERSION)
        except (OSError, ValueError) as error:
            self._complain(f"{FILE} cannot be read ({error}); starting in automatic mode")
            return Remembered(VERSION)
        if kept.version > VERSION:
            raise Refused(f"{FILE} has format {kept.version}, from a later hotpair; upgrade this")
        return kept

    def keep(self, master: Side | None, manual: bool) -> None:
        if (master, manual) != (self.kept.master, self.kept.manual):
            self.kept = Remembered(VERSION, master, manual)
            self._worker.submit(self._write)

    def _write(self) -> None:
        try:
            self._folder.replace(FILE, msgspec.json.encode(self.kept))
            self.problem = ""
        except OSError as error:
            self._complain(f"{FILE} cannot be written: {error.strerror}")

    def _complain(self, problem: str) -> None:
        self.problem = problem
        log.error("%s", problem)
