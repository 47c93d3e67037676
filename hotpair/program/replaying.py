"""Lets `hotpair.sim.spend` know that its step is being replayed, where time is as recorded."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

is_replaying = ContextVar("is_replaying", default=False)


@contextmanager
def replaying() -> Iterator[None]:
    token = is_replaying.set(True)
    try:
        yield
    finally:
        is_replaying.reset(token)
