"""PROFIBUS telegrams: making them, reading them, and cutting them out of a byte stream."""

from enum import IntEnum
from typing import NamedTuple

from hotpair.io.bus.dialect import IDLE_LINE, Frame, Kind
from hotpair.io.device.scan import BadReply

NO_DATA, VARIABLE, EIGHT_BYTES, END = 0x10, 0x68, 0xA2, 0x16  # SD1, SD2, SD3 and ED
SHORT_ACK = b"\xe5"

# The function code of a request...
REQUEST, COUNT_BIT, COUNT_VALID = 0x40, 0x20, 0x10
COUNT_BITS = {None: COUNT_BIT, False: COUNT_VALID, True: COUNT_VALID | COUNT_BIT}  # None: anew
FDL_STATUS, SEND_AND_REQUEST_LOW, SEND_AND_REQUEST = 0x09, 0x0C, 0x0D
# ...and of a reply. Data of high priority says that a diagnosis is waiting.
OK, NOT_ACTIVE, DATA_LOW, DATA_HIGH = 0x00, 0x03, 0x08, 0x0A

MASTER_SAP = 62
NO_MASTER = 0xFF
LOCK, UNLOCK = 0x80, 0x40  # in the first byte of Set_Prm

_HAS_SAP = 0x80
_FIXED_LENGTHS = {SHORT_ACK[0]: 1, NO_DATA: 6, EIGHT_BYTES: 14}


class Service(IntEnum):
    """A slave's access points. Data_Exchange has none."""

    GET_CFG = 59
    SLAVE_DIAG = 60
    SET_PRM = 61
    CHK_CFG = 62


class Telegram(NamedTuple):
    target: int
    source: int
    function: int
    data: bytes = b""
    target_sap: int | None = None
    source_sap: int | None = None

    def encode(self) -> bytes:
        saps = [sap for sap in (self.target_sap, self.source_sap) if sap is not None]
        target = self.target | _HAS_SAP * (self.target_sap is not None)
        source = self.source | _HAS_SAP * (self.source_sap is not None)
        body = bytes([target, source, self.function, *saps]) + self.data
        head = [VARIABLE, len(body), len(body), VARIABLE] if len(body) > 3 else [NO_DATA]
        return bytes([*head, *body, sum(body) & 0xFF, END])

    def reply(self, function: int, data: bytes = b"") -> bytes:
        saps = (self.source_sap, self.target_sap) if data else (None, None)
        return Telegram(self.source, self.target, function, data, *saps).encode()


def decode(frame: bytes) -> Telegram:
    """Any whole frame but the short acknowledgement, which has no fields."""
    if len(frame) < 6 or _length(frame) != len(frame):
        raise BadReply(f"not a telegram: {frame[:32].hex(' ')}")
    body = frame[4:-2] if frame[0] == VARIABLE else frame[1:-2]
    target, source, function, *rest = body
    sap_count = (target >> 7) + (source >> 7)
    if frame[-2:] != bytes([sum(body) & 0xFF, END]) or len(rest) < sap_count:
        raise BadReply(f"a damaged telegram: {frame[:32].hex(' ')}")
    target_sap = rest.pop(0) if target & _HAS_SAP else None
    source_sap = rest.pop(0) if source & _HAS_SAP else None
    return Telegram(target & 0x7F, source & 0x7F, function, bytes(rest), target_sap, source_sap)


def _length(start: bytes) -> int:
    """The least length of a frame that begins so; 0 if none does."""
    if start[0] != VARIABLE:
        return _FIXED_LENGTHS.get(start[0], 0)
    if len(start) < 4:
        return 4
    return start[1] + 6 if 3 <= start[1] == start[2] <= 249 and start[3] == VARIABLE else 0


class Diagnosis(NamedTuple):
    """The six bytes that begin every reply to Slave_Diag."""

    flags: int
    master: int
    ident: int

    @classmethod
    def decode(cls, data: bytes) -> "Diagnosis":
        if len(data) < 6:
            raise BadReply("the diagnosis is too short")
        return cls(int.from_bytes(data[:3]), data[3], int.from_bytes(data[4:6]))

    def encode(self) -> bytes:
        return (self.flags | _ALWAYS_SET).to_bytes(3) + bytes(
            [self.master, *self.ident.to_bytes(2)]
        )


NOT_READY, CONFIGURATION_FAULT, NOT_SUPPORTED = 0x020000, 0x040000, 0x100000
PARAMETER_FAULT, WANTS_PARAMETERS, NO_VALID_DATA = 0x400000, 0x000100, 0x000200
REFUSALS = CONFIGURATION_FAULT | PARAMETER_FAULT | NOT_SUPPORTED
NEEDS_PARAMETERS = REFUSALS | WANTS_PARAMETERS
WAITING = NOT_READY | WANTS_PARAMETERS | NO_VALID_DATA
_ALWAYS_SET = 0x000400


class DpFramer:
    """Goes by lengths and checksums, because an adapter hides the pauses between frames."""

    def __init__(self) -> None:
        self._buffer = b""

    @property
    def mid_frame(self) -> bool:
        return bool(self._buffer)

    def feed(self, data: bytes) -> list[Frame]:
        frames: list[Frame] = []
        buffer, at = self._buffer + data, 0
        while at < len(buffer) and at + (length := _length(buffer[at : at + 4])) <= len(buffer):
            if frame := _classify(buffer[at : at + length]):
                frames.append(frame)
                at += length
                continue
            in_noise = frames and frames[-1].kind is Kind.NOISE
            if buffer[at] not in IDLE_LINE and not in_noise:
                frames.append(Frame(Kind.NOISE, buffer[at : at + max(1, length)]))
            at += 1
        self._buffer = buffer[at:]
        return frames

    def sent(self, request: bytes) -> None:
        pass

    def reset(self) -> None:
        self._buffer = b""


def _classify(data: bytes) -> Frame | None:
    if data == SHORT_ACK:
        return Frame(Kind.REPLY, data)
    try:
        telegram = decode(data)
    except BadReply:
        return None
    if telegram.function & REQUEST:
        return Frame(Kind.REQUEST, data, telegram.target)
    return Frame(Kind.REPLY, data, telegram.source)
