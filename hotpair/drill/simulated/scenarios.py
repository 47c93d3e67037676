"""Every drill, and what it expects. Wires, buses and devices come from the plant."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from operator import methodcaller as do
from signal import SIGKILL, SIGSTOP
from typing import Protocol, TypeVar

from hotpair.arbiter.frames import Side
from hotpair.drill.script import BRIEF, DETECTION, OUTVOTED, POWER_UP, TAKEOVER, Act, Gap, Scenario
from hotpair.errors import Refused, suggest
from hotpair.plant.plant import Plant

MASTER, STANDBY, ARBITER = "master", "standby", "arbiter"
TAKES_OVER = "The standby takes over with no bump"
CARRIES_ON = "The master carries on"
NO_MASTER = "No side writes"
MID_COMMAND = "kill-master-mid-command"
_ARBITER_CABLES = tuple(w for r in (MASTER, STANDBY) for w in (f"{r}>arbiter", f"arbiter>{r}"))
_PEER_CABLE = ("master>standby", "standby>master")


class Named(Protocol):
    @property
    def name(self) -> str: ...


N = TypeVar("N", bound=Named)


def select(known: Sequence[N], patterns: Sequence[str]) -> list[N]:
    """Those that match any pattern, such as `cut-*`; with no pattern, all."""
    names = [each.name.lower() for each in known]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern.lower()) for name in names):
            raise Refused(f"there is no drill {pattern!r}; {suggest(pattern, names)}")
    wanted = [pattern.lower() for pattern in patterns] or ["*"]
    return [each for each in known if any(fnmatchcase(each.name.lower(), p) for p in wanted)]


def catalogue(plant: Plant) -> list[Scenario]:
    peer = plant.sides[Side.A].peer is not None
    groups = (_processes(), _programs(), _wires(plant, peer), _arbiter(peer), _second_faults(peer))
    return [scenario for group in (*groups, _installation(plant, peer)) for scenario in group]


def _kill(role: str, writer: str, gap: Gap = TAKEOVER, names: str = "other_lost") -> Act:
    return Act(f"Kill the {role}", (do("send", SIGKILL, role),), writer, gap, (names,))


def _restart(role: str, writer: str, gap: Gap = BRIEF) -> Act:
    return Act(f"Start the {role} again", (do("start", role), do("await_redundancy")), writer, gap)


def _mend(writer: str, gap: Gap = BRIEF) -> Act:
    return Act("Mend it", (do("mend"),), writer, gap)


def _processes() -> Iterator[Scenario]:
    lost = ("other_lost",)
    for role, writer, gap, outcome in (
        (MASTER, STANDBY, TAKEOVER, TAKES_OVER),
        (STANDBY, MASTER, BRIEF, CARRIES_ON),
    ):
        back = _restart(role, writer)
        expects = f"{outcome}; the lost side returns as standby."
        yield Scenario(f"kill-{role}", expects, (_kill(role, writer, gap), back))
        stop = Act(f"Stop the {role} with SIGTERM", (do("stop", role),), writer, gap, lost)
        yield Scenario(f"stop-{role}", f"{outcome}; the stopped side exits cleanly.", (stop, back))
        freeze = Act(f"Freeze the {role}", (do("send", SIGSTOP, role),), writer, gap, lost)
        resume = Act("Let it resume", (do("resume", role),), writer)
        expects = f"{outcome}; on resuming, the frozen side writes nothing."
        yield Scenario(f"freeze-{role}", expects, (freeze, resume))
    text = "Kill the master as a device takes a one-shot command"
    kill = Act(text, (do("kill_at_next_command"),), STANDBY, TAKEOVER, lost)
    expects = f"{TAKES_OVER}, and does not give the command again."
    yield Scenario(MID_COMMAND, expects, (kill, _restart(MASTER, STANDBY)), at_once=True)
    both = (MASTER, STANDBY)
    yield Scenario(
        "restart-both",
        f"{NO_MASTER} until one is back. It resumes from the stored state, repeating no command.",
        (
            Act("Kill both sides", (do("send", SIGKILL, *both),), "nobody", lasts_s=0),
            Act("Start both again", (do("start", *both),), "either", POWER_UP),
        ),
        reacts=True,
    )


def _programs() -> Iterator[Scenario]:
    failed = ("program_failed",)
    for role, writer, gap, outcome in (
        (MASTER, STANDBY, TAKEOVER, TAKES_OVER),
        (STANDBY, MASTER, BRIEF, CARRIES_ON),
    ):
        for order, repair in (
            ("hang", _restart(role, writer)),
            ("raise", Act("Let it work again", (do("sabotage", "", role),), writer)),
        ):
            text = f"Make the {role}'s program {order}"
            fault = Act(text, (do("sabotage", order, role),), writer, gap, failed)
            expects = f"{outcome}, and the failed program is named."
            yield Scenario(f"{order}-{role}", expects, (fault, repair), sabotaged=True)
    deeds = (do("sabotage", "raise", STANDBY, MASTER), do("check_fallbacks"))
    yield Scenario(
        "raise-both",
        "One side keeps the buses, and sets each device to its fallback.",
        (
            Act("Make both programs raise", deeds, "either", TAKEOVER, failed),
            Act("Let them work again", (do("sabotage", "", MASTER, STANDBY),), "either", TAKEOVER),
        ),
        reacts=True,
        sabotaged=True,
    )


def _wires(plant: Plant, peer: bool) -> Iterator[Scenario]:
    wires: list[tuple[str, str, Gap, tuple[str, ...]]] = [
        ("master>arbiter", STANDBY, TAKEOVER, ("unheard",)),
        ("arbiter>master", STANDBY, TAKEOVER if peer else OUTVOTED, ("arbiter_lost",)),
        ("standby>arbiter", MASTER, BRIEF, ("unheard",)),
        ("arbiter>standby", MASTER, BRIEF, ("arbiter_lost",)),
        *((wire, MASTER, BRIEF, ("peer_lost",)) for wire in _PEER_CABLE if peer),
    ]
    for bus, dialect in plant.dialects.items():
        # A standby can tell only of a wire that it uses, and on a shared line it never sends.
        deaf = () if dialect.settings.single_client else (f"deaf:{bus}", "device")
        mute = () if dialect.shared else deaf
        wires += [
            (f"master>bus.{bus}", STANDBY, DETECTION, mute),
            (f"bus.{bus}>master", STANDBY, DETECTION, deaf),
            (f"standby>bus.{bus}", MASTER, BRIEF, mute),
            (f"bus.{bus}>standby", MASTER, BRIEF, deaf),
        ]
    for how in ("cut", "garble"):
        for wire, writer, gap, names in wires:
            text = f"{how.capitalize()} the wire from {wire.replace('>', ' to ')}"
            lasts_s = 3.0 if "bus." in wire else 1.5
            fault = Act(text, (do("spoil", how, wire),), writer, gap, names, lasts_s)
            expects = TAKES_OVER if writer == STANDBY else CARRIES_ON
            expects += ", after a gap in which the loss is noticed" * (gap == DETECTION)
            expects += ". The fault is named." if names else ". A standby cannot see this fault."
            yield Scenario(f"{how}-{wire.replace('>', '-to-')}", expects, (fault, _mend(writer)))


def _arbiter(peer: bool) -> Iterator[Scenario]:
    # With no peer link, nothing but the arbiter renews a lease.
    writer, gap = (MASTER, BRIEF) if peer else ("nobody", POWER_UP)
    outcome = f"{CARRIES_ON}, on its standby's grants" if peer else f"{NO_MASTER} until it is back"
    kill = _kill(ARBITER, writer, BRIEF, "arbiter_lost")
    yield Scenario("kill-arbiter", f"{outcome}.", (kill, _restart(ARBITER, MASTER, gap)), not peer)
    yield Scenario("restart-arbiter", f"{outcome}.", (_restart(ARBITER, MASTER, gap),), not peer)
    deeds = (do("power_cycle_arbiter"), do("await_redundancy"))
    yield Scenario(
        "restart-arbiter-forgetful",
        "Like a UCR-2 after a power cut, the arbiter names A; B hands over if it was master.",
        (
            _kill(MASTER, STANDBY),
            _restart(MASTER, STANDBY),
            Act("Restart the arbiter with no memory", deeds, "A", TAKEOVER if peer else gap),
        ),
        reacts=not peer,
    )
    manual = Act("Press `manual`", (do("press", "manual"),), MASTER, BRIEF, ("manual",), 0)
    choose = Act("Choose the standby", (do("press", "master", STANDBY),), STANDBY, TAKEOVER)
    auto = Act("Press `auto`", (do("press", "auto"),), STANDBY)
    expects = "Manual mode is named, and the button changes the master with no bump."
    yield Scenario("manual-switch", expects, (manual, choose, auto))
    kill = _kill(MASTER, "nobody", BRIEF)._replace(lasts_s=0)
    back = Act("Press `auto`, and start it again", (*auto.deeds, do("start", MASTER)), STANDBY)
    expects = f"{NO_MASTER} until the operator chooses the standby: manual mode never switches."
    yield Scenario("manual-kill-master", expects, (manual, kill, choose, back), reacts=True)
    change = Act("Make the backup block active", (do("press", "active"),), MASTER)
    locked = Act("See that the arbiter pauses", (do("require_lock"),), MASTER, lasts_s=0)
    yield Scenario("change-block", f"{CARRIES_ON}.", (change, locked))


def _second_faults(peer: bool) -> Iterator[Scenario]:
    first = (_kill(MASTER, STANDBY), _restart(MASTER, STANDBY)._replace(lasts_s=0))
    for name, text, deed in (
        ("kill", "Kill the new master", do("send", SIGKILL, STANDBY)),
        ("stop", "Stop the new master", do("stop", STANDBY)),
    ):
        second = Act(f"{text} inside the pause", (do("require_lock"), deed), MASTER, TAKEOVER)
        back = _restart(STANDBY, MASTER)._replace(text="Start it again")
        expects = "The first side takes over again, although the arbiter's 20 s pause is not over."
        yield Scenario(f"{name}-in-pause", expects, (*first, second, back))
    hold = Act("Have the program hold the master", (do("sabotage", "hold", MASTER),), MASTER)
    kill = _kill(MASTER, STANDBY)
    kill = kill._replace(deeds=(do("require_lock"), *kill.deeds))
    acts = (hold._replace(lasts_s=0), kill, _restart(MASTER, STANDBY))
    yield Scenario("kill-under-inhibit", f"{TAKES_OVER}, despite the hold.", acts, sabotaged=True)
    if not peer:
        return
    cut = do("spoil", "cut", *_ARBITER_CABLES[:2], *_PEER_CABLE)
    text = "Cut the master off from the arbiter and its peer"
    acts2 = (Act(text, (cut,), STANDBY, TAKEOVER, ("arbiter_lost",)), _mend(STANDBY))
    yield Scenario("isolate-master", f"{TAKES_OVER}; the old master stops unbidden.", acts2)
    deeds = (do("send", SIGKILL, ARBITER), do("spoil", "cut", *_PEER_CABLE))
    yield Scenario(
        "lose-arbiter-and-peer",
        f"{NO_MASTER} until the arbiter is back: neither can know that the other is silent.",
        (
            Act(
                "Kill the arbiter and cut the peer link", deeds, "nobody", BRIEF, ("peer_lost",), 0
            ),
            Act("Mend both", (do("mend"), do("start", ARBITER)), "either", POWER_UP),
        ),
        reacts=True,
    )


def _installation(plant: Plant, peer: bool) -> Iterator[Scenario]:
    for name in plant.drivers:
        deeds = (do("kill_device", name),)
        fault = Act(f"Let {name} fall silent", deeds, MASTER, DETECTION, (f"device:{name}",), 3.0)
        expects = f"{CARRIES_ON}, since the standby would do no better. The device is named."
        yield Scenario(f"dead-{name}", expects, (fault, _mend(MASTER, DETECTION)), reacts=True)
    if peer:  # without one, a standby cannot fall silent to learn its port while the master runs
        cut = (do("spoil", "cut", *_ARBITER_CABLES),)
        unplug = Act("Unplug both arbiter cables", cut, "either", BRIEF, ("arbiter_lost",))
        swap = Act("Plug them in swapped", (do("replug", True),), "either", TAKEOVER)
        right = Act("Plug them in rightly", (do("replug", False),), "either", TAKEOVER, lasts_s=3)
        # The arbiter may name either side first. The silence that reveals the swap then falls on
        # the master's port, which costs one more change.
        acts = (unplug, swap._replace(names=("wrong_port",), changes=2), unplug, right)
        yield Scenario("swap-arbiter-cables", "One side goes on writing. The swap is named.", acts)
    text, wrong = "Restart the standby with the master's letter", do("start_with_masters_letter")
    yield Scenario(
        "one-letter",
        f"{CARRIES_ON}. The other side writes nothing, and names the mistake.",
        (Act(text, (wrong,), MASTER, BRIEF, ("wrong_port",), 3.0), _restart(STANDBY, MASTER)),
    )
