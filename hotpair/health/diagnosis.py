"""What is wrong with a side, given how it stands. Pure."""

from collections.abc import Iterator

from hotpair.arbiter.link import PORT_CHECK_CYCLES
from hotpair.health.devices import field_problems
from hotpair.health.problem import Kind, Problem
from hotpair.health.standing import PeerStanding, Standing

STARTING_S = 5.0  # the arbiter is silent for 3 s after power-up
IDLE_S = 1.0
RIVAL_ALARM_S = 10.0
TWO_LEASES = 4  # cycles

_REJECTIONS = {
    "key": "its datagrams are damaged or carry another key; check the cable and the key file",
    "version": "it speaks another version of the peer protocol",
    "letter": "both sides were given one letter; check --side",
}


def diagnose(s: Standing) -> Iterator[Problem]:
    if s.program.failure:
        yield Problem(Kind.PROGRAM_FAILED, f"the program has failed: {s.program.failure}")
    if s.program.idle_s > IDLE_S + TWO_LEASES * s.cycle_s:
        awaited = "the devices to be read" if s.brief.live else "the other side, or the devices"
        text = f"side {s.side} is master, and does not run the program yet: it waits for {awaited}"
        yield Problem(Kind.IDLE, text)
    for unit, text in s.program.failed_units.items():
        what = f"the unit {unit}" if unit else "the program's own step"
        yield Problem(Kind.UNIT_FAILED, f"{what} has failed: {text}", unit)
    if s.now - s.rival_heard_at < RIVAL_ALARM_S:
        text = "another master was heard on a bus; writing stops while it goes on"
        yield Problem(Kind.RIVAL, text)
    yield from _wiring_problems(s)
    yield from _arbiter_problems(s)
    if s.peer:
        yield from _peer_problems(s, s.peer)
    yield from _mismatches(s)
    if s.program.storage_problem:
        yield Problem(Kind.RETAINED, f"the state cannot be stored: {s.program.storage_problem}")
    if s.program.origin:
        yield Problem(Kind.STATE_ORIGIN, s.program.origin)
    if s.recording and s.recording.problem:
        yield Problem(Kind.RECORDING, s.recording.problem)
    yield from s.notices
    yield from field_problems(s.buses, s.silences.items(), s.devices)


def _has_started(s: Standing) -> bool:
    return s.now - s.identity.started_at > STARTING_S + PORT_CHECK_CYCLES * s.cycle_s


def _wiring_problems(s: Standing) -> Iterator[Problem]:
    if s.arbiter.barred:
        yield Problem(
            Kind.WRONG_PORT,
            f"side {s.side} is on the arbiter's port {s.side.other}: the cables are "
            "swapped, or both sides were given one letter. It will not write",
        )
    elif s.brief.on_own_port is False:
        text = f"the arbiter cables are swapped: side {s.side} is on port {s.side.other}"
        yield Problem(Kind.WRONG_PORT, text)


def _arbiter_problems(s: Standing) -> Iterator[Problem]:
    arbiter, other, lag_s = s.arbiter, s.side.other, TWO_LEASES * s.cycle_s
    if (status := arbiter.status) is None:
        if arbiter.ever_heard or _has_started(s):
            why = f" ({arbiter.port}: {arbiter.port_problem})" if arbiter.port_problem else ""
            yield Problem(Kind.ARBITER_LOST, f"no status from the arbiter{why}")
        return
    if status.manual:
        yield Problem(Kind.MANUAL, "the arbiter is in manual mode: nothing switches by itself")
    excused = s.now - arbiter.other_checked_at <= lag_s  # statuses lag behind a check
    if status.faulty(other) and not excused:
        yield Problem(Kind.OTHER_LOST, f"the arbiter does not hear side {other}")
    if status.faulty(s.side) and arbiter.unheard_s > lag_s and not s.giving_way:
        why = "its cycles are too slow" if s.is_overrunning else "a cut or swapped cable"
        text = f"the arbiter does not hear side {s.side}: {why}"
        yield Problem(Kind.UNHEARD, text)


def _peer_problems(s: Standing, peer: PeerStanding) -> Iterator[Problem]:
    if not peer.brief and (peer.ever_heard or _has_started(s)):
        reason, at = peer.last_rejection
        why = _REJECTIONS.get(reason) if s.now - at < STARTING_S else None
        yield Problem(Kind.PEER_LOST, f"the peer link is down{f': {why}' if why else ''}")
    for link in peer.links:
        if link.problem:
            text = f"cannot listen for the other side on {link.address}: {link.problem}"
            yield Problem(Kind.ADDRESS, text, link.address)
        elif peer.brief and not link.up:
            text = f"nothing arrives on the peer link at {link.address}; another carries on"
            yield Problem(Kind.PEER_LINK, text, link.address)


def _mismatches(s: Standing) -> Iterator[Problem]:
    other_ms = s.other.cycle_ms if s.other else round(s.arbiter.other_cycle_s * 1000, -1)
    if other_ms and other_ms != s.brief.cycle_ms:
        text = f"unequal cycle times: {s.brief.cycle_ms} ms here, about {other_ms:g} ms there"
        yield Problem(Kind.CYCLE_MISMATCH, text)
    if s.other and s.other.program != s.brief.program:
        text = "the two sides run different programs or device settings"
        yield Problem(Kind.PROGRAM_MISMATCH, text)
    if s.program.losses and s.brief.live:
        yield Problem(Kind.STATE_LOSS, "state would not carry over: " + "; ".join(s.program.losses))
