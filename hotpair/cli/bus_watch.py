"""Prints what passes on a line, one frame a row."""

import argparse
import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import trio

from hotpair.arbiter.framer import report_framer, status_framer
from hotpair.arbiter.frames import BAUD, Report, Status
from hotpair.cli.bus_units import driver_for, open_port, receive
from hotpair.health.logs import printable
from hotpair.host.address import Line
from hotpair.io import catalog
from hotpair.io.bus.dialect import Dialect, Frame, Kind
from hotpair.io.dcon import Dcon, DconDevice
from hotpair.io.device.scan import BadReply

QUIET_S = 0.5


def describe_arbiter_frame(frame: Status | Report | None) -> str:
    if frame is None:
        return "damaged"
    if isinstance(frame, Report):
        text = f"cycle {frame.cycle_ms} ms" if frame.cycle_ms else f"{frame.collisions} collisions"
    else:
        text = f"master {frame.master or 'nobody'}"
    return ", ".join([text, *(name for name, bit in frame._asdict().items() if bit is True)])


class BusDecoder:
    """Once a DCON unit has given its name, its driver says what each reply changed."""

    def __init__(self, dialect: Dialect) -> None:
        self.framer = dialect.framer()
        self._dialect = dialect
        self._request = b""
        self._units: dict[int, DconDevice | None] = {}

    def lines(self, data: bytes) -> Iterator[str]:
        for frame in self.framer.feed(data):
            is_text = isinstance(self._dialect, Dcon) and frame.kind is not Kind.NOISE
            shown = frame.data[:-1].decode() if is_text else frame.data.hex(" ")
            station = "" if frame.address is None else f"@{frame.address}"
            meaning = self._meaning(frame) if is_text else ""
            yield f"{frame.kind.name.lower():<8}{station:<5}{shown}  {meaning}".rstrip()

    def _meaning(self, frame: Frame) -> str:
        request, self._request = self._request, frame.data if frame.kind is Kind.REQUEST else b""
        if self._request or not request or not self._dialect.answers(request, frame):
            return ""
        address = self._dialect.address_of(request)
        if not self._units.get(address) and request == self._dialect.probe(address):
            self._units[address] = driver_for(frame.data[3:-1].decode(), address)
        if not (unit := self._units.get(address)):
            return ""
        before = _points(unit)
        with contextlib.suppress(BadReply):
            unit.hear(request, frame.data)
            return " ".join(f"{n}={v}" for n, v in _points(unit).items() if v != before.get(n))
        return "(malformed)"


def _points(unit: DconDevice) -> dict[str, object]:
    seen = {
        n: tuple(round(p, 2) for p in v) if isinstance(v, tuple) else v
        for n, v in unit.image.seen.items()
    }
    return {name: unit.image.measured(name) for name in unit.image.inputs} | seen


async def watch(args: argparse.Namespace) -> int:
    lines: Callable[[bytes], Iterator[str]]
    decoder = None
    if args.protocol.startswith("ucr2"):
        framer = status_framer() if args.protocol == "ucr2-status" else report_framer()
        line, lines = (
            Line(args.port, BAUD),
            lambda data: map(describe_arbiter_frame, framer.feed(data)),
        )
    else:
        kind = catalog.load(catalog.PROTOCOLS[args.protocol])
        dialect = kind(kind.Settings(protocol=args.protocol))
        decoder = BusDecoder(dialect)
        line, lines = dialect.settings.line(args.port), decoder.lines
    line = replace(
        line, baud=args.baud or line.baud, parity=args.parity or line.parity, rs485=args.rs485
    )
    async with open_port(line) as port:
        began = trio.current_time()
        end = began + (args.seconds or math.inf)
        while trio.current_time() < end:
            data = await receive(port, min(end, trio.current_time() + QUIET_S))
            if decoder and not data:
                decoder.framer.reset()
            for text in lines(data):
                print(f"{trio.current_time() - began:9.3f}  {printable(text)}", flush=True)
    return 0
