"""Notices that a line damages many replies, though enough get through that no device fails."""

import math
from collections import deque

WINDOW_S = 3.0
MOST_KEPT = 200
LEAST_DAMAGED, LEAST_SHARE = 4, 0.2
CALM_S = 2.0  # it stands for this long after, so that it does not come and go


class Noise:
    def __init__(self) -> None:
        self._exchanges: deque[tuple[float, bool]] = deque(maxlen=MOST_KEPT)
        self._until = -math.inf

    def note(self, now: float, is_damaged: bool) -> None:
        self._exchanges.append((now, is_damaged))
        if is_damaged:
            recent = [damaged for at, damaged in self._exchanges if now - at <= WINDOW_S]
            if sum(recent) >= max(LEAST_DAMAGED, LEAST_SHARE * len(recent)):
                self._until = now + CALM_S

    def stands(self, now: float) -> bool:
        return now < self._until
