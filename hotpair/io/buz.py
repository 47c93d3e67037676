"""The BUZ loader, firmware v3 and v5.

A command is never sent on the word of `memory` alone, which may lag the wire after a failover.
The unit's own flags, read just before, must show that it has not taken the command up.
"""

import math
from typing import Literal

from msgspec import Struct

from hotpair.io.dcon import DconDevice, fields
from hotpair.io.device.driver import DeviceSettings, Outcome
from hotpair.io.device.points import Input, Output
from hotpair.io.device.scan import Scan

# By bit, lowest first, with the two bytes read as one number.
FLAGS = (
    *("shutter_open", "shutter_closed", "loaded", "unloaded"),
    *("oscillating", "loading", "unloading", "manual"),
    *("stop_1_up", "stop_1_down", "loader_1_in", "loader_1_home"),
    *("stop_2_up", "stop_2_down", "loader_2_in", "loader_2_home"),
)
CODES = {"stop": 1, "load": 2, "unload": 3, "oscillate": 4}
EXTRA_OUTPUTS = tuple(f"extra_output_{n}" for n in range(1, 5))
FLAGS_LAG_S = 0.3  # by then, a command that has arrived shows in the flags
IGNORED_AFTER_S = 1.5
GIVE_UP_S = 30.0  # a command must not lie in wait for a unit that is off


class BuzSettings(DeviceSettings, kw_only=True, frozen=True):
    firmware: Literal[3, 5] | None = None  # None asks the unit
    hydrogen_lock: bool = True  # on v5, until the program or the retained state says otherwise


class BuzMemory(Struct):
    command: str = ""
    speeds: tuple[int, int] = (0, 0)
    outcome: Outcome = Outcome.NONE
    reason: str = ""
    acknowledged: bool = False
    waited_s: float = 0.0  # since it was given or, later, acknowledged


class Buz(DconDevice):
    model = "BUZ"
    Settings = BuzSettings
    Memory = BuzMemory
    settings: BuzSettings
    memory: BuzMemory
    longest_request = 10

    hydrogen_lock = Output(False)  # v5
    extra_output_1 = Output(False)  # v3, like the extra inputs
    extra_output_2 = Output(False)
    extra_output_3 = Output(False)
    extra_output_4 = Output(False)

    loaded = Input(bool)
    unloaded = Input(bool)
    loading = Input(bool)
    unloading = Input(bool)
    oscillating = Input(bool)
    manual = Input(bool)
    shutter_open = Input(bool)
    shutter_closed = Input(bool)
    stop_1_up = Input(bool)
    stop_1_down = Input(bool)
    stop_2_up = Input(bool)
    stop_2_down = Input(bool)
    loader_1_in = Input(bool)
    loader_1_home = Input(bool)
    loader_2_in = Input(bool)
    loader_2_home = Input(bool)
    extra_input_1 = Input(bool, slow=True)
    extra_input_2 = Input(bool, slow=True)
    extra_input_3 = Input(bool, slow=True)
    extra_input_4 = Input(bool, slow=True)

    def __init__(self, name: str, settings: BuzSettings) -> None:
        super().__init__(name, settings)
        self._in_doubt_since: float | None = None  # a command may have gone out then, unseen
        self._polled_at = -math.inf
        self._extra_read_back = 0
        self.forget()

    # For programs

    def load(self, speed_1: int = 128, speed_2: int = 128) -> None:
        self._give("load", speed_1, speed_2)

    def unload(self, speed_1: int = 128, speed_2: int = 128) -> None:
        self._give("unload", speed_1, speed_2)

    def oscillate(self, speed: int = 128) -> None:
        self._give("oscillate", speed, speed)

    def stop(self) -> None:
        self._give("stop", 1, 1)

    @property
    def outcome(self) -> Outcome:
        """Of the latest command."""
        return self.memory.outcome

    @property
    def reason(self) -> str:
        """Why it was refused, ignored or interrupted."""
        return self.memory.reason

    def _give(self, command: str, speed_1: int, speed_2: int) -> None:
        if not all(type(speed) is int and 1 <= speed <= 255 for speed in (speed_1, speed_2)):
            raise ValueError(f"{self.name}: speeds are whole numbers from 1 to 255")
        if command != self.memory.command or self.outcome not in (Outcome.PENDING, Outcome.RUNNING):
            self.memory = BuzMemory(command, (speed_1, speed_2), Outcome.PENDING)

    def fall_back(self) -> None:
        self.stop()

    def tick(self, dt_s: float) -> None:
        if self.outcome is Outcome.PENDING:
            self.memory.waited_s += dt_s
            if self.memory.waited_s > GIVE_UP_S and self.memory.command != "stop":
                self._conclude(Outcome.IGNORED, "the unit did not answer")

    # The wire

    def forget(self) -> None:
        self._firmware: int | None = self.settings.firmware

    def resume(self) -> None:
        self._in_doubt_since = None

    def poll(self) -> Scan:
        if self._firmware is None and not (yield from self.ask("$F")):
            return
        if self._in_doubt_since is None:
            self._in_doubt_since = self.image.now
        memory, self._polled_at = self.memory, self.image.now
        if not (yield from self.ask(f"#2{self._lock():d}" if self._firmware == 5 else "#2")):
            return
        if self._is_due(memory):
            speed_1, speed_2 = memory.speeds
            self._in_doubt_since = None
            yield from self.ask(f"#0{CODES[memory.command]}{speed_1:02X}{speed_2:02X}")
        if self._firmware == 3 and (yield from self.ask("@")):
            outputs = self.image.published or {}
            wanted = sum(outputs.get(name, 0) << bit for bit, name in enumerate(EXTRA_OUTPUTS))
            if outputs.keys() >= {*EXTRA_OUTPUTS} and wanted != self._extra_read_back:
                yield from self.ask(f"@{wanted:X}")

    def _lock(self) -> bool:
        image = self.image
        known = image.recalled | image.commanded | (image.published or {})
        return bool(known.get("hydrogen_lock", self.settings.hydrogen_lock))

    def _is_due(self, before_poll: BuzMemory) -> bool:
        memory, since = self.memory, self._in_doubt_since
        judged = (memory.command, memory.outcome) == (before_poll.command, before_poll.outcome)
        waiting = memory.outcome is Outcome.PENDING and not memory.acknowledged
        settled = since is not None and self._polled_at - since >= FLAGS_LAG_S
        allowed = self.image.published is not None and (settled or memory.command == "stop")
        return judged and waiting and allowed

    def decode(self, command: str, reply: str) -> None:
        if command == "$F":
            self._firmware = 5 if int(fields(r"![0-9A-F]{2}v(\d{1,2})", reply)[0]) >= 5 else 3
        elif command.startswith("#2"):
            word = int(fields(">([0-9A-F]{4})", reply)[0], 16)
            flags = {name: bool(word >> bit & 1) for bit, name in enumerate(FLAGS)}
            self.image.update(flags)
            if command[2:]:
                self.image.found({"hydrogen_lock": command == "#21"})
            self._judge(flags, locked=bool(command[2:]) and self._lock())
        elif command == "@":
            inputs, outputs = (int(digit, 16) for digit in fields(">" + "([0-9A-F])" * 2, reply))
            self.image.update({f"extra_input_{n + 1}": bool(inputs >> n & 1) for n in range(4)})
            self._extra_read_back = outputs
            self.image.found({name: bool(outputs >> n & 1) for n, name in enumerate(EXTRA_OUTPUTS)})
        elif command[0] != "$":
            fields(">", reply)
            if self._is_pending(command):
                self.memory.acknowledged, self.memory.waited_s = True, 0.0

    def _is_pending(self, command: str) -> bool:
        pending = self.outcome is Outcome.PENDING
        return pending and command.startswith(f"#0{CODES[self.memory.command]}")

    def refused(self, command: str) -> None:
        if self._is_pending(command):
            self._conclude(Outcome.REFUSED, "the unit refused it")

    def _judge(self, flags: dict[str, bool], locked: bool) -> None:
        memory = self.memory
        if memory.outcome not in (Outcome.PENDING, Outcome.RUNNING):
            return
        moving = flags["loading"] or flags["unloading"] or flags["oscillating"]
        running, done = {
            "load": (flags["loading"], flags["loaded"] and not flags["unloading"]),
            "unload": (flags["unloading"], flags["unloaded"] and not flags["loading"]),
            "oscillate": (False, flags["oscillating"]),
            "stop": (False, not moving and not flags["manual"]),
        }[memory.command]
        if running or done:
            self._conclude(Outcome.RUNNING if running else Outcome.DONE)
        elif memory.outcome is Outcome.RUNNING:
            self._conclude(Outcome.INTERRUPTED, "the unit stopped short")
        elif flags["manual"]:
            self._conclude(Outcome.IGNORED, "the unit is in manual mode")
        elif memory.acknowledged:
            if memory.waited_s > IGNORED_AFTER_S:
                self._conclude(Outcome.IGNORED, "nothing moved; is a button on its panel down?")
        elif memory.command != "stop":
            if locked or moving:
                why = "the hydrogen lock is on" if locked else "the loader is moving; stop it first"
                self._conclude(Outcome.REFUSED, why)
            elif memory.command == "oscillate" and not flags["loaded"]:
                self._conclude(Outcome.REFUSED, "oscillation needs a finished load")

    def _conclude(self, outcome: Outcome, reason: str = "") -> None:
        self.memory.outcome, self.memory.reason = outcome, reason
