"""This side's copy of the pair's state: where it came from, and when another replaces it."""

import math
from collections import deque

from msgspec import Raw
from msgspec.structs import replace

from hotpair.controller import history
from hotpair.controller.history import Lineage, in_words
from hotpair.controller.messages import Receipt, Snapshot
from hotpair.controller.retained import SET_ASIDE, Retained
from hotpair.health.brief import Brief
from hotpair.health.journal import Journal
from hotpair.host.machine import Host
from hotpair.plant.plant import Plant
from hotpair.program.runner import Runner

RECEIPTS_KEPT = 48
NOTABLY_NEWER_S = 3.0  # two checkpoints of one history can differ by less
UNKNOWN_OUTAGE_S = 30 * 86_400.0  # what a program is told of an outage that cannot be measured


def _lineage(state: Snapshot) -> Lineage:
    return Lineage(
        state.turn, state.tenure, state.revision, state.changes, state.forked_at, state.earlier
    )


class Replica:
    def __init__(
        self, plant: Plant, host: Host, runner: Runner, retained: Retained, journal: Journal
    ) -> None:
        self.lineage = Lineage()
        self.receipts: deque[Receipt] = deque(maxlen=RECEIPTS_KEPT)
        self.losses: list[str] = []  # what the master's state has that this program cannot hold
        self.adopted_at = -math.inf
        self._plant = plant
        self._host = host
        self._runner = runner
        self._retained = retained
        self._journal = journal
        self._wall_time = host.wall_time()
        self._current_at = host.now()  # when this was the pair's state; -inf if that is unknown
        self._released: list[str] | None = None  # forces, once the copy has grown old
        # These two stand until an operator's next change, over restarts too.
        self._doubt = ""  # about the pair's history; it travels with the state
        self.set_aside = ""  # about this side's
        self._load()

    @property
    def revision(self) -> int:
        return self.lineage.revision

    @property
    def changes(self) -> int:
        return self.lineage.changes

    @property
    def warning(self) -> str:
        unshared = "" if self.set_aside in self._doubt else self.set_aside
        return "; ".join(filter(None, (unshared, self._doubt)))

    def _load(self) -> None:
        if state := self._retained.load():
            age_s = history.age_s(state.wall_time, self._host.wall_time())
            self._take(replace(state, age_s=age_s), cold=True)
            self.set_aside = state.set_aside
            age = "of unknown age" if age_s is None else f"{age_s:.0f} s old"
            self._journal.record("state", f"retained state loaded, {age}")
        if damage := "; ".join(self._retained.damage):
            self._cast_doubt(
                f"{damage}; {'the other copy is used' if state else 'no copy is left'}"
            )
        elif not state:
            self._start_afresh()
        if state and self.losses:
            self._retained.set_aside(state)
            self._cast_doubt(f"retained state lost: {'; '.join(self.losses)}; kept as {SET_ASIDE}")

    def _start_afresh(self) -> None:
        roles = (event.text for event in self._journal.events if event.kind == "role")
        text = f"side {self._journal.side} found no retained state"
        if any(role.startswith(("master", "standby")) for role in roles):
            self._cast_doubt(f"{text}, though it has run before: the program's defaults are used")
        else:
            self._journal.record("state", text)

    def _cast_doubt(self, text: str) -> None:
        self._doubt = "; ".join(filter(None, (text, self._doubt)))[:1000]
        self._journal.record("state", text)

    # As master

    def begin_turn(self, highest_heard: int, now: float) -> None:
        self.grow_old(now)
        if self._released is not None:
            self._cast_doubt(_old_copy(now - self._current_at, self._released))
        self.losses = []
        tenure = int.from_bytes(self._host.random_bytes(7))
        self.lineage.begin_turn(tenure, highest_heard, self._host.wall_time())

    def lead(self, now: float) -> None:
        """This cycle is run as master."""
        self.lineage.revision += 1
        self.stay_current(now)

    def stay_current(self, now: float) -> None:
        self._current_at, self._wall_time, self._released = now, self._host.wall_time(), None

    def share_doubt(self, text: str) -> None:
        """Put the standby's loss into the pair's state, so that it outlasts the standby."""
        if text not in self._doubt:
            self._cast_doubt(text)

    def count_change(self, routine: bool = False) -> None:
        self.lineage.changes += 1
        if not routine:
            self._doubt = self.set_aside = ""

    # Otherwise

    def grow_old(self, now: float) -> None:
        """An old copy is not a running plant: whoever forced a point may long have released it."""
        is_old = now - self._current_at > self._plant.table.long_outage_s
        if is_old and self._released is None and self.revision:
            images = {name: device.image for name, device in self._runner.devices.items()}
            self._released = [f"{name}.{p}" for name, i in images.items() for p in i.forces]
            for device in self._runner.devices.values():
                device.image.forces.clear()

    def adopt(self, state: Snapshot, sender: Brief, live: bool, now: float) -> None:
        if not live and sender.live:
            self._journal.record("state", "synchronized with the other side")
        if state.changes > self.changes and live:
            for receipt in state.receipts:
                if receipt.accepted and receipt.change > self.changes:
                    self._journal.record("operator", receipt.text)
                    self.set_aside = self.set_aside if receipt.routine else ""
        self._keep_what_would_be_lost(state, sender.live)
        if not sender.live and sender.speaks == 1:  # it does not say how old its copy is
            state = replace(state, age_s=history.age_s(state.wall_time, self._host.wall_time()))
        self._take(state, cold=not sender.live)
        self.adopted_at = now

    def _keep_what_would_be_lost(self, winner: Snapshot, is_running: bool) -> None:
        cycles, changes = self.lineage.beyond(_lineage(winner))
        if changes:  # an order that both sides carried out is not lost
            theirs = {receipt.id for receipt in winner.receipts if receipt.accepted}
            ours = [receipt.id for receipt in self.receipts if receipt.accepted][-changes:]
            changes -= len(theirs.intersection(ours))
        side = self._journal.side
        missed_cycles, missed_changes = self.lineage.missed(_lineage(winner), is_running)
        lost_s, missed_s = cycles * self._plant.cycle_s, missed_cycles * self._plant.cycle_s
        if lost_s > NOTABLY_NEWER_S or changes:
            what = (
                f"the pair's state lacks {in_words(lost_s)} of running and {changes} operator "
                f"changes that side {side} had"
            )
        elif missed_s > NOTABLY_NEWER_S or missed_changes:
            what = (
                f"side {side} briefly ran the plant from a copy that lacked {in_words(missed_s)} "
                f"of running and {missed_changes} operator changes"
            )
        else:
            return
        self._retained.set_aside(self.snapshot())
        self.set_aside = (
            f"{what}; check the settings and the batch. Side {side}'s copy is kept as {SET_ASIDE}"
        )
        self._journal.record("state", self.set_aside)

    def _take(self, state: Snapshot, cold: bool) -> None:
        runner, now = self._runner, self._host.now()
        names = None if state.program == self._plant.fingerprint else state.names
        self.losses = runner.adopt(bytes(state.fields), names, state.devices, cold)
        runner.time_s = state.time_s
        age_s = UNKNOWN_OUTAGE_S if state.age_s is None else state.age_s
        runner.down_s = max(1e-3, age_s) if cold else 0.0
        self.lineage, self._doubt, self._released = _lineage(state), state.doubt, None
        self.receipts = deque(state.receipts, maxlen=RECEIPTS_KEPT)
        # Kept by this PC's clocks, since the two wall clocks need not agree.
        self._wall_time = self._host.wall_time() - age_s
        self._current_at = -math.inf if state.age_s is None else now - age_s
        self.grow_old(now)

    # Copies

    def snapshot(self, for_program: str = "") -> Snapshot:
        lineage, age_s = self.lineage, self._host.now() - self._current_at
        return Snapshot(
            program=self._plant.fingerprint,
            revision=lineage.revision,
            changes=lineage.changes,
            tenure=lineage.tenure,
            forked_at=lineage.forked_at,
            time_s=self._runner.time_s,
            wall_time=self._wall_time,
            fields=Raw(self._runner.fields),
            names=() if for_program == self._plant.fingerprint else self._runner.names,
            devices=self._runner.device_states(),
            receipts=list(self.receipts),
            turn=lineage.turn,
            earlier=lineage.earlier,
            age_s=round(age_s) if age_s < math.inf else None,
            doubt=self._doubt,
        )

    def store(self, now: float) -> None:
        if why := self._retained.take_failure_to_set_aside():
            failure = f"side {self._journal.side} could not write {SET_ASIDE} after all: {why}"
            self.set_aside = "; ".join(filter(None, (self.set_aside, failure)))
            self._journal.record("state", failure)
        self._retained.store(replace(self.snapshot(), set_aside=self.set_aside), now)


def _old_copy(age_s: float, released: list[str]) -> str:
    age = (
        "of unknown age, as the clock is wrong"
        if age_s == math.inf
        else f"that was {in_words(age_s)} old"
    )
    forces = f"released the forces on {', '.join(released)}" if released else "has no forces"
    return f"the pair went on from a copy of the state {age}, and {forces}; check the batch"
