"""What the panel may see of a running side, and its one way to change anything."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from hotpair.arbiter.frames import Side
from hotpair.controller.desk import Answer
from hotpair.controller.messages import Order, Snapshot
from hotpair.health.journal import Journal
from hotpair.health.standing import Standing
from hotpair.io.field import Field
from hotpair.plant.plant import Plant
from hotpair.program.runner import Runner


class Window(NamedTuple):
    plant: Plant
    side: Side
    now: Callable[[], float]
    standing: Callable[[], Standing]
    submit: Callable[[Order], Awaitable[Answer]]
    next_cycle_at: Callable[[], float]  # the earliest that it may begin
    snapshot: Callable[[], Snapshot]
    runner: Runner
    field: Field
    journal: Journal
