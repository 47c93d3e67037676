"""Tells an overheard reply from the reply to a later request, which a listener has missed.

If a reply and the next request are both lost on the way to a listener, the next reply seems to
answer the first request. Only its time gives it away: it is a whole exchange late.
"""

import math
from collections import deque
from collections.abc import Callable
from statistics import median_low

DELAYS_KEPT = 5  # so a device that has become slower is believed again after three replies
LATE_FACTOR = 1.5
MOST_REQUESTS = 1000


class Punctuality:
    def __init__(self, wire_s: Callable[[int], float]) -> None:
        self._wire_s = wire_s
        self._earlier: dict[bytes, tuple[deque[float], bytes]] = {}  # delays, and believed reply
        self._knows_scan = False  # a request has come round again
        self._quickest_s = math.inf  # of any device, to begin its reply

    def believes(self, request: bytes, reply: bytes, delay_s: float) -> bool:
        """A reply that changes nothing is believed however late."""
        slack_s = self._wire_s(len(request)) / 2
        if earlier := self._earlier.pop(request, None):  # the least recently asked goes first
            (delays, known), self._knows_scan = earlier, True
            believed = reply == known or delay_s <= LATE_FACTOR * median_low(delays) + slack_s
        else:
            delays, known = deque(maxlen=DELAYS_KEPT), b""
            began_s = delay_s - self._wire_s(len(reply))
            # After the first scan, a new request is most likely a write, and will not be repeated.
            believed = self._knows_scan or began_s <= self._quickest_s + slack_s < math.inf
            self._quickest_s = min(self._quickest_s, began_s)
        if len(self._earlier) >= MOST_REQUESTS:
            del self._earlier[next(iter(self._earlier))]
        delays.append(delay_s)
        self._earlier[request] = delays, reply if believed else known
        return believed
