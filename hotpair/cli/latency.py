"""`hotpair latency`: which cycle time this PC and its adapters can hold."""

import argparse
import math
from typing import TYPE_CHECKING

from hotpair.cli.arguments import Commands, seconds
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.host.port import Port

PERIOD_S = 0.01
ECHO_S = 1.0
PATTERN = b"\xff\xff\xff"  # as long as a frame, and no request in any of our protocols


def register(commands: Commands) -> None:
    parser = commands.add_parser("latency", help="measure which cycle time this PC can hold")
    parser.add_argument("--seconds", type=seconds, default=60.0)
    parser.add_argument("--loopback", metavar="PORT", help="a port with TxD wired to its own RxD")
    parser.set_defaults(run=_measure)


def shortest_cycle_ms(lateness_s: float, round_trip_s: float) -> int:
    """A late report must beat the timeout with room to spare; link delay must fit the margin."""
    return 10 * max(1, math.ceil(max(2 * lateness_s, 5 * round_trip_s) * 100))


def _measure(args: argparse.Namespace) -> int:
    from array import array

    import trio

    from hotpair.host import linux
    from hotpair.host.address import Line
    from hotpair.host.port import Port

    lateness, round_trips = array("f"), array("f")

    async def measure() -> None:
        port = Port(linux.LinuxHost(), Line(args.loopback)) if args.loopback else None
        if port:
            await _require_silence(port)
        end = trio.current_time() + min(args.seconds, 86_400)
        while (due := trio.current_time() + PERIOD_S) < end or not lateness:
            await trio.sleep_until(due)
            lateness.append(trio.current_time() - due)
            if port:
                round_trips.append(await _round_trip(port))

    linux.run(measure)
    for name, samples in (("wake-up lateness", lateness), ("loopback round trip", round_trips)):
        if ordered := sorted(samples):
            median, p99 = (1000 * ordered[int(share * len(ordered))] for share in (0.5, 0.99))
            print(f"{name}: median {median:.2f}, p99 {p99:.2f}, worst {1000 * ordered[-1]:.2f} ms")
    print(f"use cycle_ms = {shortest_cycle_ms(max(lateness), max(round_trips, default=0))} or more")
    return 0


async def _require_silence(port: "Port") -> None:
    import trio

    await port.wait(math.inf)
    if not port.is_open:
        raise Refused(f"port {port.line.port}: {port.problem}")
    await port.wait(trio.current_time() + ECHO_S)
    if port.read():
        raise Refused(
            f"{port.line.port} carries traffic; fit a loopback plug in place of the cable"
        )


async def _round_trip(port: "Port") -> float:
    import trio

    began, echo = trio.current_time(), b""
    port.write(PATTERN)
    while echo != PATTERN:
        if trio.current_time() > began + ECHO_S:
            raise Refused(f"{port.line.port} does not echo; wire its TxD to its RxD")
        await port.wait(began + ECHO_S)
        echo += port.read()
    return trio.current_time() - began
