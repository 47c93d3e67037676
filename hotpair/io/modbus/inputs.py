"""What the replies to reads say of a device's inputs: values and refusals."""

from typing import NamedTuple

from hotpair.io.device.image import Image
from hotpair.io.modbus import pdu
from hotpair.io.modbus.blocks import Block
from hotpair.io.modbus.pdu import Span
from hotpair.io.modbus.points import address_hint
from hotpair.io.modbus.settings import ModbusDeviceSettings
from hotpair.io.modbus.vouching import Vouching

REFUSALS_TO_SPOIL = 3  # one refused request must not stop a batch


class _Refusal(NamedTuple):
    times: int
    text: str


def reason(span: Span, code: int) -> str:
    hint = address_hint(span.start) if code == pdu.ILLEGAL_ADDRESS else ""
    return pdu.EXCEPTIONS.get(code, f"exception {code}") + hint


class Inputs:
    def __init__(self, settings: ModbusDeviceSettings, image: Image) -> None:
        self._image = image
        self._vouching = Vouching(settings, image)
        self._refusals: dict[Span, _Refusal] = {}  # of reads that cannot be halved
        self.was_refused = False  # the latest read
        self.unreadable: set[str] = set()  # outputs that turn out to be write-only

    @property
    def problem(self) -> str:
        if not self._refusals:
            return ""
        more = len(self._refusals) - 1
        return self._refusals[min(self._refusals)].text + (f"; and {more} more" if more else "")

    def take(self, block: Block) -> None:
        self.was_refused = False
        self._vouching.update(block.span, block.inputs)
        if self._refusals:
            for span in self._refused_within(block.span):
                del self._refusals[span]
            self.unreadable.difference_update(block.output_names)

    def take_refusal(self, block: Block, code: int) -> None:
        span, times, self.was_refused = block.span, 1, True
        if block.is_group:
            explained = bool(self._refused_within(span))
            spoils = code == pdu.DEVICE_FAILURE and not explained
        else:
            times += self._refusals[span].times if span in self._refusals else 0
            spoils = code == pdu.DEVICE_FAILURE or times >= REFUSALS_TO_SPOIL
            self._name_refusal(block, code, times)
        dead = (n for n in block.inputs if spoils or self._image.measured(n) is None)
        if spoils or not block.is_group:  # a group's halves are asked next
            self._vouching.update(span, dict.fromkeys(dead))

    def _name_refusal(self, block: Block, code: int, times: int) -> None:
        if not (block.inputs or block.output_names):
            return
        text = f"{block.subject}: {reason(block.span, code)}"
        if block.output_names and code in (pdu.ILLEGAL_FUNCTION, pdu.ILLEGAL_ADDRESS):
            self.unreadable.update(block.output_names)
            text += "; if it cannot be read back, add write_only = true"
        self._refusals[block.span] = _Refusal(times, text)

    def _refused_within(self, whole: Span) -> list[Span]:
        return [
            span
            for span in self._refusals
            if span.function == whole.function
            and span.start in whole.cells
            and span.cells.stop <= whole.cells.stop
        ]
