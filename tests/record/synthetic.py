"""Recordings made with no controller: one field, `value`, and whatever clocks a test needs."""

import itertools

from msgspec import Raw, msgpack

from hotpair.record.format import Frame, Layout
from hotpair.record.scribe import Scribe
from hotpair.record.store import Store

NOON = 1_800_000_000.0
_runs = itertools.count(1)


def layout(side="A", cycle_s=0.1):
    run = next(_runs)
    return msgpack.encode(Layout(run, side, "P", "p", cycle_s, ["value"], {}, {}, {}, {}, {}, {}))


def frame(value, now, wall, revision, role="master", tenure=1):
    state, none = Raw(msgpack.encode([value])), Raw(msgpack.encode([]))
    rest = [], [], {}, False, False, 0
    times = now, round(wall * 1000), None
    return msgpack.encode(
        Frame(role, tenure, revision, *times, none, state, none, state, none, *rest)
    )


class Run:
    """One life of a side. Unless given, a cycle's value is its number."""

    def __init__(self, folder, wall=NOON, revision=0, cycle_s=0.1, side="A", max_mb=1000):
        self.scribe = Scribe(Store(folder, max_mb, 10, durable=False), flush_s=1.0)
        self.scribe.open(layout(side, cycle_s))
        self.now, self.wall, self.revision, self.cycle_s = 50.0, wall, revision, cycle_s

    def cycles(self, count, value=lambda number: number, **how):
        for _ in range(count):
            self.revision += 1
            encoded = frame(value(self.revision), self.now, self.wall, self.revision, **how)
            self.scribe.send(encoded, self.now)
            self.now, self.wall = self.now + self.cycle_s, self.wall + self.cycle_s
        return self

    def end(self):
        self.scribe.close()
        return self
