"""`hotpair status` and `hotpair users`: what both sides say, taken together."""

import argparse
import json
from collections.abc import Iterator

from hotpair.cli.arguments import Commands
from hotpair.cli.sides import Document, add_query, by_preference, clients, say

READY, NOT_REDUNDANT, NO_MASTER, NO_ANSWER = 0, 1, 3, 4
_FINDINGS = ("failover_obstacles", "failover_losses", "failover_unknowns", "switchover_obstacles")


def register(commands: Commands) -> None:
    add_query(commands, "status", "show both sides, and whether a failover would succeed", _status)
    add_query(commands, "users", "list the users, and whether each side has them in force", _users)


def _status(args: argparse.Namespace) -> int:
    from hotpair.panel.client import Unreachable

    try:
        status = merged([status for _, status in by_preference(clients(args))])
    except Unreachable as error:
        say(json.dumps({"error": str(error)}) if args.json else str(error))
        return NO_ANSWER
    say(*([json.dumps(status)] if args.json else describe(status)))
    if not status["master"]:
        return NO_MASTER
    return READY if status["failover_ready"] else NOT_REDUNDANT


def merged(statuses: list[Document]) -> Document:
    """Each side is believed about itself, and "ready" takes the word of all that answer."""
    status = dict(statuses[0])
    status["sides"] = status["sides"] | {s["side"]: s["sides"][s["side"]] for s in statuses}
    for key in _FINDINGS:  # a side of release 0.1.0 lacks some
        status[key] = list(dict.fromkeys(text for s in statuses for text in s.get(key, ())))
    masters = [s["side"] for s in statuses if s["master"] == s["side"]]
    if len(statuses) > 1:
        status["master"] = masters[0] if masters else None
    if len(masters) > 1:
        status["failover_obstacles"].append("both sides said that they are master; ask again")
    elif not status["master"]:
        status["failover_obstacles"].append("no side is master")
    all_ready = all(s["failover_ready"] for s in statuses)
    status["failover_ready"] = all_ready and not status["failover_obstacles"]
    status["access_warnings"] = list(_access_warnings(statuses))
    return status


def _access_warnings(statuses: list[Document]) -> Iterator[str]:
    rules = {s["side"]: s["access"] for s in statuses if "access" in s}
    yield from (f"side {side}: {r['problem']}" for side, r in rules.items() if r["problem"])
    if len({r["users"] for r in rules.values()}) > 1:
        yield "the sides have different users; give both PCs the same plant.toml"


def describe(status: Document) -> Iterator[str]:
    master = status["master"]
    yield f"{status['plant']}: " + (f"{master} is master" if master else "NO MASTER")
    for letter, side in status["sides"].items():
        if side is None:
            yield f"side {letter}    not heard"
            continue
        role = side["role"] + (", holding" if side["holding"] else "")
        yield f"side {letter}    {role}, {side['collisions']} collisions, program {side['program']}"
        yield from (f"  ! {text}" for text in side["problems"].values())
    if arbiter := status["arbiter"]:
        mode = "MANUAL" if arbiter["manual"] else "automatic"
        yield f"arbiter   {mode}{', switching is locked' if arbiter['locked'] else ''}"
    else:
        yield "arbiter   not heard"
    for link in status.get("peer_links", ()):
        yield f"peer link {link['address']} {'is up' if link['up'] else 'is DOWN'}"
    yield from (f"users     {text}" for text in status["access_warnings"])
    yield from (f"forced    {name} = {json.dumps(v)}" for name, v in status["forces"].items())
    yield from _failover(status)


def _failover(status: Document) -> Iterator[str]:
    losses, unknowns = status["failover_losses"], status["failover_unknowns"]
    obstacles = [text for text in status["failover_obstacles"] if text not in losses]
    if status["failover_ready"]:
        yield "failover  would succeed" + (", as far as can be known" if unknowns else "")
    elif losses and not obstacles:
        yield "failover  would work, but WOULD LOSE these fields"
    else:
        yield "failover  WOULD FAIL"
    yield from (f"  - {text}" for text in obstacles + losses)
    yield from (f"  ? {text}" for text in unknowns)


def _users(args: argparse.Namespace) -> int:
    from hotpair.errors import Refused
    from hotpair.panel.access import users_fingerprint
    from hotpair.plant.site import Site

    table = Site(args.config).table
    wanted, verdicts = users_fingerprint(table.user, table.access), {}
    for letter, client in zip(args.side or "AB", clients(args), strict=True):
        try:
            found = client.get("/api/status").get("access", {})
        except Refused as error:
            verdicts[letter] = f"NOT KNOWN: {error}"
            continue
        why = found.get("problem") or "that PC's plant.toml has other users"
        verdicts[letter] = "in force" if found.get("users") == wanted else f"NOT IN FORCE: {why}"
    roles = {name: user.role for name, user in table.user.items()}
    if args.json:
        rules = {"read": table.access.read, "shared_token": table.access.shared_token}
        say(json.dumps({"users": roles, **rules, "sides": verdicts}))
    else:
        say(
            *(f"{name:<24} {role}" for name, role in roles.items()),
            f"The shared token is {'on' if table.access.shared_token else 'off'}. "
            f"Reading needs {'a' if table.access.read == 'token' else 'no'} token.",
            *(f"side {letter}    {verdict}" for letter, verdict in verdicts.items()),
        )
    return 0 if set(verdicts.values()) == {"in force"} else 1
