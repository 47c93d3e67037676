"""A simulated COOLVAC controller. It begins with its pump cold and ready."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, Self

from hotpair.errors import Refused, suggest
from hotpair.io.coolvac import tables
from hotpair.io.coolvac.driver import Coolvac
from hotpair.io.coolvac.parameters import Job
from hotpair.io.profibus import frames as dp
from hotpair.sim import profibus
from hotpair.sim.coolvac import registers
from hotpair.sim.coolvac.module import Module
from hotpair.sim.coolvac.physics import Cryopump, Step
from hotpair.sim.device import Simulator

PAUSE_S = 2.0
PHYSICS_SLACK_S = 0.051  # time reaches a simulator in steps
FOREVACUUM_DELAY_S = 5.0
CLOCK_AT_START = datetime(2000, 1, 20, 22, 59, 46)
DEFAULTS = {1: 501, 532: 100, 556: 100, 558: 10, 559: 10, 560: 1300, 561: 170}
DEFAULTS |= {566: 1, 567: 1, 571: 5}
ERRORS = {"compressor_off": 23, "sensor_open": 18, "sensor_shorted": 16, "gauge_failed": 26}
FAILED_SENSOR_K = 4.0  # a failed sensor may well read as cold
FULL_PULSE_S = 2.5
LAG_S = 1.5
PULSES = {
    tables.TOTAL_REGENERATION: "regenerate",
    tables.FAST_REGENERATION: "regenerate_fast",
    tables.SETPOINTS: "setpoints",
    tables.RESET: "reset_error",
    tables.INITIALIZE: "initialize",
}
REGENERATION_CONTROL = ("abort_regeneration", "regenerate", "regenerate_fast", "initialize")


class CoolvacSimulator(Simulator, driver=Coolvac):
    FAULTS = (
        *ERRORS,
        "link_lost",  # between the module and this pump
        "serial_link_lost",  # the same, but the status freezes, and only error 19 tells
        "no_forevacuum",
        "rise_test_failed",  # warning 14, until a reset
        "ignores_commands",
        "refuses_commands",
        "acts_late",
        "needs_full_pulse",  # a regeneration starts only once its bit has been held for seconds
        "clamps_settings",  # all but the defaults are stored as one count more
        *profibus.FAULTS,
    )
    reply_delay_s = profibus.DpSlave.reply_delay_s

    def __init__(self, settings: Any, bus: Any) -> None:
        super().__init__(settings, bus)
        self.pump = Cryopump()
        self.module = Module([self])
        self.stored = dict(DEFAULTS)
        self.log: deque[tuple[int, int, int, int]] = deque(maxlen=50)  # the newest first
        self.hasty_commands = 0  # those that came within the pause, and were refused
        self.powered_up = True
        self._refused = False
        self._word = 0
        self.time_s = self._starved_s = self.regenerated_at = 0.0
        self._commanded_at = -math.inf
        self._alarms = (0, 0)
        self._mains_failed = False
        self._past: deque[CoolvacSimulator] = deque()  # no older than `lag_s`
        self._late: deque[tuple[float, str, bytes]] = deque(maxlen=100)  # orders, and when due

    @classmethod
    def station(cls, simulators: Sequence[Self]) -> Module:
        module = Module(simulators)
        for simulator in simulators:
            simulator.module = module
        return module

    def answer(self, request: bytes) -> bytes | None:
        return self.module.answer(request)

    def refusal(self, request: bytes) -> bytes | None:
        return dp.decode(request).reply(dp.NOT_ACTIVE)

    def restart(self) -> None:
        """The module and all its controllers."""
        for each in self.module.pumps.values():
            if isinstance(each, Simulator):
                Simulator.restart(each)

    def power_on(self) -> None:
        self.module.restart()
        self.mains_failure()

    def _twin(self) -> Self:
        return self  # the DP chip keeps up, so the module lags or freezes only what is behind it

    def as_shown(self) -> "CoolvacSimulator":
        """As the module sees it."""
        return self._past[0] if self._past else self

    def _remember(self) -> None:
        if "lagging" not in self.faults:
            self._past.clear()
            return
        then = copy.copy(self)
        then.pump, then.faults = copy.deepcopy(self.pump), set(self.faults)
        self._past.append(then)
        while self._past[0].time_s < self.time_s - self.lag_s:
            self._past.popleft()

    def outputs(self) -> dict[str, float | bool]:
        first, second = self.pump.setpoints_k
        return {"running": self.pump.on, "setpoint_1": first, "setpoint_2": second}

    def process(self) -> dict[str, float]:
        return {"stage_1_k": self.pump.kelvin[0], "stage_2_k": self.pump.kelvin[1]}

    def advance(self, dt_s: float) -> None:
        pump, supplied = self.pump, self.pump.forevacuum
        self._remember()
        self.time_s += dt_s
        while self._late and self._late[0][0] <= self.time_s:
            self._carry_out(*self._late.popleft()[1:])
        pump.compressor = "compressor_off" not in self.faults
        pump.forevacuum = supplied and "no_forevacuum" not in self.faults
        starved = pump.step is Step.ROUGHING and not pump.forevacuum
        self._starved_s = self._starved_s + dt_s if starved else 0.0
        pump.advance(dt_s)
        pump.forevacuum = supplied
        if (alarms := (self.error, self.warning)) != self._alarms:
            self._record(alarms)

    def press(self, order: str) -> None:
        """At the controller's own panel: "start", "stop", or one of `REGENERATION_CONTROL`."""
        if order not in (known := ("start", "stop", *REGENERATION_CONTROL)):
            raise Refused(f"the panel has no {order!r}; {suggest(order, known)}")
        self._carry_out(order)

    def mains_failure(self) -> None:
        """The controller restarts. It goes on with its process only if P567 says so."""
        self.powered_up = self._mains_failed = True
        self.pump.setpoints_k = [0, 0]  # the manual does not say that they are kept
        self._late.clear()
        if not self.stored[567]:
            self.pump.initialize()

    @property
    def sensed_k(self) -> list[float]:
        failed = ("sensor_shorted" in self.faults, "sensor_open" in self.faults)
        stages = zip(self.pump.kelvin, failed, strict=True)
        return [FAILED_SENSOR_K if has_failed else kelvin for kelvin, has_failed in stages]

    @property
    def error(self) -> int:
        return next((number for fault, number in ERRORS.items() if fault in self.faults), 0)

    @property
    def warning(self) -> int:
        if self.pump.gate_valve_open and self.pump.step is Step.WARMING:
            return 12
        if self._starved_s > FOREVACUUM_DELAY_S:
            return 13
        if "rise_test_failed" in self.faults:
            return 14
        return 16 if self._mains_failed and not self.pump.ready else 0

    def _record(self, alarms: tuple[int, int]) -> None:
        now = CLOCK_AT_START + timedelta(seconds=self.time_s)
        date = now.year << 16 | now.month << 8 | now.day
        time = now.hour << 16 | now.minute << 8 | now.second
        for kind, old, new in zip((0x40, 0x30), self._alarms, alarms, strict=True):
            for number, event in ((old, 3), (new, 1)):
                if number and old != new:
                    self.log.appendleft((number, kind | event, date, time))
        self._alarms = alarms

    # The control and status words

    def forget_word(self) -> None:
        self._word = 0
        self._end_pulse()

    def _end_pulse(self) -> None:
        if "needs_full_pulse" in self.faults:
            kept = [late for late in self._late if not late[1].startswith("regenerate")]
            self._late = deque(kept, self._late.maxlen)

    def take_word(self, word: int, setpoints: bytes) -> None:
        """It acts on edges only: an order that it refused is not tried again."""
        if not word & tables.CONTROL:  # then only these two bits count
            free = tables.RESET | tables.INITIALIZE
            word = self._word & ~free & ~tables.CONTROL | word & free
        rising, changed, self._word = word & ~self._word, word ^ self._word, word
        orders = [name for bit, name in PULSES.items() if rising & bit]
        self.commands.extend(orders)
        if changed & ~word & tables.REGENERATE:
            self._end_pulse()
        due = changed & tables.START or (rising & tables.CONTROL and not word & tables.START)
        if due and word & tables.CONTROL and bool(word & tables.START) != self.pump.on:
            orders.insert(0, "start" if word & tables.START else "stop")
        if orders and self.time_s - self._commanded_at < PAUSE_S - PHYSICS_SLACK_S:
            self.hasty_commands += 1
            self._refused = True
        elif orders:
            self._commanded_at = self.time_s
            for order in orders:
                self._obey(order, setpoints)

    def _obey(self, order: str, setpoints: bytes = b"") -> None:
        blocked = bool(self.error) and order not in ("reset_error", "initialize")
        self._refused = blocked or "refuses_commands" in self.faults
        if self._refused or "ignores_commands" in self.faults:
            return
        if "needs_full_pulse" in self.faults and order.startswith("regenerate"):
            self._late.append((self.time_s + FULL_PULSE_S, order, setpoints))
        elif "acts_late" in self.faults:
            self._late.append((self.time_s + LAG_S, order, setpoints))
        else:
            self._carry_out(order, setpoints)

    def _stored_as(self, raw: int) -> int:
        is_default = raw == 0 or raw in DEFAULTS.values()
        return raw + 1 if "clamps_settings" in self.faults and not is_default else raw

    def _carry_out(self, order: str, setpoints: bytes = b"") -> None:
        pump, self._mains_failed = self.pump, False
        if order in ("start", "stop", "abort_regeneration"):
            pump.switch(order != "stop")
        elif order.startswith("regenerate"):
            fast = order == "regenerate_fast" and self.settings.controller == tables.SC
            pump.regenerate("fast" if fast else "total")
            self.regenerated_at = self.time_s
        elif order == "setpoints":
            pump.setpoints_k = [self._stored_as(k) for k in setpoints] or pump.setpoints_k
        elif order == "reset_error":
            self.clear("rise_test_failed")
            pump.aborted = False
        else:
            pump.initialize()

    def status(self) -> int:
        pump = self.pump
        flags = {
            "powered_up": self.powered_up,
            "ready": pump.ready,
            "needs_forevacuum": pump.step is Step.ROUGHING,
            "warm": pump.step is Step.WARM,
            "fault": self.error,
            "total_regeneration": pump.regeneration == "total",
            "fast_regeneration": pump.regeneration == "fast",
            "command_refused": self._refused,
            "cooling": pump.step in (Step.ROUGHING, Step.COOLING) and not pump.regeneration,
            "warming": pump.step is Step.WARMING and not pump.regeneration,
        }
        return registers.pack(flags, tables.STATUS_BITS)

    def serve(self, job: Job) -> Job:
        return registers.answer(self, job)

    def write(self, number: int, raw: int) -> None:
        self.commands.append(f"write P{number} {raw}")
        if number == 517:
            self._obey(REGENERATION_CONTROL[raw])
        elif number == 518:
            self._obey("start" if raw else "stop")
        elif number in (522, 523):
            self.pump.setpoints_k[number - 522] = raw
        elif number == 554 and raw:
            self._obey("reset_error")
        else:
            written = self.stored | {number: self._stored_as(raw)}
            self.stored = dict(DEFAULTS) if number == 555 and raw else written
            self.pump.ready_k = self.stored[560] / 10, self.stored[561] / 10
            self.pump.start_mbar = self.stored[556] / 1000
