"""What the replies to reads say of a device's inputs: values, refusals and flags."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hotpair.io.device.image import Image
from hotpair.io.modbus import pdu
from hotpair.io.modbus.blocks import Block
from hotpair.io.modbus.pdu import Span
from hotpair.io.modbus.points import address_hint
from hotpair.io.modbus.settings import Condition, ModbusDeviceSettings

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
        self._link = Condition.of(settings.ok_if) if settings.ok_if else None
        self._vouched: dict[Condition, list[str]] = {}  # the link first, as it covers other flags
        if self._link:
            self._vouched[self._link] = [name for name in image.inputs if name != self._link.name]
        for name, point in settings.all_points.items():
            if point.good_if:
                self._vouched.setdefault(Condition.of(point.good_if), []).append(name)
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
        self._image.update(self._vetted(block.inputs) if self._vouched else block.inputs)
        if self._link and self._link.name in block.inputs:
            self._follow_link(self._link, block.inputs[self._link.name])
        if self._refusals:
            for span in self._refused_within(block.span):
                del self._refusals[span]
            self.unreadable.difference_update(block.output_names)

    def _follow_link(self, link: Condition, flag: Any) -> None:
        is_up = flag is not None and bool(flag) == link.wanted
        why = "" if is_up else f"{link.name} says that it has no link"
        if why != self._image.link_lost:
            self._image.link_lost = why
            self._image.restarted()  # nothing is known of the outputs beyond the link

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
            self._image.update(self._vetted(dict.fromkeys(dead)))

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

    def _vetted(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """With None for each input for which its flag does not vouch."""
        vetted = dict(values)
        for (name, wanted), vouched in self._vouched.items():
            flag = vetted[name] if name in vetted else self._image.measured(name)
            if flag is None or bool(flag) != wanted:
                vetted.update((each, None) for each in vouched if name in vetted or each in vetted)
        return vetted
