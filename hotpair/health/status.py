"""The document that `/api/status` serves. Pure."""

import math
from typing import Any

from hotpair.errors import valid_text
from hotpair.health import readiness
from hotpair.health.brief import Brief
from hotpair.health.standing import Standing

MOST_PROBLEMS = 200

Document = dict[str, Any]


def pair_status(s: Standing) -> Document:
    briefs = {s.side: s.brief, s.side.other: s.other}
    failover = readiness.failover_obstacles(s)
    sides = {side: _side(briefs[side]) for side in sorted(briefs)}
    if own := sides[s.side]:  # the brief has only the headlines
        own["problems"] = {p.key: valid_text(p.text, 1000) for p in s.problems[:MOST_PROBLEMS]}
    heard_at = max((bus.other_master_heard_at for bus in s.buses), default=-math.inf)
    return {
        "plant": s.identity.plant,
        "side": s.side,
        "time": s.wall_time,
        "cycle_ms": s.brief.cycle_ms,
        "master": s.master,
        "failover_ready": not failover,
        "failover_obstacles": list(failover.values()),
        "failover_losses": readiness.failover_losses(failover),
        "failover_unknowns": readiness.failover_unknowns(s),
        "switchover_obstacles": list(readiness.switchover_obstacles(s).values()),
        "sides": sides,
        "urls": dict(s.identity.urls),
        "arbiter": s.arbiter.status and s.arbiter.status._asdict(),
        "peer_link": bool(s.other) if s.peer else None,
        "peer_links": [{"address": k.address, "up": k.up} for k in s.peer.links] if s.peer else [],
        "fallback": s.program.fallback,
        "forces": {f"{d.name}.{p}": value for d in s.devices for p, value in d.forces.items()},
        "other_master_heard_s_ago": s.now - heard_at,  # null if never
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
