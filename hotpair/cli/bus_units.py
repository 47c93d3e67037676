"""Talks to DCON units by hand, on a bus that has no master."""

import argparse
import contextlib
import math
import sys
from collections.abc import AsyncIterator
from typing import Any

import trio
from rich.console import Console
from rich.progress import Progress

from hotpair.errors import Refused
from hotpair.host.address import Line
from hotpair.host.linux import LinuxHost
from hotpair.host.port import Port
from hotpair.io import catalog, dcon
from hotpair.io.bus.dialect import Kind
from hotpair.io.bus.gate import ADAPTER_LATENCY_S
from hotpair.io.dcon import Dcon, DconDevice, DconSettings
from hotpair.io.device.scan import BadReply

LISTEN_S = 2.5  # longer than a running master is ever silent
REPLY_S = 0.1 + ADAPTER_LATENCY_S
SCANS_TO_READ_ALL = 3


@contextlib.asynccontextmanager
async def open_port(line: Line) -> AsyncIterator[Port]:
    with contextlib.closing(Port(LinuxHost(), line)) as port:
        await port.wait(math.inf)
        yield port


async def receive(port: Port, deadline: float) -> bytes:
    if port.is_open:
        await port.wait(deadline)
    data = port.read()
    if not port.is_open:
        raise Refused(f"port {port.line.port}: {port.problem}")
    return data


class Handset:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._dialect = Dcon(DconSettings(protocol="dcon", baud=port.line.baud))

    def _rival(self) -> Refused:
        return Refused(f"a master is using {self._port.line.port}; stop both sides first")

    async def listen(self, seconds: float) -> None:
        """Any byte counts: at another baud rate, a master's requests look like noise."""
        deadline = trio.current_time() + seconds
        while trio.current_time() < deadline:
            if await receive(self._port, deadline):
                raise self._rival()

    async def ask(self, request: bytes) -> bytes | None:
        await self.listen(self._dialect.gap_s())
        self._port.write(request)
        framer, wire_s = self._dialect.framer(), self._dialect.wire_s
        deadline = trio.current_time() + wire_s(len(request) + 1) + REPLY_S
        last_byte = deadline + wire_s(dcon.LONGEST_FRAME)
        while trio.current_time() < (until := last_byte if framer.mid_frame else deadline):
            for frame in framer.feed(await receive(self._port, until)):
                if frame.kind is Kind.REQUEST and frame.data != request:
                    raise self._rival()
                if frame.kind is Kind.REPLY and self._dialect.answers(request, frame):
                    return frame.data
        return None

    async def name(self, address: int) -> str | None:
        reply = await self.ask(dcon.name_request(address))
        return (reply[3:-1].decode().strip() or "a unit with no name") if reply else None

    async def require_name(self, address: int) -> str:
        if name := await self.name(address):
            return name
        raise Refused(f"nothing answers at {address}, {self._port.line.baud} baud; try `bus scan`")


@contextlib.asynccontextmanager
async def _handset(
    args: argparse.Namespace, baud: int, listen: bool = True
) -> AsyncIterator[Handset]:
    async with open_port(Line(args.port, baud, rs485=args.rs485)) as port:
        handset = Handset(port)
        await handset.listen(LISTEN_S * listen)
        yield handset


async def scan(args: argparse.Namespace) -> int:
    found, console = 0, Console(stderr=True)
    with Progress(
        console=console, disable=not console.is_terminal, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("listening", total=len(args.baud) * len(args.addresses))
        for baud in args.baud:
            async with _handset(args, baud) as handset:
                for address in args.addresses:
                    bar.update(task, advance=1, description=f"{baud} baud, address {address}")
                    if name := await handset.name(address):
                        found += 1
                        print(f"address {address:>3}  {baud:>6} baud  {name}", flush=True)
    if not found:
        print("no unit answered; check the wiring, or give more rates with --baud", file=sys.stderr)
    return int(not found)


async def read(args: argparse.Namespace) -> int:
    async with _handset(args, args.baud) as handset:
        name = await handset.require_name(args.address)
        print(name)
        if not (device := driver_for(name, args.address, args.hydrogen_lock != "off")):
            raise Refused(f"there is no driver for {name}")
        for _ in range(SCANS_TO_READ_ALL):
            await _scan_once(handset, device, may_lock=args.hydrogen_lock is not None)
    image = device.image
    for point in image.points.values():
        if point.name in image.commanded:
            print(f"  {point.name:<28} {image.output(point.name)} (output)")
        elif point.name in image.inputs and (reading := image.read(point.name)).age_s < math.inf:
            print(f"  {point.name:<28} {reading.get(reading.quality)} {point.unit}".rstrip())
    if device.problem or not image.commanded:
        raise Refused(device.problem or "it gives its name, but no good data")
    return 0


def driver_for(name: str, address: int, hydrogen_lock: bool = True) -> DconDevice | None:
    kind = name.partition("_")[0].lower()
    if kind not in catalog.DEVICE_TYPES:
        return None
    driver: Any = catalog.load(catalog.DEVICE_TYPES[kind])
    lock = {"hydrogen_lock": hydrogen_lock} if kind == "buz" else {}
    if "dcon" not in driver.protocols:
        return None
    device: DconDevice = driver(kind, driver.Settings(type=kind, bus="", address=address, **lock))
    return device


async def _scan_once(handset: Handset, device: DconDevice, may_lock: bool) -> None:
    """Nothing is published, so the driver only reads; but a v5 BUZ's poll is also a write."""
    requests = device.scan()
    with contextlib.suppress(StopIteration):
        request = next(requests)
        while True:
            if device.model == "BUZ" and request[3:] in (b"20\r", b"21\r") and not may_lock:
                raise Refused(
                    "reading a v5 BUZ sets its hydrogen lock; add --hydrogen-lock on or off"
                )
            ok = False
            if reply := await handset.ask(request):
                with contextlib.suppress(BadReply):
                    device.hear(request, reply)
                    ok = True
            request = requests.send(ok)


async def configure(args: argparse.Namespace) -> int:
    if args.new_address is None and args.new_baud is None:
        raise Refused("give --new-address, --new-baud or both")
    address = args.address if args.new_address is None else args.new_address
    baud = args.new_baud or args.baud
    if (address, baud) != (args.address, args.baud):
        async with _handset(args, baud) as handset:
            if other := await handset.name(address):
                raise Refused(f"{other} already answers at {address}, {baud} baud")
    async with _handset(
        args, args.baud, listen=baud != args.baud or address == args.address
    ) as handset:
        name = await handset.require_name(args.address)
        reply = await handset.ask(dcon.configure_request(args.address, address, baud))
        if reply and reply.startswith(b"?"):
            raise Refused(f"{name} refuses that; a BUN or BUVS runs at 9600, 19200 or 38400 baud")
    async with _handset(args, baud, listen=False) as handset:
        if await handset.name(address) != name:
            raise Refused(f"{name} does not answer at {address}, {baud} baud; restart it, and scan")
    print(f"{name} now answers at address {address}, {baud} baud")
    return 0
