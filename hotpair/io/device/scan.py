"""What passes between a driver and its bus."""

from collections.abc import Generator

# One scan of a station: yields each request, and is told whether it got a good reply.
Scan = Generator[bytes, bool, None]


class BadReply(Exception):
    """The reply is not what the request calls for. Nothing may have been taken from it."""
