"""The software arbiter: moves bytes and time between two ports and the election."""

import contextlib
import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping

import trio

from hotpair.arbiter.election import Election
from hotpair.arbiter.framer import report_framer
from hotpair.arbiter.frames import Side, Status
from hotpair.arbiter.memory import Memory
from hotpair.arbiter.power import OutputPower
from hotpair.errors import Refused
from hotpair.host.machine import Host
from hotpair.host.port import Port

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 0.5
STALL_S = 0.003  # waking later than this, the arbiter cannot blame a side for its silence


class Arbiter:
    def __init__(
        self,
        host: Host,
        ports: Mapping[Side, Port],
        memory: Memory | None = None,
        power: OutputPower | None = None,
        election: type[Election] = Election,
    ) -> None:
        self.host = host
        self.ports = ports
        self.memory = memory
        self.power = power or OutputPower()
        remembered = (memory.kept.master, memory.kept.manual) if memory else (None, False)
        self.election = election(host.now(), *remembered)
        self.frames: Counter[tuple[Side, bool]] = Counter()  # by side, and whether it was good
        self.statuses = 0
        self.on_progress: Callable[[], None] = lambda: None
        self._framers = {side: report_framer() for side in Side}
        self._due = dict.fromkeys(Side, math.inf)
        self._announced: tuple[object, ...] = ()

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.power.run, self._output_lost)
            for side in Side:
                nursery.start_soon(self._serve, side)

    @property
    def summary(self) -> str:
        election = self.election
        mode = "manual" if election.manual else "automatic"
        master, block = election.master or "none", election.active or "none"
        return f"master {master} ({election.cause}), {mode} mode, active block {block}"

    def press(self, button: Callable[[Election, float], Status | None]) -> None:
        self._send(button(self.election, self.host.now()))
        self._settle()

    def _output_lost(self) -> None:
        with contextlib.suppress(Refused):  # there may be no backup block
            self.press(Election.change_block)

    async def _serve(self, side: Side) -> None:
        port = self.ports[side]
        try:
            while True:
                self._due[side] = min(self._deadline(side), self.host.now() + LONGEST_WAIT_S)
                await port.wait(self._due[side])
                self._take_input()
                self._settle()
                self.on_progress()
        finally:
            port.close()

    def _deadline(self, side: Side) -> float:
        """Each task watches the timeout that its own port's input moves."""
        link = self.election.links[side]
        timeout = math.inf if link.faulty else link.heard_at + link.timeout_s
        return timeout if self.election.active else min(timeout, self.election.next_deadline())

    def _take_input(self) -> None:
        """Read both ports before judging either: a frame that is waiting is not late."""
        now = self.host.now()
        for side, port in self.ports.items():
            for report in self._framers[side].feed(port.read()):
                self.frames[side, report is not None] += 1
                self._send(self.election.receive(side, report, now))
        if now - self.election.next_deadline() > STALL_S:
            self.election.excuse(now)
        self._send(self.election.tick(now))

    def _send(self, status: Status | None) -> None:
        if status:
            self.statuses += 1
            frame = status.encode()
            for port in self.ports.values():
                port.write(frame)

    def _settle(self) -> None:
        election = self.election
        for side, port in self.ports.items():
            if self._deadline(side) < self._due[side]:
                port.waiter.wake()
        state = election.master, election.manual, election.active
        if state != self._announced:
            self._announced = state
            self.power.give_to(election.master if election.active else None)
            if self.memory:
                self.memory.keep(election.master, election.manual)
            log.info("%s", self.summary)
