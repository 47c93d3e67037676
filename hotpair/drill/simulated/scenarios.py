"""The catalogue of drills, and those in which the pair itself fails."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from operator import methodcaller as do
from signal import SIGKILL, SIGSTOP
from typing import Protocol, TypeVar

from hotpair.arbiter.frames import Side
from hotpair.drill.script import (
    BRIEF,
    DETECTION,
    HAND_OVER,
    OUTVOTED,
    POWER_UP,
    TAKEOVER,
    Act,
    Gap,
    Scenario,
)
from hotpair.drill.simulated import plant_faults
from hotpair.drill.simulated.acts import (
    ARBITER,
    CARRIES_ON,
    MASTER,
    NO_MASTER,
    STANDBY,
    TAKES_OVER,
    kill,
    mend,
    power_off,
    restart,
)
from hotpair.errors import Refused, suggest
from hotpair.plant.plant import Plant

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
    links = len(plant.sides[Side.A].peers)
    peer = links > 0
    return [
        *_processes(peer),
        *plant_faults.programs(plant),
        *plant_faults.units(plant),
        *_wires(plant, peer),
        *_peer_links(links),
        *_arbiter(peer),
        *_second_faults(peer),
        *plant_faults.devices(plant),
        *_installation(peer),
    ]


def _crash() -> Act:
    """Of a master with a peer link, whose companion hands over."""
    return kill(MASTER, STANDBY, HAND_OVER)._replace(deeds=(do("crash_master"),))


def _processes(peer: bool) -> Iterator[Scenario]:
    lost = ("other_lost",)
    for role, writer, gap, outcome in (
        (MASTER, STANDBY, TAKEOVER, TAKES_OVER),
        (STANDBY, MASTER, BRIEF, CARRIES_ON),
    ):
        back = restart(role, writer)
        expects = f"{outcome}; the lost side returns as standby."
        if role == MASTER and peer:
            at_once = f"{outcome}, and at once: the dead process's companion hands over."
            yield Scenario("kill-master", at_once, (_crash(), back))
        else:
            yield Scenario(f"kill-{role}", expects, (kill(role, writer, gap), back))
        yield Scenario(f"power-{role}", expects, (power_off(role, writer, gap), back))
        stop = Act(f"Stop the {role} with SIGTERM", (do("stop", role),), writer, gap, lost)
        yield Scenario(f"stop-{role}", f"{outcome}; the stopped side exits cleanly.", (stop, back))
        freeze = Act(f"Freeze the {role}", (do("send", SIGSTOP, role),), writer, gap, lost)
        resume = Act("Let it resume", (do("resume", role),), writer)
        expects = f"{outcome}; on resuming, the frozen side writes nothing."
        yield Scenario(f"freeze-{role}", expects, (freeze, resume))
    expects = f"{TAKES_OVER}, and does not give the command again."
    for name, fault in (("kill", kill(MASTER, STANDBY)), ("power", power_off(MASTER, STANDBY))):
        text = f"{fault.text} as a device takes a one-shot command"
        fault = fault._replace(text=text, deeds=(do("end_at_next_command", name == "power"),))
        acts = (fault, restart(MASTER, STANDBY))
        yield Scenario(f"{name}-master-mid-command", expects, acts, at_once=True)
    both = (MASTER, STANDBY)
    yield Scenario(
        "restart-both",
        f"{NO_MASTER} until one is back. It resumes from the stored state, repeating no command.",
        (
            Act("Cut the power of both PCs", (do("cut_power", *both),), "nobody", lasts_s=0),
            Act("Start both again", (do("start", *both),), "either", POWER_UP),
        ),
        reacts=True,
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
            yield Scenario(f"{how}-{wire.replace('>', '-to-')}", expects, (fault, mend(writer)))


def _peer_links(count: int) -> Iterator[Scenario]:
    if count < 2:
        return
    cuts = [
        Act(f"Cut peer link {n + 1}", (do("cut_peer_link", n),), MASTER, BRIEF, ("peer_link",))
        for n in range(count)
    ]
    ready = Act("See that the pair is still redundant", (do("check_ready"),), MASTER, lasts_s=0)
    for number, cut in enumerate(cuts, 1):
        acts = (cut, ready, _crash(), restart(MASTER, STANDBY), mend(STANDBY))
        expects = "It is named and costs nothing: a crash of the master then causes no bump."
        yield Scenario(f"cut-peer-link-{number}", expects, acts)
    in_turn = (*cuts[:-1], cuts[-1]._replace(names=("peer_lost",)), mend(MASTER))
    yield Scenario("cut-peer-links", f"{CARRIES_ON}. The loss of each is named.", in_turn)


def _arbiter(peer: bool) -> Iterator[Scenario]:
    # With no peer link, nothing but the arbiter renews a lease.
    writer, gap = (MASTER, BRIEF) if peer else ("nobody", POWER_UP)
    outcome = f"{CARRIES_ON}, on its standby's grants" if peer else f"{NO_MASTER} until it is back"
    killed = kill(ARBITER, writer, BRIEF, "arbiter_lost")
    yield Scenario("kill-arbiter", f"{outcome}.", (killed, restart(ARBITER, MASTER, gap)), not peer)
    yield Scenario("restart-arbiter", f"{outcome}.", (restart(ARBITER, MASTER, gap),), not peer)
    deeds = (do("power_cycle_arbiter"), do("await_redundancy"))
    yield Scenario(
        "restart-arbiter-forgetful",
        "Like a UCR-2 after a power cut, the arbiter names A; B hands over if it was master.",
        (
            kill(MASTER, STANDBY),
            restart(MASTER, STANDBY),
            Act("Restart the arbiter with no memory", deeds, "A", TAKEOVER if peer else gap),
        ),
        reacts=not peer,
    )
    manual = Act("Press `manual`", (do("press", "manual"),), MASTER, BRIEF, ("manual",), 0)
    choose = Act("Choose the standby", (do("press", "master", STANDBY),), STANDBY, TAKEOVER)
    auto = Act("Press `auto`", (do("press", "auto"),), STANDBY)
    expects = "Manual mode is named, and the button changes the master with no bump."
    yield Scenario("manual-switch", expects, (manual, choose, auto))
    killed = kill(MASTER, "nobody", BRIEF)._replace(lasts_s=0)
    back = Act("Press `auto`, and start it again", (*auto.deeds, do("start", MASTER)), STANDBY)
    expects = f"{NO_MASTER} until the operator chooses the standby: manual mode never switches."
    yield Scenario("manual-kill-master", expects, (manual, killed, choose, back), reacts=True)
    change = Act("Make the backup block active", (do("press", "active"),), MASTER)
    locked = Act("See that the arbiter pauses", (do("require_lock"),), MASTER, lasts_s=0)
    yield Scenario("change-block", f"{CARRIES_ON}.", (change, locked))


def _second_faults(peer: bool) -> Iterator[Scenario]:
    first = (kill(MASTER, STANDBY), restart(MASTER, STANDBY)._replace(lasts_s=0))
    for name, text, deed in (
        ("kill", "Kill the new master's process", do("send", SIGKILL, STANDBY)),
        ("power", "Cut the power of the new master's PC", do("cut_power", STANDBY)),
        ("stop", "Stop the new master", do("stop", STANDBY)),
    ):
        second = Act(f"{text} inside the pause", (do("require_lock"), deed), MASTER, TAKEOVER)
        back = restart(STANDBY, MASTER)._replace(text="Start it again")
        expects = "The first side takes over again, although the arbiter's 20 s pause is not over."
        yield Scenario(f"{name}-in-pause", expects, (*first, second, back))
    hold = Act("Have the program hold the master", (do("sabotage", "hold", MASTER),), MASTER)
    for name, fault in (("kill", kill(MASTER, STANDBY)), ("power", power_off(MASTER, STANDBY))):
        fault = fault._replace(deeds=(do("require_lock"), *fault.deeds))
        acts = (hold._replace(lasts_s=0), fault, restart(MASTER, STANDBY))
        expects = f"{TAKES_OVER}, despite the hold."
        yield Scenario(f"{name}-under-inhibit", expects, acts, sabotaged=True)
    if not peer:
        return
    cut = do("spoil", "cut", *_ARBITER_CABLES[:2], *_PEER_CABLE)
    text = "Cut the master off from the arbiter and its peer"
    acts2 = (Act(text, (cut,), STANDBY, TAKEOVER, ("arbiter_lost",)), mend(STANDBY))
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


def _installation(peer: bool) -> Iterator[Scenario]:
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
        (Act(text, (wrong,), MASTER, BRIEF, ("wrong_port",), 3.0), restart(STANDBY, MASTER)),
    )
