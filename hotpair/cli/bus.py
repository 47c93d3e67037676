"""`hotpair bus`: commissioning. Find, read and configure DCON units, and decode live traffic."""

import argparse
import re

from hotpair.cli.arguments import Commands, seconds

DCON_BAUDS = (2400, 4800, 9600, 19200, 38400, 57600, 115200)
PROTOCOLS = ("dcon", "profibus", "modbus-rtu", "ucr2-status", "ucr2-report")


def _address(text: str) -> int:
    if not re.fullmatch(r"0[xX][0-9a-fA-F]{1,2}|[0-9]{1,3}", text) or _number(text) > 255:
        raise argparse.ArgumentTypeError(f"{text!r} is not an address from 0 to 255 (or 0xFF)")
    return _number(text)


def _number(text: str) -> int:
    return int(text, 16 if "x" in text.lower() else 10)


def _addresses(text: str) -> range:
    first, _, last = text.partition("-")
    if not (addresses := range(_address(first), _address(last or first) + 1)):
        raise argparse.ArgumentTypeError("write the lower address first, like 1-31")
    return addresses


def register(commands: Commands) -> None:
    group = commands.add_parser("bus", help="find, read and configure units; decode traffic")
    actions = group.add_subparsers(metavar="ACTION", required=True)

    def add(name: str, help: str) -> argparse.ArgumentParser:
        parser = actions.add_parser(name, help=help)
        parser.add_argument("port", help="a serial device, or tcp://HOST:PORT")
        parser.add_argument("--rs485", action="store_true", help="use the kernel's RS-485 mode")
        parser.set_defaults(run=_run, action=name)
        return parser

    parser = add("scan", "find DCON units")
    parser.add_argument("--addresses", type=_addresses, default=range(256), metavar="FIRST-LAST")
    parser.add_argument(
        "--baud", type=int, nargs="+", choices=DCON_BAUDS, default=[9600, 19200, 38400]
    )
    for name, help in (
        ("read", "show all that a unit reports"),
        ("configure", "change its address or baud rate"),
    ):
        parser = add(name, help)
        parser.add_argument("address", type=_address)
        parser.add_argument("--baud", type=int, choices=DCON_BAUDS, default=9600)
        if name == "read":
            parser.add_argument(
                "--hydrogen-lock", choices=("on", "off"), help="reading a v5 BUZ sets it"
            )
    parser.add_argument("--new-address", type=_address)
    parser.add_argument("--new-baud", type=int, choices=DCON_BAUDS)
    parser = add("watch", "decode traffic; never transmits")
    parser.add_argument("--protocol", type=str.lower, choices=PROTOCOLS, default="dcon")
    parser.add_argument("--baud", type=int, help="by default the protocol's own")
    parser.add_argument("--parity", choices=("none", "even", "odd"))
    parser.add_argument("--seconds", type=seconds)


def _run(args: argparse.Namespace) -> int:
    from hotpair.cli import bus_units, bus_watch
    from hotpair.host import linux

    actions = {"scan": bus_units.scan, "read": bus_units.read, "configure": bus_units.configure}
    return linux.run(lambda: actions.get(args.action, bus_watch.watch)(args))
