"""Whether a failover or a switchover would succeed now and, if not, why."""

from typing import TYPE_CHECKING

from hotpair.controller.messages import Brief
from hotpair.health.collisions import UNFIT

if TYPE_CHECKING:
    from hotpair.controller.controller import Controller

# A standby with one of these could not take over, or not without a bump.
_UNFIT = ("arbiter_lost", "wrong_port", "program_failed", "cycle_mismatch", "deaf", "port")


def failover_obstacles(c: "Controller", now: float) -> dict[str, str]:
    """Why the pair would not ride out the loss of its master now. Empty if it would."""
    links = c.links
    mine, peer, status = c.brief(now), links.peer.current(now), links.arbiter.current(now)
    found = {}
    if not status:
        found["arbiter"] = "there is no status from the arbiter, so nobody could be named"
    elif status.manual:
        found["manual"] = "the arbiter is in manual mode"
    i_lead = links.authority.named
    master, standby = (mine, peer) if i_lead else (peer, mine)
    letter = c.side.other if i_lead else c.side
    if status and status.faulty(letter):
        return found | {"standby": f"the arbiter does not hear side {letter}"}
    if status and status.faulty(letter.other):
        found["master"] = f"the arbiter does not hear side {letter.other}"
    if links.has_peer and not peer:
        found["peer"] = "the peer link is down, so the standby's state is not current"
    if peer and mine.on_own_port is None and peer.on_own_port is None:
        found["unchecked"] = "the standby has yet to check which arbiter port it is on"
    if master and "wrong_port" in master.problems:
        found["wrong_port"] = master.problems["wrong_port"]
    if standby:
        found |= _unfitness(standby, master, letter)
    return found


def _unfitness(standby: Brief, master: Brief | None, letter: str) -> dict[str, str]:
    found = {
        key: f"side {letter}: {text}"
        for key, text in standby.problems.items()
        if key.partition(":")[0] in (*_UNFIT, "state_loss")
    }
    if not standby.live:
        found["unsynchronized"] = f"side {letter} has not synchronized"
    elif standby.collisions == UNFIT and not found:
        found["unfit"] = f"side {letter} reports itself unfit"
    if master and (lost := [name for name in standby.failed if name not in master.failed]):
        found["devices"] = f"side {letter} does not reach {', '.join(lost)}"
    return found


def switchover_obstacles(c: "Controller", now: float) -> dict[str, str]:
    found = failover_obstacles(c, now)
    status, peer = c.links.arbiter.current(now), c.links.peer.current(now)
    if c.holding or (peer and peer.holding):
        found["hold"] = "the program is holding the master"
    elif status and status.locked:
        found["pause"] = "the arbiter is pausing: 20 s after a switch, 5 s after a hold"
    return found
