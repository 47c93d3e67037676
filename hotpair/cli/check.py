"""`hotpair check`: all that can be said of a plant before it runs."""

import argparse
import base64
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hotpair.cli.arguments import Commands, add_side
from hotpair.cli.sides import by_preference, clients, say
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.controller.messages import Snapshot
    from hotpair.plant.plant import Plant


def register(commands: Commands) -> None:
    parser = commands.add_parser("check", help="check a plant.toml and its program; open no port")
    parser.add_argument("config", type=Path)
    add_side(parser, "check this side's TLS files too, and compare with its state")
    parser.add_argument(
        "--running",
        action="store_true",
        help="ask the running pair for its state, not this PC's disk; exit 1 if any would be lost",
    )
    parser.set_defaults(run=_check)


def _check(args: argparse.Namespace) -> int:
    from hotpair.arbiter.frames import Side
    from hotpair.panel.api import tls_context
    from hotpair.plant.plant import Plant
    from hotpair.program import advice

    plant = Plant(args.config)
    plant.key()
    if args.side:
        tls_context(plant, Side(args.side))
    say(*_contents(plant), *_buses(plant))
    say(*(f"warning: {text}" for text in advice.warnings(plant.schema)))
    if args.running:
        return 1 if _say_losses(plant, _running_state(args), "the running state") else 0
    try:
        if stored := _stored_state(plant, args.side):
            _say_losses(plant, stored, "the state stored on this PC")
    except Refused as error:
        say(f"warning: not compared with the state on this PC: {error}; try --running")
    return 0


def _contents(plant: "Plant") -> Iterator[str]:
    from hotpair.program.schema import MISSED

    schema = plant.schema
    fields = [n for n in schema.fields if n not in schema.alarms and not n.endswith(MISSED)]
    yield f"ok: {schema.program.__name__} ({plant.fingerprint}), every {plant.cycle_ms} ms"
    yield f"  state fields: {len(fields)}, of which settings: {len(schema.settings)}"
    if units := [name for name in schema.units if name]:
        yield f"  units: {', '.join(units)}"
    if schema.alarms:
        yield f"  alarms: {len(schema.alarms)}"
    for name, (_, settings) in plant.drivers.items():
        yield f"  {name}: {settings.type} at {settings.address} on {settings.bus}"


def _buses(plant: "Plant") -> Iterator[str]:
    from hotpair.io.bus.forecast import forecast

    devices, warnings = plant.make_devices().values(), []
    for name, dialect in plant.dialects.items():
        bus = forecast(dialect, [d for d in devices if d.settings.bus == name], plant.cycle_s)
        yield (
            f"  bus {name}: a scan takes up to {bus.scan_s * 1000:.0f} ms; "
            f"an output follows an input within {bus.reaction_s * 1000:.0f} ms at worst"
        )
        warnings += [f"warning: bus {name}: {text}" for text in bus.warnings]
    yield from warnings


def _say_losses(plant: "Plant", state: "Snapshot", what: str) -> list[str]:
    from hotpair.program.adoption import would_lose

    devices, fields = plant.make_devices(), bytes(state.fields)
    if losses := would_lose(plant.schema, devices, fields, state.names, state.devices):
        say(f"warning: this program would lose some of {what}:", *(f"  - {t}" for t in losses))
    else:
        say(f"  this program would keep all of {what}")
    return losses


def _running_state(args: argparse.Namespace) -> "Snapshot":
    from hotpair.controller.retained import unpack
    from hotpair.panel.client import Rejected

    client, status = by_preference(clients(args))[0]
    try:
        return unpack(base64.b64decode(client.get("/api/state", 10.0)["state"]))[1]
    except ValueError as error:
        raise Refused(f"side {status['side']} sent a state that is damaged: {error}") from None
    except Rejected as error:
        if error.status != 404:
            raise
        remedy = "run `hotpair check` on its PC, without --running"
        raise Refused(f"side {status['side']} is too old to give its state; {remedy}") from None


def _stored_state(plant: "Plant", only: str | None) -> "Snapshot | None":
    """A running side stores its state once a second. This only reads."""
    from hotpair.controller.retained import FILES, unpack
    from hotpair.host.disk import DiskFolder

    copies, trouble = [], ""
    for path in (plant.state_path(side) for side in plant.sides if only in (None, side)):
        for name in FILES:
            try:
                if (raw := DiskFolder(path).read(name)) is not None:
                    copies.append(unpack(raw)[1])
            except (OSError, ValueError, RecursionError) as error:
                trouble = f"{path / name}: {getattr(error, 'strerror', None) or error}"
    if trouble and not copies:
        raise Refused(trouble)
    return max(copies, key=lambda copy: (copy.turn, copy.revision), default=None)
