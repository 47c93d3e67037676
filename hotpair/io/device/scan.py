"""What passes between a driver and its bus."""

from collections.abc import Generator, Mapping
from typing import Any, Self

# One scan of a station: yields each request, and is told whether it got a good reply.
Scan = Generator[bytes, bool, None]


class Write(bytes):
    """A request that carries these values of outputs, so that the bus can keep their account."""

    outputs: Mapping[str, Any]

    def __new__(cls, frame: bytes, outputs: Mapping[str, Any]) -> Self:
        write = super().__new__(cls, frame)
        write.outputs = outputs
        return write


class BadReply(Exception):
    """The reply is not what the request calls for. Nothing may have been taken from it."""


class NoAnswer(BadReply):
    """The reply says that there is no answer: the device is busy, or a gateway misses it."""
