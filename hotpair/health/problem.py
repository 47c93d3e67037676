"""Something that is wrong, in a form that code can sort and a person can read."""

from collections.abc import Mapping
from enum import StrEnum, auto
from typing import NamedTuple


class Kind(StrEnum):
    PROGRAM_FAILED = auto()
    RIVAL = auto()
    WRONG_PORT = auto()
    ARBITER_LOST = auto()
    MANUAL = auto()
    OTHER_LOST = auto()
    UNHEARD = auto()
    PEER_LOST = auto()
    CYCLE_MISMATCH = auto()
    PROGRAM_MISMATCH = auto()
    STATE_LOSS = auto()
    RETAINED = auto()
    STATE_ORIGIN = auto()
    PORT = auto()
    DEAF = auto()
    NOISE = auto()
    DEVICE = auto()
    OUTPUT = auto()
    IDLE = auto()
    UNIT_FAILED = auto()
    PEER_LINK = auto()
    ADDRESS = auto()
    RECORDING = auto()
    UNKNOWN = auto()  # from a peer of a later release


class Problem(NamedTuple):
    kind: Kind
    text: str
    subject: str = ""  # the bus, device or point, where there can be several of this kind

    @property
    def key(self) -> str:
        """Its name on the peer link and in the API."""
        return f"{self.kind}:{self.subject}" if self.subject else self.kind.value


_KINDS = {kind.value: kind for kind in Kind}


def from_keys(texts: Mapping[str, str]) -> list[Problem]:
    parts = ((key.partition(":"), text) for key, text in texts.items())
    return [Problem(_KINDS.get(kind, Kind.UNKNOWN), text, name) for (kind, _, name), text in parts]
