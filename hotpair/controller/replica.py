"""This side's copy of the pair's state: where it came from, and when another replaces it."""

import math
from collections import deque

from msgspec import Raw

from hotpair.controller.messages import Receipt, Snapshot
from hotpair.controller.retained import SET_ASIDE, Retained
from hotpair.health.brief import Brief
from hotpair.health.journal import Journal
from hotpair.host.machine import Host
from hotpair.plant.plant import Plant
from hotpair.program.runner import Runner

RECEIPTS_KEPT = 48
NOTABLY_NEWER_S = 3.0  # two checkpoints of one history can differ by less


def should_send(sender: Brief, receiver: Brief) -> bool:
    """Whether the receiver ought to take the sender's state."""
    newer = (sender.live, sender.revision) > (receiver.live, receiver.revision)
    return sender.leading or (newer and not receiver.leading)


class Replica:
    def __init__(
        self, plant: Plant, host: Host, runner: Runner, retained: Retained, journal: Journal
    ) -> None:
        self.revision = 0
        self.changes = 0
        self.receipts: deque[Receipt] = deque(maxlen=RECEIPTS_KEPT)
        self.losses: list[str] = []  # what the master's state has that this program cannot hold
        self.warning = ""  # about where this state came from; an operator's next change clears it
        self.adopted_at = -math.inf
        self._plant = plant
        self._host = host
        self._runner = runner
        self._retained = retained
        self._journal = journal
        self._tenure = 0
        self._forked_at = (0, 0)
        self._wall_time = host.wall_time()
        self._load()

    def _load(self) -> None:
        snapshot = self._retained.load()
        if snapshot:
            self._take(snapshot, cold=True)
            self._journal.record("state", f"retained state loaded, {self._runner.down_s:.0f} s old")
        if damage := "; ".join(self._retained.damage):
            self._warn(f"{damage}; {'the other copy is used' if snapshot else 'no copy is left'}")
        if snapshot and self.losses:
            self._retained.set_aside(snapshot)
            self._warn(f"retained state lost: {'; '.join(self.losses)}; kept as {SET_ASIDE}")

    def _warn(self, text: str) -> None:
        self.warning = text
        self._journal.record("state", text)

    def lead(self, anew: bool) -> None:
        """This cycle is run as master."""
        if anew:
            self.losses = []
            self._tenure = int.from_bytes(self._host.random_bytes(7))
            self._forked_at = self.revision, self.changes
        self.revision += 1
        self._wall_time = self._host.wall_time()

    def snapshot(self, for_program: str = "") -> Snapshot:
        return Snapshot(
            program=self._plant.fingerprint,
            revision=self.revision,
            changes=self.changes,
            tenure=self._tenure,
            forked_at=self._forked_at,
            time_s=self._runner.time_s,
            wall_time=self._wall_time,
            fields=Raw(self._runner.fields),
            names=() if for_program == self._plant.fingerprint else self._runner.names,
            devices=self._runner.device_states(),
            receipts=list(self.receipts),
        )

    def adopt(self, snapshot: Snapshot, sender: Brief, live: bool, now: float) -> None:
        if not live and sender.live:
            self.warning = ""  # the pair's running state makes up for a damaged file
            self._journal.record("state", "synchronized with the other side")
        if snapshot.tenure != self._tenure and sender.live:
            self._keep_if_newer(snapshot)
        if snapshot.changes != self.changes and live:
            self.warning = ""
            for receipt in snapshot.receipts:
                if receipt.accepted and receipt.change > self.changes:
                    self._journal.record("operator", receipt.text)
        self._take(snapshot, cold=not sender.live)
        self.adopted_at = now

    def _keep_if_newer(self, running: Snapshot) -> None:
        """The plant runs on the master's state, so that must win; but never in silence."""
        revision, changes = running.forked_at
        ahead_s = (self.revision - revision) * self._plant.cycle_s
        if ahead_s > NOTABLY_NEWER_S or self.changes > changes:
            self._retained.set_aside(self.snapshot())
            self._warn(
                f"the master began from a state older than this side's, by {max(0, ahead_s):.0f} s "
                f"and {max(0, self.changes - changes)} operator changes; check the settings. "
                f"This side's copy is kept as {SET_ASIDE}"
            )

    def _take(self, snapshot: Snapshot, cold: bool) -> None:
        runner = self._runner
        names = None if snapshot.program == self._plant.fingerprint else snapshot.names
        self.losses = runner.adopt(bytes(snapshot.fields), names, snapshot.devices, cold)
        runner.time_s = snapshot.time_s
        runner.down_s = max(1e-3, self._host.wall_time() - snapshot.wall_time) if cold else 0.0
        self.revision, self.changes = snapshot.revision, snapshot.changes
        self._tenure, self._forked_at = snapshot.tenure, snapshot.forked_at
        self._wall_time = snapshot.wall_time
        self.receipts = deque(snapshot.receipts, maxlen=RECEIPTS_KEPT)
