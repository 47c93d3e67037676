"""`hotpair arbiter`: the software arbiter and its front panel."""

import argparse
import json
from pathlib import Path
from typing import Any

from hotpair.cli.arguments import Commands
from hotpair.errors import Refused

DEFAULT_HTTP = "127.0.0.1:9470"


def register(commands: Commands) -> None:
    group = commands.add_parser("arbiter", help="run the software arbiter, or use its panel")
    actions = group.add_subparsers(metavar="ACTION", required=True)

    parser = actions.add_parser("run", help="run the software arbiter")
    for side in "ab":
        port_help = "a serial device, or tcp://HOST:PORT or tcp+key://HOST:PORT to listen on"
        parser.add_argument(f"--port-{side}", required=True, metavar="PORT", help=port_help)
    parser.add_argument("--http", metavar="HOST:PORT", help=f"serve the panel, say {DEFAULT_HTTP}")
    parser.add_argument("--key-file", type=Path, help="without it, no button can be pressed")
    parser.add_argument("--state-dir", type=Path, help="remember master and mode here")
    parser.add_argument("--power-command", metavar="COMMAND", help="run as COMMAND A|B on|off")
    parser.set_defaults(run=_run)

    def panel(name: str, help: str) -> argparse.ArgumentParser:
        parser = actions.add_parser(name, help=help)
        parser.add_argument("--http", default=DEFAULT_HTTP, metavar="HOST:PORT")
        parser.add_argument("--key-file", type=Path, default=Path("pair.key"))
        parser.add_argument("--json", action="store_true")
        parser.set_defaults(run=_use_panel, action=name)
        return parser

    panel("status", "show the lamps")
    panel("manual", "manual mode: nothing switches by itself")
    panel("auto", "automatic mode")
    panel("master", "choose the master, in manual mode").add_argument(
        "side", type=str.upper, choices=("A", "B")
    )
    panel("active", "make the backup block the active one")
    parser = panel("power", "switch a block on or off")
    parser.add_argument("block", type=str.lower, choices=("left", "right"))
    parser.add_argument("state", type=str.lower, choices=("on", "off"))


def _run(args: argparse.Namespace) -> int:
    import trio

    from hotpair.arbiter.frames import BAUD, Side
    from hotpair.arbiter.memory import Memory
    from hotpair.arbiter.power import OutputPower, parse_command
    from hotpair.arbiter.service import Arbiter
    from hotpair.arbiter.tcp_port import ListeningPort
    from hotpair.cli import service
    from hotpair.health.logs import BackgroundLog
    from hotpair.health.systemd import Notifier
    from hotpair.host import linux, network
    from hotpair.host.address import Address, Line, network_address
    from hotpair.host.key import read_key
    from hotpair.host.port import Port
    from hotpair.panel.arbiter import front_panel

    if args.port_a == args.port_b:
        raise Refused("--port-a and --port-b are the same; each side needs a port of its own")
    key = read_key(args.key_file) if args.key_file else None
    http = Address.parse(args.http) if args.http else None
    power = OutputPower(None if args.power_command is None else parse_command(args.power_command))
    folder = service.claim_folder(args.state_dir) if args.state_dir else None
    BackgroundLog.install("arbiter")
    host, notifier = linux.LinuxHost(), Notifier()

    def make_port(name: str) -> Port:
        line, address = Line(name, BAUD, key=key or b""), network_address(name)
        return ListeningPort(host, line, address) if address else Port(host, line)

    async def serve() -> None:
        ports = {Side.A: make_port(args.port_a), Side.B: make_port(args.port_b)}
        worker = host.worker()
        arbiter = Arbiter(host, ports, Memory(folder, worker) if folder else None, power)
        arbiter.on_progress = lambda: notifier.progress(host.now(), arbiter.summary)
        service.settle_interpreter()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(service.on_termination, nursery.cancel_scope.cancel)
            if http:
                nursery.start_soon(front_panel(arbiter, key).serve, await network.listen(http))
            for port in ports.values():
                if isinstance(port, ListeningPort):
                    nursery.start_soon(port.serve)
            await arbiter.run()
        notifier.stopping()
        worker.finish(2.0)

    linux.run(serve)
    return 0


def _use_panel(args: argparse.Namespace) -> int:
    from hotpair.host.address import Address
    from hotpair.host.key import read_key
    from hotpair.panel.access import arbiter_token
    from hotpair.panel.client import Client

    url = f"http://{Address.parse(args.http)}"
    if args.action == "status":
        lamps = Client(url).get("/api/status")
    else:
        words = [vars(args)[name] for name in ("action", "side", "block", "state") if name in args]
        client = Client(url, arbiter_token(read_key(args.key_file)))
        lamps = client.post("/api/press", {"button": " ".join(words)})
    if "blocks" not in lamps:
        raise Refused(f"{url} is not an arbiter's panel; check --http")
    print(json.dumps(lamps) if args.json else _describe(lamps))
    return 0


def _describe(lamps: dict[str, Any]) -> str:
    mode = "MANUAL" if lamps["manual"] else "automatic"
    lines = [
        f"master  {lamps['master'] or 'none'} ({lamps['cause']})",
        f"mode    {mode}{', switching is locked' if lamps['locked'] else ''}",
        "blocks  " + ", ".join(f"{block} {state}" for block, state in lamps["blocks"].items()),
    ]
    for side, link in lamps["sides"].items():
        facts = ["FAULT" if link["fault"] else f"{link['collisions']} collisions"]
        facts += ["inhibit"] * link["inhibit"] + ["output power"] * bool(link["output_power"])
        facts += [f"{link['received']} frames, {link['damaged']} damaged", link["port_problem"]]
        lines.append(f"side {side}  {', '.join(filter(None, facts))}")
    return "\n".join(filter(None, [*lines, lamps["memory_problem"]]))
