"""The UCR-2's three-byte frames: two bytes and a checksum, with no delimiter."""

from enum import StrEnum
from functools import cache
from typing import NamedTuple

BAUD = 38400
FRAME_BYTES = 3

_POLYNOMIAL = 0b1110_0101  # x^7 + x^6 + x^5 + x^2 + 1
_ALIVE, _INHIBIT, _CYCLE_TIME, _HUNDREDS = 0x01, 0x02, 0x04, 0x08
_MASTER_A, _MASTER_B, _FAULT_A, _FAULT_B = 0x01, 0x04, 0x08, 0x20
_MANUAL, _RIGHT_BLOCK, _LOCKED = 0x01, 0x02, 0x04


class Side(StrEnum):
    A = "A"
    B = "B"

    @property
    def other(self) -> "Side":
        return Side.B if self is Side.A else Side.A


def checksum(first: int, second: int) -> int:
    word = first << 8 | second
    remainder = word << 7
    while (excess := remainder.bit_length() - 8) >= 0:
        remainder ^= _POLYNOMIAL << excess
    parity = (word.bit_count() + remainder.bit_count()) & 1
    return ~(remainder << 1 | parity) & 0xFF


@cache
def seal(first: int, second: int) -> bytes:
    return bytes((first, second, checksum(first, second)))


def can_carry(cycle_ms: int) -> bool:
    return any(cycle_ms % unit == 0 and 1 <= cycle_ms // unit <= 255 for unit in (10, 100))


class Report(NamedTuple):
    """Controller to arbiter: its collision count or, if `cycle_ms` is set, its cycle time."""

    collisions: int = 0
    cycle_ms: int | None = None
    inhibit: bool = False

    def encode(self) -> bytes:
        control = _ALIVE | _INHIBIT * self.inhibit
        if self.cycle_ms is None:
            return seal(self.collisions, control)
        if not can_carry(self.cycle_ms):
            raise ValueError(f"a frame cannot carry a cycle time of {self.cycle_ms} ms")
        if self.cycle_ms <= 2550:
            return seal(self.cycle_ms // 10, control | _CYCLE_TIME)
        return seal(self.cycle_ms // 100, control | _CYCLE_TIME | _HUNDREDS)

    @classmethod
    def every(cls) -> dict[bytes, "Report"]:
        """All well-formed frames. A cycle time of zero would be a timeout of zero, so it is not."""
        frames = {}
        for control in range(_ALIVE, 0x10, 2):
            inhibit, unit_ms = bool(control & _INHIBIT), 100 if control & _HUNDREDS else 10
            for data in range(256):
                if not control & _CYCLE_TIME:
                    frames[seal(data, control)] = cls(data, None, inhibit)
                elif data:
                    frames[seal(data, control)] = cls(0, data * unit_ms, inhibit)
        return frames


class Status(NamedTuple):
    """Arbiter to both controllers."""

    master: Side | None
    faulty_a: bool = False
    faulty_b: bool = False
    manual: bool = False
    right_block: bool = False
    locked: bool = False  # an inhibit or a pause forbids switching

    def faulty(self, side: Side) -> bool:
        return self.faulty_a if side is Side.A else self.faulty_b

    def encode(self) -> bytes:
        sides = {Side.A: _MASTER_A, Side.B: _MASTER_B, None: 0}[self.master]
        return seal(
            sides | _FAULT_A * self.faulty_a | _FAULT_B * self.faulty_b,
            _MANUAL * self.manual | _RIGHT_BLOCK * self.right_block | _LOCKED * self.locked,
        )

    @classmethod
    def every(cls) -> dict[bytes, "Status"]:
        """All frames with the undefined bits clear. Both or neither master bits name nobody."""
        masters = {_MASTER_A: Side.A, _MASTER_B: Side.B}
        return {
            seal(sides, unit): cls(
                masters.get(sides & (_MASTER_A | _MASTER_B)),
                *(bool(sides & bit) for bit in (_FAULT_A, _FAULT_B)),
                *(bool(unit & bit) for bit in (_MANUAL, _RIGHT_BLOCK, _LOCKED)),
            )
            for sides in range(0x40)
            if not sides & ~(_MASTER_A | _MASTER_B | _FAULT_A | _FAULT_B)
            for unit in range(8)
        }
