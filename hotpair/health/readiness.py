"""Whether a failover or a switchover would succeed now and, if not, why. Pure."""

from hotpair.health.brief import Brief
from hotpair.health.collisions import UNFIT
from hotpair.health.problem import Kind, from_keys
from hotpair.health.standing import Standing

# A standby with one of these could not take over, or not without a bump.
_UNFIT = (
    *(Kind.ARBITER_LOST, Kind.WRONG_PORT, Kind.PROGRAM_FAILED, Kind.CYCLE_MISMATCH),
    *(Kind.DEAF, Kind.PORT, Kind.STATE_LOSS),
)


def failover_obstacles(s: Standing) -> dict[str, str]:
    """Why the pair would not ride out the loss of its master now. Empty if it would."""
    mine, peer, status = s.brief, s.other, s.arbiter.status
    found = {}
    if not status:
        found["arbiter"] = "there is no status from the arbiter, so nobody could be named"
    elif status.manual:
        found["manual"] = "the arbiter is in manual mode"
    master, standby = (mine, peer) if s.arbiter.named else (peer, mine)
    letter = s.side.other if s.arbiter.named else s.side
    if status and status.faulty(letter):
        return found | {"standby": f"the arbiter does not hear side {letter}"}
    if status and status.faulty(letter.other):
        found["master"] = f"the arbiter does not hear side {letter.other}"
    if s.peer and not peer:
        found["peer"] = "the peer link is down, so the standby's state is not current"
    if peer and mine.on_own_port is None and peer.on_own_port is None:
        found["unchecked"] = "the standby has yet to check which arbiter port it is on"
    if master and Kind.WRONG_PORT in master.problems:
        found[Kind.WRONG_PORT] = master.problems[Kind.WRONG_PORT]
    if standby:
        found |= _unfitness(standby, master, letter)
    return found


def _unfitness(standby: Brief, master: Brief | None, letter: str) -> dict[str, str]:
    found = {
        problem.key: f"side {letter}: {problem.text}"
        for problem in from_keys(standby.problems)
        if problem.kind in _UNFIT
    }
    if not standby.live:
        found["unsynchronized"] = f"side {letter} has not synchronized"
    elif standby.collisions == UNFIT and not found:
        found["unfit"] = f"side {letter} reports itself unfit"
    if master and (lost := [name for name in standby.failed if name not in master.failed]):
        found["devices"] = f"side {letter} does not reach {', '.join(lost)}"
    return found


def switchover_obstacles(s: Standing) -> dict[str, str]:
    found = failover_obstacles(s)
    if s.brief.holding or (s.other and s.other.holding):
        found["hold"] = "the program is holding the master"
    elif s.arbiter.status and s.arbiter.status.locked:
        found["pause"] = "the arbiter is pausing: 20 s after a switch, 5 s after a hold"
    return found
