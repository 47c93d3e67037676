"""What is rehearsed on an installed pair. Roles are the sides' at the start of each drill."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from hotpair.arbiter.frames import Side
from hotpair.drill.script import BRIEF, DETECTION, OUTVOTED, TAKEOVER, Gap
from hotpair.plant.plant import Plant


class View(NamedTuple):
    """What the listening side reports at one moment."""

    status: dict[str, Any]
    first: dict[str, Any]  # at the start of the drill

    def lamp(self, name: str) -> Any:
        """None while there is no status from the arbiter."""
        return (self.status["arbiter"] or {}).get(name)

    @property
    def old_master_lost(self) -> bool:
        return bool(self.lamp(f"faulty_{self.first['master'].lower()}"))

    @property
    def switched(self) -> bool:
        return bool(self.status["master"] == self.status["side"])

    @property
    def ready(self) -> bool:
        return bool(self.status["failover_ready"])


class Step(NamedTuple):
    text: str  # {master} and {standby} become letters
    shows: str  # what must then be seen
    seen: Callable[[View], object]
    writer: str
    gap: Gap = BRIEF
    by: str = "operator"  # or "switchover", which the drill orders, or "waiting"
    takes_s: tuple[float, float] | None = None  # from the sign of the step before
    needs: Callable[[View], object] = lambda _: True  # just before its sign, or it proves nothing


class LiveDrill(NamedTuple):
    name: str
    expects: str
    steps: tuple[Step, ...]
    guided: bool = True


MASTER, STANDBY = "master", "standby"
_TAKES_OVER = "The standby takes over with no bump."
_CARRIES_ON = "The master carries on."
_WHERE = "at {master} if this PC reaches {standby} through it"
_SWITCH = Step(
    "Switch over from {master} to {standby}",
    "{standby} is master",
    lambda v: v.switched,
    STANDBY,
    TAKEOVER,
    by="switchover",
)
_PULL_MASTER = Step(
    "Pull the arbiter cable of side {master}",
    "the arbiter marks {master} faulty and names {standby}",
    lambda v: v.old_master_lost and v.switched,
    STANDBY,
    TAKEOVER,
)


def _undo(text: str, writer: str) -> Step:
    return Step(text, "the pair is redundant", lambda v: v.ready, writer)


def _pause(writer: str) -> Step:
    text, shows = "Wait for the end of the pause", "status bit 2 falls after 20 s"
    return Step(
        text, shows, lambda v: v.lamp("locked") is False, writer, BRIEF, "waiting", (18, 22)
    )


def rehearsals(plant: Plant) -> list[LiveDrill]:
    peer = bool(plant.sides[Side.A].peers)
    return [
        LiveDrill("switch-over", _TAKES_OVER, (_SWITCH,), guided=False),
        LiveDrill("switch-back", _TAKES_OVER, (_SWITCH,), guided=False),
        *_cables(plant, peer),
        *_assumptions(peer),
    ]


def _pull_link(plant: Plant, index: int, undo: Step) -> LiveDrill:
    def named(view: View) -> bool:
        side = view.status["side"]
        here, _ = plant.peer_links(Side(side))[index]
        return view.ready and f"peer_link:{here}" in view.status["sides"][side]["problems"]

    text = f"Pull the cable of peer link {index + 1}, {_WHERE}"
    pull = Step(text, "that link is named, and the pair is still redundant", named, MASTER)
    back = undo._replace(shows="that link is up", seen=lambda v: v.ready and not named(v))
    return LiveDrill(f"pull-peer-link-{index + 1}", _CARRIES_ON, (pull, back))


def _cables(plant: Plant, peer: bool) -> Iterator[LiveDrill]:
    back = "Plug the cable back in"
    yield LiveDrill("pull-master-arbiter", _TAKES_OVER, (_PULL_MASTER, _undo(back, STANDBY)))
    text, shows = "Pull the arbiter cable of side {standby}", "{standby} misses the arbiter"
    pull = Step(text, shows, lambda v: not v.status["arbiter"], MASTER)
    yield LiveDrill("pull-standby-arbiter", _CARRIES_ON, (pull, _undo(back, MASTER)))
    if peer:
        links = len(plant.sides[Side.A].peers)
        cables = "the peer link's cable" if links == 1 else "the cable of every peer link"
        text = f"Pull {cables}, {_WHERE}"
        pull = Step(text, "the peer link is down", lambda v: not v.status["peer_link"], MASTER)
        yield LiveDrill("pull-peer", _CARRIES_ON, (pull, _undo(back, MASTER)))
        if links > 1:
            yield from (_pull_link(plant, index, _undo(back, MASTER)) for index in range(links))
    for bus in plant.dialects:
        text = f"Pull the cable of bus {bus} at side {{master}}, leaving the rest of the bus whole"
        pull = Step(text, "{standby} is master", lambda v: v.switched, STANDBY, DETECTION)
        expects = "The standby takes over, after a gap in which the loss is noticed."
        yield LiveDrill(f"pull-master-bus.{bus}", expects, (pull, _undo(back, STANDBY)))
    pull = _PULL_MASTER._replace(text="Cut the power of PC {master}, unless this runs on it")
    yield LiveDrill("power-master", _TAKES_OVER, (pull, _undo("Power it up again", STANDBY)))


def _assumptions(peer: bool) -> Iterator[LiveDrill]:
    """Where the UCR-2's manual is silent or unclear, and the unit itself can be asked."""
    paused = _SWITCH._replace(
        shows="the arbiter names {standby}, and sets status bit 2",
        seen=lambda v: v.switched and v.lamp("locked"),
    )
    expects = "A count of 255 causes a switch, and status bit 2 marks a pause of 20 s after it."
    yield LiveDrill("ucr-pause", expects, (paused, _pause(STANDBY)))
    pull = Step(
        "Within 15 s, pull the arbiter cable of side {standby}, the new master",
        "the arbiter names {master} during its pause",
        lambda v: v.status["master"] == v.first["master"],
        MASTER,
        OUTVOTED,
        needs=lambda v: v.lamp("locked") is not False,
    )
    if peer:
        steps = (paused, pull, _undo("Plug the cable back in", MASTER))
        yield LiveDrill("ucr-loss-in-pause", "Losing the master overrides the pause.", steps)
    change = Step(
        "Press the button that makes the backup block active",
        "the other block answers, and sets status bit 2",
        lambda v: v.lamp("locked") and v.lamp("right_block") != v.first["arbiter"]["right_block"],
        MASTER,
    )
    expects = "A change of block keeps the master, and is followed by a pause of 20 s."
    yield LiveDrill("ucr-block", expects, (change, _pause(MASTER)))
    if not peer:  # the rest would leave the plant with no master
        return
    manual = Step("Select manual mode", "the manual bit is set", lambda v: v.lamp("manual"), MASTER)
    pull = _PULL_MASTER._replace(
        shows="the arbiter marks {master} faulty, and still names it",
        seen=lambda v: v.old_master_lost and v.lamp("master") == v.first["master"],
        writer=MASTER,
        gap=BRIEF,
    )
    plug = Step("Plug it back in", "{master} is heard", lambda v: not v.old_master_lost, MASTER)
    choose = _SWITCH._replace(text="Press the master button of side {standby}", by="operator")
    expects = "In manual mode nothing switches by itself, and the buttons do."
    auto = _undo("Select automatic mode", STANDBY)
    yield LiveDrill("ucr-manual", expects, (manual, pull, plug, choose, auto))
    text = "Cut the arbiter's power, unless it switches the power of your outputs"
    off = Step(text, "it falls silent", lambda v: not v.status["arbiter"], MASTER)
    on = Step(
        "Power it up again",
        "it names A, with no pause",
        lambda v: v.lamp("master") == "A" and v.lamp("locked") is False,
        "A",
        TAKEOVER,
        needs=lambda v: not v.lamp("locked"),
    )
    expects = "The master carries on without the arbiter, which names A when its power returns."
    yield LiveDrill("ucr-power-up", expects, (off, on))
