"""The simulated PROFIBUS module, which passes words and parameter jobs on to its pumps."""

from collections.abc import Sequence
from typing import Any, Protocol

from hotpair.io.coolvac import tables
from hotpair.io.coolvac.parameters import ERROR, WRITE, Job
from hotpair.sim.profibus import DpSlave

LINK_DOWN = 19
ON_THE_WIRE = {"deaf", "mute", "slow", "late", "ignore_one", "refuse_one", "ignoring", "refusing"}
CUT_OFF = {"dead", "link_lost", "serial_link_lost"}


class Controller(Protocol):
    """One pump's controller, as the module reaches it."""

    settings: Any
    address: int
    faults: set[str]
    reply_delay_s: float

    @property
    def sensed_k(self) -> Sequence[float]: ...
    def take_word(self, word: int, setpoints: bytes) -> None: ...
    def respond(self, request: bytes) -> bytes | None: ...
    def as_shown(self) -> "Controller": ...
    def forget_word(self) -> None: ...
    def serve(self, job: Job) -> Job: ...
    def status(self) -> int: ...


class Module(DpSlave):
    def __init__(self, pumps: Sequence[Controller]) -> None:
        self.lags = True  # a real slave has its reply ready before it sees the request
        self.pumps = {pump.settings.pump: pump for pump in pumps}
        sizes = {tables.CONFIGURATIONS[1]: 12, tables.CONFIGURATIONS[6]: 2}
        super().__init__(pumps[0].address, tables.IDENT, sizes)

    @property
    def faults(self) -> set[str]:
        """One dead pump among several leaves the module alive."""
        each = [pump.faults for pump in self.pumps.values()]
        return set.union(*each) - {"dead"} | set.intersection(*each)

    def respond(self, request: bytes) -> bytes | None:
        """By way of a pump's simulator, which adds the faults that any device can have."""
        alive = [pump for pump in self.pumps.values() if "dead" not in pump.faults]
        if not alive:
            return None
        front = max(alive, key=lambda pump: len(pump.faults & ON_THE_WIRE))
        self.reply_delay_s = front.reply_delay_s
        return front.respond(request)

    def answer(self, request: bytes) -> bytes | None:
        return super().respond(request)

    def restart(self) -> None:
        super().restart()
        self._selected, self._job, self._reply = 0, Job(), Job()
        self._known: dict[int, bytes] = {}  # each pump's status and temperatures, as last fetched

    def clear_outputs(self) -> None:
        for pump in self.pumps.values():
            pump.forget_word()

    def exchange(self, outputs: bytes) -> bytes:
        whole = len(outputs) == 12
        if "frozen" in self.faults:
            held = self._reply.encode() + self._known.get(self._selected, bytes(4))
            return held if whole else held[8:10]
        earlier = self._inputs()
        word = int.from_bytes(outputs[8:10] if whole else outputs)
        job, number = Job.decode(outputs) if whole else Job(), word >> tables.PUMP_SHIFT
        if pump := self._reachable(number):
            pump.take_word(word & tables.BELOW_PUMP, outputs[10:])
        if not job.code:
            self._reply = Job()
        elif (number, job) != (self._selected, self._job):  # a job that is held is done once
            if pump and job.code != WRITE:
                pump = pump.as_shown()
            self._reply = pump.serve(job) if pump else job._replace(code=ERROR, raw=LINK_DOWN)
        self._selected, self._job = number, job
        inputs = earlier if self.lags else self._inputs()
        return inputs if whole else inputs[8:10]

    def _reachable(self, number: int) -> Controller | None:
        pump = self.pumps.get(number)
        return pump if pump and not pump.faults & CUT_OFF else None

    def _inputs(self) -> bytes:
        number = self._selected
        if pump := self._reachable(number):
            pump = pump.as_shown()
            kelvin = bytes(min(255, round(k)) for k in pump.sensed_k)
            self._known[number] = (number << tables.PUMP_SHIFT | pump.status()).to_bytes(2) + kelvin
        elif number not in self.pumps or "serial_link_lost" not in self.pumps[number].faults:
            word = number << tables.PUMP_SHIFT | 1 << tables.STATUS_BITS["link_fault"]
            self._known[number] = word.to_bytes(2) + bytes(2)
        return self._reply.encode() + self._known.get(number, bytes(4))
