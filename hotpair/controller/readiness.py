"""Readiness of a running side, at the import path that scripts for 0.1.0 use."""

from typing import Protocol

from hotpair.health import readiness
from hotpair.health.standing import Standing


class RunningSide(Protocol):
    def standing(self) -> Standing: ...


def failover_obstacles(side: RunningSide, now: float | None = None) -> dict[str, str]:
    return readiness.failover_obstacles(side.standing())
