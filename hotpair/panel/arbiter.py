"""The software arbiter's lamps, buttons and metrics."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from prometheus_client.metrics_core import Metric

from hotpair.arbiter.election import Block, Election
from hotpair.arbiter.frames import Side, Status
from hotpair.arbiter.service import Arbiter
from hotpair.errors import Refused, suggest
from hotpair.panel import exposition
from hotpair.panel.access import Access, User, arbiter_token
from hotpair.panel.exposition import family
from hotpair.panel.pacer import Pacer
from hotpair.panel.server import Request, Response, Server

log = logging.getLogger(__name__)

Button = Callable[[Election, float], Status | None]


def _choose(side: Side) -> Button:
    return lambda election, now: election.choose(side, now)


def _power(block: Block, on: bool) -> Button:
    return lambda election, now: election.power(block, on, now)


BUTTONS: dict[str, Button] = {
    "manual": lambda election, now: election.set_manual(True, now),
    "auto": lambda election, now: election.set_manual(False, now),
    "active": lambda election, now: election.change_block(now),
    **{f"master {side}": _choose(side) for side in Side},
    **{f"power {b} {word}": _power(b, word == "on") for b in Block for word in ("on", "off")},
}


class _Press(msgspec.Struct, forbid_unknown_fields=True):
    button: str


def lamps(arbiter: Arbiter) -> dict[str, Any]:
    election, now = arbiter.election, arbiter.host.now()

    def block_state(block: Block) -> str:
        if block is election.active:
            return "active"
        ready_at = election.ready_at[block]
        return "backup" if now >= ready_at else "off" if ready_at == float("inf") else "starting"

    return {
        "master": election.master,
        "cause": election.cause,
        "manual": election.manual,
        "locked": election.locked(now),
        "blocks": {block: block_state(block) for block in Block},
        "sides": {
            side: {
                "fault": link.faulty,
                "collisions": link.collisions,
                "inhibit": link.inhibit,
                "timeout_s": link.timeout_s,
                "output_power": arbiter.power.on[side],
                "received": arbiter.frames[side, True],
                "damaged": arbiter.frames[side, False],
                "port_problem": arbiter.ports[side].problem,
            }
            for side, link in election.links.items()
        },
        "sent": arbiter.statuses,
        "memory_problem": arbiter.memory.problem if arbiter.memory else "",
    }


def _metrics(arbiter: Arbiter) -> Iterator[Metric]:
    election, links = arbiter.election, arbiter.election.links
    by_port: dict[str, tuple[str, Callable[[Side], float]]] = {
        "master": ("1 for the side named master.", lambda s: s is election.master),
        "fault": ("1 while a side is not heard.", lambda s: links[s].faulty),
        "collisions": ("The count last reported.", lambda s: links[s].collisions),
        "inhibit": ("1 while a side forbids switching.", lambda s: links[s].inhibit),
        "timeout_seconds": ("Twice a side's cycle time.", lambda s: links[s].timeout_s),
        "output_power": ("1 while its outputs have power.", lambda s: bool(arbiter.power.on[s])),
        "frames_total": ("Good frames received.", lambda s: arbiter.frames[s, True]),
        "damaged_frames_total": ("Damaged frames received.", lambda s: arbiter.frames[s, False]),
    }
    for name, (help, value) in by_port.items():
        yield family(f"ucr_{name}", help, {side: value(side) for side in Side}, "port")
    active = {block: block is election.active for block in Block}
    yield family("ucr_block_active", "1 for the active block.", active, "block")
    yield family("ucr_manual", "1 in manual mode.", election.manual)
    yield family(
        "ucr_locked", "1 during an inhibit or a pause.", election.locked(arbiter.host.now())
    )
    yield family("ucr_switches_total", "Changes of master.", election.switches)
    yield family("ucr_power_failures_total", "Failed power commands.", arbiter.power.failures)


def front_panel(arbiter: Arbiter, key: bytes | None) -> Server:
    pacer = Pacer()

    async def metrics(request: Request) -> Response:
        return await exposition.render(_metrics(arbiter), pacer)

    async def status(request: Request) -> Response:
        return Response.json(lamps(arbiter))

    async def press(request: Request) -> Response:
        if (name := request.json(_Press).button) not in BUTTONS:
            raise Refused(f"there is no button {name!r}; {suggest(name, BUTTONS)}")
        arbiter.press(BUTTONS[name])
        log.info("%s pressed by %s", name, request.client)
        return await status(request)

    routes = {
        ("GET", "/metrics"): metrics,
        ("GET", "/api/status"): status,
        ("POST", "/api/press"): press,
    }
    access = Access({arbiter_token(key): User("", "engineer")} if key else {})
    return Server(routes, pacer, lambda: access)
