"""A COOLVAC's parameter channel: the first eight bytes of PPO 1, one job at a time."""

import math
import struct
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import cycle
from typing import NamedTuple

from hotpair.errors import Refused
from hotpair.io.coolvac import tables
from hotpair.io.coolvac.tables import Parameter
from hotpair.io.device.image import Image
from hotpair.io.device.reading import Quality, Reading

READ, WRITE, READ_ELEMENT, COUNT_ELEMENTS = 1, 2, 6, 9
WORD, DOUBLE_WORD, ELEMENT, DOUBLE_ELEMENT, ELEMENT_COUNT, ERROR = 1, 2, 4, 5, 6, 7
VALUES = (WORD, DOUBLE_WORD, ELEMENT, DOUBLE_ELEMENT)

WATCHED_FOR_S = 60.0  # after the program last asked
RECORD_PERIOD_S = 60.0  # for text and logs, which are long and seldom change
LOG = (171, 576, 577, 578)
HEADS_LOG = (579, 580, 581, 582, 678)
EVENTS = {0x31: (False, True), 0x33: (False, False), 0x41: (True, True), 0x43: (True, False)}

Sample = tuple[int, int, float | None, float]  # number, index, value, and when it was read

_LAYOUT = struct.Struct(">HBxI")


class Job(NamedTuple):
    """A request, or the reply to one."""

    code: int = 0
    number: int = 0
    element: int = 0
    raw: int = 0

    @classmethod
    def decode(cls, data: bytes) -> "Job":
        head, index, raw = _LAYOUT.unpack_from(data)
        return cls(head >> 12, head & 0x7FF, index, raw)

    @classmethod
    def read(cls, parameter: Parameter, index: int = 0) -> "Job":
        return cls(READ_ELEMENT if parameter.depth else READ, parameter.number, index)

    def encode(self) -> bytes:
        return _LAYOUT.pack(self.code << 12 | self.number, self.element, self.raw)

    def answers(self, request: "Job") -> bool:
        if not request.code:
            return not self.code
        same = (self.number, self.element) == (request.number, request.element)
        return same and self.code in (*VALUES, ERROR)


class Alarm(NamedTuple):
    """An entry of the controller's log."""

    time: datetime | None  # by the controller's clock; None if that was not set
    is_error: bool  # or a warning
    came: bool  # or went
    number: int
    text: str
    head: int | None = None  # in a pump with several cold heads


class Parameters:
    """The values heard so far, and which to read next."""

    def __init__(self, name: str, image: Image, controller: str, polled: Sequence[int]) -> None:
        self.table = tables.BY_NUMBER[controller]
        self._name = name
        self._image = image
        self.polled = polled
        self._rotation = cycle(polled)
        self._watch_turn = False
        # By number and index, so the table bounds them.
        self._values: dict[tuple[int, int], tuple[float | None, float]] = {}
        self._watched: dict[tuple[int, int], tuple[float, float]] = {}  # until, period
        self._tried_at: dict[tuple[int, int], float] = {}

    def next_read(self) -> Job:
        """What a program has asked for gets every other turn at most."""
        self._watch_turn, now = not self._watch_turn, self._image.now
        self._watched = {key: watch for key, watch in self._watched.items() if watch[0] > now}
        due = {
            key: self._tried_at.get(key, -math.inf)
            for key, (_, period_s) in self._watched.items()
            if self.age_s(*key) > period_s
        }
        if not (due and self._watch_turn):
            return Job.read(self.table[next(self._rotation)])
        number, index = key = min(due, key=due.__getitem__)
        self._tried_at[key] = now
        return Job.read(self.table[number], index)

    def store(self, parameter: Parameter, index: int, value: float | None) -> None:
        if index >= max(1, parameter.depth):
            return
        before = self._values.get((parameter.number, index))
        if parameter.number in (564, 565) and before and before[0] != value:  # the log has moved
            self._values = {k: v for k, v in self._values.items() if k[0] not in LOG + HEADS_LOG}
        self._values[parameter.number, index] = (value, self._image.now)

    def forget(self, number: int) -> None:
        self._values.pop((number, 0), None)

    def spoil(self, numbers: Sequence[int] | None = None) -> None:
        """These, or all. Arrays are forgotten, because a bad element marks an array's end."""
        for key in [key for key in self._values if numbers is None or key[0] in numbers]:
            if self.table[key[0]].depth:
                del self._values[key]
            else:
                self._values[key] = (None, self._values[key][1])

    def capture(self) -> list[Sample]:
        return [(*key, *sample) for key, sample in self._values.items()]

    def replay(self, samples: Iterable[Sample]) -> None:
        self._values = {(number, index): (value, at) for number, index, value, at in samples}

    def read_since(self, number: int, moment: float) -> bool:
        return self.age_s(number) < self._image.now - moment

    def raw(self, number: int) -> int | None:
        value = self._values.get((number, 0), (None,))[0]
        return None if value is None else round(value / self.table[number].scale)

    def age_s(self, number: int, index: int = 0) -> float:
        return self._image.now - self._values.get((number, index), (None, -math.inf))[1]

    def watch(self, parameter: Parameter, index: int, period_s: float) -> Reading[float]:
        """The latest value. Asking is what has it read, now and every `period_s`."""
        if "r" not in parameter.access:
            raise Refused(f"{parameter} is write-only")
        depth = max(1, parameter.depth)
        if not (isinstance(index, int) and 0 <= index < depth):
            raise Refused(f"{parameter} has no index {index!r:.20}; the last is {depth - 1}")
        key, label = (parameter.number, index), f"{self._name}.{parameter.name}"
        if parameter.number not in self.polled:
            self._watched[key] = (self._image.now + WATCHED_FOR_S, period_s)
        if key not in self._values:
            return Reading(label, None, math.inf, Quality.UNKNOWN)
        value, age_s = self._values[key][0], max(0.0, self.age_s(*key))
        quality = Quality.BAD if value is None else Quality.GOOD
        stale = age_s > max(self._image.stale_s, 3 * period_s)
        return Reading(label, value, age_s, Quality.STALE if stale else quality)

    def record(self, numbers: Sequence[int], count: int) -> list[tuple[int, ...]] | None:
        """Arrays side by side, up to the first element refused. None until all is read."""
        columns = [self.table[number] for number in numbers]
        rows = [[self.watch(p, n, RECORD_PERIOD_S) for p in columns] for n in range(count)]
        values = []
        for row in rows:
            if any(cell.quality is Quality.BAD for cell in row):
                break
            if not all(cell.ok for cell in row):
                return None
            values.append(tuple(int(cell.value) for cell in row))
        return values


def alarm(number: int, event: int, date: int, time: int, head: int | None = None) -> Alarm | None:
    """None for an empty entry."""
    if event not in EVENTS:
        return None
    is_error, came = EVENTS[event]
    try:
        when = datetime(*struct.unpack(">HBBxBBB", date.to_bytes(4) + time.to_bytes(4)))
    except ValueError:
        when = None
    text = tables.in_words(number, tables.ERRORS if is_error else tables.WARNINGS)
    return Alarm(when, is_error, came, number, text, head)
