"""Inputs that count only on the word of a flag: `good_if` and `ok_if`.

A flag in the same reply speaks for that instant. One in another reply must vouch both before the
value was read and after it, since a sensor may fail, or mend, between the two.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from hotpair.io.device.image import Image
from hotpair.io.modbus.pdu import Span
from hotpair.io.modbus.settings import Condition, ModbusDeviceSettings

SCANS_WITHOUT_FLAG = 3  # then it no longer vouches


class _Flag:
    def __init__(self, condition: Condition) -> None:
        self.name, self.wanted = condition
        self.covers: set[str] = set()
        self.vouches: bool | None = None  # None until it is read
        self.is_readable = True
        self.reads_since: Counter[Span] = Counter()

    def follow(self, span: Span, values: Mapping[str, Any]) -> None:
        if self.name in values:
            self.is_readable = values[self.name] is not None
            self.vouches = self.is_readable and bool(values[self.name]) == self.wanted
            self.reads_since.clear()
            return
        self.reads_since[span] += 1
        if self.reads_since[span] > SCANS_WITHOUT_FLAG:
            self.is_readable = self.vouches = False


class _Waiting(NamedTuple):
    value: Any
    read_at: float
    flags: set[_Flag]  # that are yet to be read after it


class Vouching:
    def __init__(self, settings: ModbusDeviceSettings, image: Image) -> None:
        self._image = image
        self._waiting: dict[str, _Waiting] = {}
        self._link = _Flag(Condition.of(settings.ok_if)) if settings.ok_if else None
        flags: dict[Condition, _Flag] = {}
        for name, point in settings.all_points.items():
            if point.good_if:
                condition = Condition.of(point.good_if)
                flags.setdefault(condition, _Flag(condition)).covers.add(name)
        self._flags = list(flags.values())
        if self._link:
            self._link.covers = image.inputs.keys() - {self._link.name}
            self._flags.append(self._link)

    def update(self, span: Span, values: Mapping[str, Any]) -> None:
        """Put into the image what a read of `span` has brought, as far as it is vouched for."""
        if not self._flags:
            self._image.update(values)
            return
        for flag in self._flags:
            flag.follow(span, values)
        spoiled = {name for flag in self._flags if flag.vouches is False for name in flag.covers}
        for name in spoiled | values.keys():
            self._waiting.pop(name, None)
        self._release({flag for flag in self._flags if flag.name in values})
        settled: dict[str, Any] = dict.fromkeys(spoiled)
        for name in values.keys() - spoiled:
            elsewhere = {f for f in self._flags if name in f.covers and f.name not in values}
            if values[name] is None or not elsewhere:
                settled[name] = values[name]
            elif all(flag.vouches and flag.reads_since[span] == 1 for flag in elsewhere):
                self._waiting[name] = _Waiting(values[name], self._image.now, elsewhere)
        self._image.update(settled)
        if self._link and self._link.vouches is not None:
            self._follow_link(self._link)

    def _release(self, just_read: set[_Flag]) -> None:
        for name, waiting in list(self._waiting.items()) if just_read else ():
            waiting.flags.difference_update(just_read)
            if not waiting.flags:
                del self._waiting[name]
                self._image.update({name: waiting.value})
                self._image.samples[name] = (waiting.value, waiting.read_at, True)

    def _follow_link(self, link: _Flag) -> None:
        trouble = "says that it has no link" if link.is_readable else "cannot be read"
        why = "" if link.vouches else f"{link.name} {trouble}"
        if bool(why) != bool(self._image.link_lost):
            self._image.restarted()  # nothing is known of the outputs beyond the link
        self._image.link_lost = why
