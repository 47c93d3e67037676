"""`hotpair opcua`: the OPC UA server of one side, and its certificate."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from hotpair.cli.arguments import Commands, add_side
from hotpair.errors import Refused


def register(commands: Commands) -> None:
    parser = commands.add_parser("opcua", help="serve one side to a SCADA by OPC UA")
    parser.add_argument("config", type=Path, help="the plant.toml")
    add_side(parser, "which side this PC is", required=True)
    parser.add_argument(
        "--certificate",
        choices=("make", "renew", "show"),
        help="do this with the server's certificate, and exit; with 1 if it expires soon",
    )
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    if find_spec("asyncua") is None:
        raise Refused(
            "OPC UA is an extra that is not installed; run `pip install 'hotpair[opcua]'`, "
            "or on a plant's PC `sudo deploy/install.sh --opcua`"
        )
    from hotpair.arbiter.frames import Side
    from hotpair.opcua import certificate
    from hotpair.plant.site import Site

    site, side = Site(args.config), Side(args.side)
    if args.certificate in ("make", "renew"):
        certificate.make(site, side, renew=args.certificate == "renew")
    identity = certificate.load(site, side)
    if args.certificate:
        print(identity.describe())
        return 1 if identity.warning() else 0

    import asyncio

    from hotpair.health.logs import BackgroundLog
    from hotpair.opcua.gateway import Gateway

    BackgroundLog.install(f"{side} opcua")
    asyncio.run(Gateway(site, side, identity).run())
    return 0
