"""The event journal: one JSON object a line, in two files of bounded size."""

import contextlib
import logging
from collections import deque
from functools import partial
from typing import Literal

import msgspec

from hotpair.host.machine import Folder, Host, Worker

log = logging.getLogger(__name__)

VERSION = 1
FILE, OLDER_FILE = "events.jsonl", "events.1.jsonl"
EVENTS_PER_FILE = 2000
LONGEST_TEXT = 1500  # room for a short traceback
BURST, EVENTS_PER_S = 200, 2.0  # a chattering fault must not push history out in a minute

Kind = Literal["role", "fault", "cleared", "operator", "state", "program", "alarm"]


class Event(msgspec.Struct, frozen=True):
    v: int
    time: float
    side: str
    kind: str
    text: str


_decoder = msgspec.json.Decoder(Event)


def parse(raw: bytes | None) -> list[Event]:
    events = []
    for line in (raw or b"").splitlines():
        try:
            events.append(_decoder.decode(line))
        except (ValueError, RecursionError):  # a power cut can tear the last line
            continue
    return events


class Journal:
    def __init__(self, host: Host, folder: Folder, worker: Worker, side: str) -> None:
        self.events: deque[Event] = deque(maxlen=2 * EVENTS_PER_FILE)
        self.dropped = 0
        self._host = host
        self._folder = folder
        self._worker = worker
        self.side = side
        self._allowance, self._allowed_at = float(BURST), host.now()
        self.events.extend(parse(self._read(OLDER_FILE)))
        self.events.extend(parse(latest := self._read(FILE)))
        self._in_file, self._torn = latest.count(b"\n"), latest[-1:] not in (b"", b"\n")

    def _read(self, name: str) -> bytes:
        try:
            return self._folder.read(name) or b""
        except OSError as error:
            log.error("%s is unreadable (%s) and is kept as %s.damaged", name, error, name)
            with contextlib.suppress(OSError):
                self._folder.rename(name, f"{name}.damaged")
            return b""

    def record(self, kind: Kind, text: str) -> None:
        now = self._host.now()
        self._allowance = min(BURST, self._allowance + (now - self._allowed_at) * EVENTS_PER_S)
        self._allowed_at = now
        if kind not in ("role", "operator", "alarm"):  # alarms come rationed
            if self._allowance < 1:
                self.dropped += 1
                return
            self._allowance -= 1
        text = text[:LONGEST_TEXT].encode(errors="replace").decode()
        event = Event(VERSION, self._host.wall_time(), self.side, kind, text)
        self.events.append(event)
        log.getChild(self.side).log(
            logging.WARNING if kind == "fault" else logging.INFO, "%s: %s", kind, text
        )
        if not self._worker.submit(partial(self._write, event)):
            self.dropped += 1

    def _write(self, event: Event) -> None:
        try:
            if self._in_file >= EVENTS_PER_FILE:
                self._in_file = 0
                self._folder.rename(FILE, OLDER_FILE)
            self._folder.append(FILE, b"\n" * self._torn + msgspec.json.encode(event) + b"\n")
            self._in_file, self._torn = self._in_file + 1, False
        except OSError:
            self._torn = True
            self.dropped += 1
