"""Whether a failover or a switchover would succeed now and, if not, why. Pure."""

from hotpair.health.brief import Brief
from hotpair.health.collisions import UNFIT
from hotpair.health.problem import Kind, Problem, from_keys
from hotpair.health.standing import Standing

# A standby with one of these could not take over, or not without a bump.
UNFITTING = (
    *(Kind.ARBITER_LOST, Kind.WRONG_PORT, Kind.PROGRAM_FAILED, Kind.CYCLE_MISMATCH),
    *(Kind.DEAF, Kind.PORT, Kind.STATE_LOSS),
)

# A state takes a cycle to be acknowledged, and a datagram or two may be lost on each way.
MOST_LAG_CYCLES, MOST_LAG_S = 5, 0.1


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
    elif status and s.master is None:
        found["master"] = "no side is master"
    if s.peer and not peer:
        found["peer"] = "the peer link is down, so the standby's state is not current"
    if peer and mine.on_own_port is None and peer.on_own_port is None:
        found["unchecked"] = "the standby has yet to check which arbiter port it is on"
    if master and Kind.WRONG_PORT in master.problems:
        found[Kind.WRONG_PORT] = master.problems[Kind.WRONG_PORT]
    if standby:
        found |= _unfitness(standby, master, letter)
    if master and standby and standby.live and (stale := _staleness(master, standby, s.cycle_s)):
        found["stale"] = f"side {letter}'s copy of the state {stale}"
    return found


def _staleness(master: Brief, standby: Brief, cycle_s: float) -> str:
    lag = master.revision - standby.revision
    both_name_turns = master.tenure and standby.tenure
    if master.leading and both_name_turns and master.tenure != standby.tenure:
        return "is from before this master's turn"
    if lag > MOST_LAG_CYCLES and lag * cycle_s > MOST_LAG_S:
        return f"is {lag * cycle_s:.1f} s behind: the peer link does not carry it fast enough"
    return ""


def failover_losses(obstacles: dict[str, str]) -> list[str]:
    """Those of the obstacles that would cost fields of the state, but not the failover."""
    return [text for key, text in obstacles.items() if key == Kind.STATE_LOSS]


def failover_unknowns(s: Standing) -> list[str]:
    """What a failover needs, and nothing short of one can show."""
    letter = s.side.other if s.arbiter.named else s.side
    unknown = []
    if not s.peer and s.arbiter.named:
        unknown.append(f"with no peer link, only side {letter} knows whether it could take over")
    for bus in s.buses:
        if not bus.standby_hears:
            unknown.append(f"whether side {letter} reaches bus {bus.name}: it may not connect")
        elif not bus.standby_sends:
            unknown.append(f"whether side {letter} can send on bus {bus.name}: it only listens")
    return unknown


def _is_worse_off(standby: Brief, master: Brief | None, problem: Problem) -> bool:
    """Some problems stand in the way only if the master is spared them."""
    if problem.kind is Kind.UNIT_FAILED:
        return not master or standby.failed_units > master.failed_units
    return problem.kind is Kind.NOISE and not (master and problem.key in master.problems)


def _unfitness(standby: Brief, master: Brief | None, letter: str) -> dict[str, str]:
    found = {
        problem.key: f"side {letter}: {problem.text}"
        for problem in from_keys(standby.problems)
        if problem.kind in UNFITTING or _is_worse_off(standby, master, problem)
    }
    if standby.awaits_arbiter:  # too early to be a problem, but it could not learn of its turn
        found.setdefault(Kind.ARBITER_LOST, f"side {letter} has yet to hear the arbiter")
    if not standby.live:
        found["unsynchronized"] = f"side {letter} has not synchronized"
    elif standby.collisions == UNFIT and not found:
        found["unfit"] = f"side {letter} reports itself unfit"
    elif not standby.steps and not found:
        found["idle"] = f"side {letter} is not running the program yet"
    elif standby.was_slow and not found:
        found["slow"] = f"side {letter}'s latest step did not fit into the cycle"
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
