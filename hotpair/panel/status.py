"""The JSON documents of the API."""

import math
from typing import Any

import msgspec

from hotpair.controller import readiness
from hotpair.controller.controller import Controller
from hotpair.controller.messages import Brief
from hotpair.io.device.driver import Device
from hotpair.panel.pacer import Pacer
from hotpair.panel.values import shown_values
from hotpair.program.schema import Field

Document = dict[str, Any]


def pair_status(c: Controller) -> Document:
    now, links = c.host.now(), c.links
    briefs = {c.side: c.brief(now), c.side.other: links.peer.current(now)}
    status = links.arbiter.current(now)
    master = next((side for side, brief in briefs.items() if brief and brief.master), None)
    if not master and not briefs[c.side.other] and status and status.master is c.side.other:
        master = status.master  # the arbiter's word is all that there is
    failover, switchover = (
        readiness.failover_obstacles(c, now),
        readiness.switchover_obstacles(c, now),
    )
    heard_at = max((bus.monitor.requested_at for bus in c.buses), default=-math.inf)
    return {
        "plant": c.plant.schema.program.__name__,
        "side": c.side,
        "time": c.host.wall_time(),
        "cycle_ms": c.plant.cycle_ms,
        "master": master,
        "failover_ready": not failover,
        "failover_obstacles": list(failover.values()),
        "switchover_obstacles": list(switchover.values()),
        "sides": {side: _side(briefs[side]) for side in sorted(briefs)},
        "urls": {side: c.plant.url(side) for side in sorted(briefs)},
        "arbiter": status and status._asdict(),
        "peer_link": bool(briefs[c.side.other]) if links.has_peer else None,
        "fallback": c.fallback,
        "forces": {f"{n}.{p}": v for n, d in c.devices.items() for p, v in d.image.forces.items()},
        "other_master_heard_s_ago": now - heard_at,  # null if never
    }


def _side(brief: Brief | None) -> Document | None:
    if brief is None:
        return None
    return {
        "role": "master" if brief.master else "standby" if brief.live else "starting",
        "synchronized": brief.live,
        "collisions": brief.collisions,
        "holding": brief.holding,
        "program": brief.program,
        "problems": brief.problems,
    }


async def process_values(c: Controller, pacer: Pacer) -> Document:
    schema, program = c.runner.schema, c.runner.program
    document: Document = {
        "values": [value._asdict() for value in shown_values(c.runner)],
        "settings": [
            _field(f) | {"value": getattr(program, n)} for n, f in schema.settings.items()
        ],
        "commands": [
            {
                "name": name,
                "help": command.help,
                "parameters": [*map(_field, command.parameters.values())],
            }
            for name, command in schema.commands.items()
        ],
        "devices": [],
    }
    for device in c.devices.values():
        await pacer.breathe()
        document["devices"].append(_device(device))
    return document


def _field(field: Field) -> Document:
    declared = field.declared
    return {
        "name": field.name,
        "type": "choice" if field.choices else getattr(field.kind, "__name__", "str"),
        "choices": field.choices,
        "default": None if field.default is msgspec.NODEFAULT else field.default,
        **{key: getattr(declared, key, None) for key in ("low", "high", "unit", "help")},
    }


def _device(device: Device) -> Document:
    image, points = device.image, []
    for name, point in image.points.items():
        if name in image.outputs:
            quality = "forced" if name in image.forces else "good"
            shown = {"output": True, "value": image.output(name), "quality": quality}
        else:
            reading = image.read(name)
            shown = {"output": False, "value": reading.last, "quality": reading.quality}
            shown["age_s"] = reading.age_s
        points.append({"name": name, "unit": point.unit, **shown})
    about = {"name": device.name, "type": type(device).__name__, "bus": device.settings.bus}
    return about | {"ok": device.ok, "problem": device.problem, "points": points}
