"""Tells an overheard reply from the reply to a later request, which a listener has missed.

If a reply and the next request are both lost on the way to a listener, the next reply seems to
answer the first request. Only its time gives it away: it is a whole exchange late.
"""

from collections import deque
from statistics import median_low

DELAYS_KEPT = 5  # so a device that has become slower is believed again after three replies
LATE_FACTOR = 1.5
MOST_REQUESTS = 1000


class Punctuality:
    def __init__(self) -> None:
        self._earlier: dict[bytes, tuple[deque[float], bytes]] = {}  # delays, and believed reply

    def believes(self, request: bytes, reply: bytes, delay_s: float, request_s: float) -> bool:
        """A reply that changes nothing is believed however late. `request_s` is its wire time."""
        if request not in self._earlier:
            if len(self._earlier) >= MOST_REQUESTS:
                del self._earlier[next(iter(self._earlier))]
            self._earlier[request] = deque([delay_s], maxlen=DELAYS_KEPT), reply
            return True
        delays, known = self._earlier.pop(request)  # the least recently asked is forgotten first
        believed = reply == known or delay_s <= LATE_FACTOR * median_low(delays) + request_s / 2
        delays.append(delay_s)
        self._earlier[request] = delays, reply if believed else known
        return believed
