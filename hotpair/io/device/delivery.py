"""Whether an output has arrived at its device."""

from enum import StrEnum
from typing import NamedTuple, NoReturn


class DeliveryState(StrEnum):
    CONFIRMED = "confirmed"  # the device has shown that it holds the value
    PENDING = "pending"
    FAILED = "failed"
    UNKNOWN = "unknown"  # it was never set, or this side has no way to tell


class Failure(StrEnum):
    UNANSWERED = "unanswered"
    REFUSED = "refused"
    MISMATCH = "mismatch"  # it reads back as something else
    UNSUPPORTED = "unsupported"


class Delivery(NamedTuple):
    state: DeliveryState
    reason: Failure | None = None
    text: str = ""  # the reason in words

    @property
    def confirmed(self) -> bool:
        return self.state is DeliveryState.CONFIRMED

    @property
    def failed(self) -> bool:
        return self.state is DeliveryState.FAILED

    def __bool__(self) -> NoReturn:
        raise TypeError("this is a Delivery; test its .confirmed or .failed")


CONFIRMED = Delivery(DeliveryState.CONFIRMED)
PENDING = Delivery(DeliveryState.PENDING)
UNKNOWN = Delivery(DeliveryState.UNKNOWN)


def failed(reason: Failure, text: str) -> Delivery:
    return Delivery(DeliveryState.FAILED, reason, text)
