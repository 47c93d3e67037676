"""A runner with no pair and no bus around it, on a clock that a step can move."""

import math
import shutil
import sys
import textwrap
import types
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from hotpair.host.machine import Overdue
from hotpair.plant.plant import Plant
from hotpair.program.actions import carry_out
from hotpair.program.runner import Runner
from hotpair.program.schema import Schema

KILNS = Path(__file__).parent / "plants" / "kilns" / "plant.toml"
CYCLE_S = 0.1
_PREAMBLE = """\
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, ClassVar, Literal
from hotpair import *
"""
_numbers = count()


class Bench:
    def __init__(self, schema, devices):
        self.time, self._overdue_at = 0.0, math.inf
        self.runner = Runner(schema, devices, self, CYCLE_S)
        self.program = self.runner.program
        schema.program.step.__globals__["spend"] = self.spend

    def now(self):
        return self.time

    @contextmanager
    def time_limit(self, seconds):
        self._overdue_at = self.time + seconds
        yield

    def spend(self, seconds):
        self.time = min(self.time + seconds, self._overdue_at)
        if self.time == self._overdue_at:
            raise Overdue

    def step(self, times=1):
        """Returns the last cycle. `took_s` is how long that was."""
        for _ in range(times):
            self.time = began = (math.floor(self.time / CYCLE_S + 1e-6) + 1) * CYCLE_S
            self.runner.tick(began)
            cycle = self.runner.step(began)
            self.took_s = self.time - began
        return cycle

    def order(self, action, name="", value=None):
        return carry_out(self.runner, action, name, value)

    def follow(self, other, cold=False):
        """Take over another bench's state by name. Returns what is lost."""
        source = other.runner
        self.runner.time_s = source.time_s
        return self.runner.adopt(source.fields, source.names, source.device_states(), cold)


def kilns(config=KILNS):
    plant = Plant(config)
    return Bench(plant.schema, plant.make_devices())


def edited_kilns(folder, name, *changes):
    shutil.copytree(KILNS.parent, folder, dirs_exist_ok=True)
    text = (folder / name).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / "plant.toml"


def schema_of(source, folder=None):
    """Of the class `P` in this source."""
    source = _PREAMBLE + textwrap.dedent(source)
    module = types.ModuleType(f"bench_{next(_numbers)}")
    sys.modules[module.__name__] = module
    path = Path(folder or "/", "p.py")
    if folder:
        path.write_text(source)
    exec(compile(source, path, "exec"), vars(module))
    return Schema(module.P)


def bench_of(source):
    return Bench(schema_of(source), {})
