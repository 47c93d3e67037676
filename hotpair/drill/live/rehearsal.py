"""Rehearses on an installed pair through its HTTP API, with the standby as witness."""

import secrets
import time
from collections.abc import Callable
from typing import Any, cast

from hotpair.arbiter.frames import Side
from hotpair.drill.live.listener import Listener
from hotpair.drill.live.steps import LiveDrill, Step, View
from hotpair.drill.script import BRIEF
from hotpair.drill.verdict.evidence import Check, Phase, Result, Writer
from hotpair.drill.verdict.judge import Judge
from hotpair.errors import Refused
from hotpair.panel.client import Client, side_clients
from hotpair.plant.plant import Plant

POLL_S = 0.2
BASELINE_S = 3.0
SETTLE_S = 1.5
PAUSE_PATIENCE_S = 30.0
OPERATOR_PATIENCE_S = 300.0  # a PC has to boot in it


class Rehearsal:
    def __init__(self, plant: Plant, say: Callable[[str], None]) -> None:
        self._plant = plant
        self._say = say
        self._clients = dict(zip(Side, side_clients(plant, changing=True), strict=True))

    def check_readiness(self, patience_s: float = PAUSE_PATIENCE_S) -> Side:
        """Returns the master. Waits out a pause or a hold, but nothing that needs mending."""
        deadline, told = time.monotonic() + patience_s, False
        # A standby that has just started or been plugged in falls silent to check its port.
        passing_until = time.monotonic() + 2 + 15 * self._plant.cycle_s
        while True:
            statuses = {side: client.get("/api/status") for side, client in self._clients.items()}
            if faults := self._faults(statuses):
                if time.monotonic() > passing_until:
                    raise Refused(f"the pair is not ready: {'; '.join(faults)}")
                time.sleep(POLL_S)
                continue
            waits = "; ".join(
                {text for s in statuses.values() for text in s["switchover_obstacles"]}
            )
            if not waits:
                return Side(statuses[Side.A]["master"])
            if time.monotonic() > deadline:
                raise Refused(f"the pair is not ready: {waits}")
            if not told:
                self._say(f"Waiting: {waits}")
            told = True
            time.sleep(POLL_S)

    def _faults(self, statuses: dict[Side, Any]) -> list[str]:
        faults = []
        for side, status in statuses.items():
            if status.get("side") != side:
                return [f"{self._clients[side].url} is not side {side}; check its `http` and `url`"]
            faults += status["failover_obstacles"]
            if status["sides"][side]["program"] != self._plant.fingerprint:
                faults.append(f"side {side} runs another program or config than {self._plant.path}")
        if not faults and not all(status["master"] for status in statuses.values()):
            faults.append("no side is master")
        return list(dict.fromkeys(faults))

    def run(self, drill: LiveDrill) -> Result:
        master = self.check_readiness()
        listener = Listener(self._plant, master.other, self._clients[master.other])
        self._say(f"{drill.name}: {drill.expects} Side {master.other} listens.")
        run = _Run(listener, self._clients[master], master, self._plant.cycle_s, self._say)
        run.listen(BASELINE_S + 10 * self._plant.cycle_s)
        baseline, problem = listener.recording(), ""
        try:
            for step in drill.steps:
                run.perform(step)
            run.await_view(lambda view: view.ready, PAUSE_PATIENCE_S)
        except Refused as refusal:
            problem = str(refusal)
        recording = listener.recording()
        recording.phases, recording.problem = run.phases, problem
        run.phases[-1].end = recording.end
        return Judge(recording, baseline, live=True).result(drill.name, drill.expects)


class _Run:
    """One drill's steps. The operator is told what to do, and the drill sees when it is done."""

    def __init__(
        self,
        listener: Listener,
        master_client: Client,
        master: Side,
        cycle_s: float,
        say: Callable[[str], None],
    ) -> None:
        self.phases = [Phase("Listen", 0.0, 0.0, master.value, BRIEF.limit_s(cycle_s))]
        self._listener = listener
        self._master_client = master_client
        self._letters = {"master": master.value, "standby": master.other.value}
        self._cycle_s = cycle_s
        self._say = say
        self._first = listener.status
        self._seen_at = 0.0

    def listen(self, seconds: float) -> None:
        self.await_view(lambda _: False, seconds)

    def await_view(self, condition: Callable[[View], object], within_s: float) -> View | None:
        """Returns the view just before the one that meets the condition."""
        listener, deadline = self._listener, time.monotonic() + within_s
        while time.monotonic() < deadline:
            before = View(listener.status, self._first)
            time.sleep(POLL_S)
            listener.poll()
            if condition(View(listener.status, self._first)):
                return before
        return None

    def perform(self, step: Step) -> None:
        text, shows = (t.format_map(self._letters) for t in (step.text, step.shows))
        writer = cast(Writer, self._letters.get(step.writer, step.writer))
        self.phases[-1].end = now = self._listener.now
        self.phases.append(phase := Phase(text, now, now, writer, step.gap.limit_s(self._cycle_s)))
        self._say(f">>> {text}, now." if step.by == "operator" else f"    {text}")
        if step.by == "switchover":
            order = {"id": secrets.token_hex(8)}
            answer = self._master_client.post("/api/switchover", order, 10 + 10 * self._cycle_s)
            if answer["outcome"] == "refused":
                raise Refused(answer["text"])
        patience_s = OPERATOR_PATIENCE_S if step.by == "operator" else PAUSE_PATIENCE_S
        if not (before := self.await_view(step.seen, patience_s)):
            raise Refused(f"not seen within {patience_s:g} s: {shows}")
        took_s, self._seen_at = self._listener.now - self._seen_at, self._listener.now
        passed, found = bool(step.needs(before)), shows
        if not passed:
            found = f"seen too late to show that {shows}"
        elif step.takes_s:
            passed, found = step.takes_s[0] <= took_s <= step.takes_s[1], f"{shows}: {took_s:.1f} s"
        phase.observed.append(Check(f"step {len(self.phases) - 1}", passed, found))
        self.listen(SETTLE_S + 5 * self._cycle_s)
