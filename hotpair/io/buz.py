"""The BUZ loader, firmware v3 and v5.

A command is never sent on the word of `memory` alone, which may lag the wire after a failover.
The unit's own flags, read just before, must show that it has not taken the command up.
"""

import math
from collections.abc import Generator
from functools import lru_cache
from typing import Literal

from msgspec import Struct

from hotpair.io.dcon import BAUD_CODES, DconDevice, fields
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
FLAGS_LAG_S = 0.3  # by then, a command that has arrived usually shows in the flags
IGNORED_AFTER_S = 1.5  # and by then always
REPEAT_STOP_S = 0.5
STOP_TRIES = 3
JUST_READ_S = 0.1
DOES_NOT_STOP = "it acknowledges the stop, and goes on moving"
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
    overtook: bool = False  # it replaced one that may be on the unit and not yet in the flags
    stop_owed: bool = False  # it replaced a stop that has not been acknowledged
    stops: int = 0  # acknowledged, and not obeyed


class Buz(DconDevice):
    model = "BUZ"
    Settings = BuzSettings
    Memory = BuzMemory
    settings: BuzSettings
    memory: BuzMemory
    longest_request = 10
    allowed_bauds = tuple(BAUD_CODES)

    hydrogen_lock = Output(False, safe=True)  # v5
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
        self._sure_from: float | None = None  # flags polled after it show every command sent
        self._polled_at = self._stop_sent_at = self._acknowledged_at = -math.inf
        self._judged: tuple[str, float] = ("", -math.inf)  # a command, and when it was found due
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
        last, is_pending = self.memory, self.outcome is Outcome.PENDING
        if command == last.command and (is_pending or self.outcome is Outcome.RUNNING):
            return
        is_unsent_stop = last.command == "stop" and not last.acknowledged
        self.memory = BuzMemory(
            command,
            (speed_1, speed_2),
            Outcome.PENDING,
            overtook=is_pending,
            stop_owed=command != "stop" and is_pending and (is_unsent_stop or last.stop_owed),
        )
        self.image.hurry()

    def restored(self) -> None:
        self.memory.stop_owed = False
        if self.outcome is Outcome.PENDING:
            self._conclude(
                Outcome.INTERRUPTED, "the controller restarted; it may not have been sent"
            )

    def fall_back(self) -> None:
        self.stop()

    def tick(self, dt_s: float) -> None:
        if self.outcome is Outcome.PENDING:
            self.memory.waited_s += dt_s
            if self.memory.waited_s > GIVE_UP_S and self.memory.command != "stop":
                self._conclude(Outcome.IGNORED, "the unit did not answer")

    # The wire

    def forget(self) -> None:
        self._firmware: int | None = None
        if self.settings.firmware:
            self._take_firmware(self.settings.firmware)

    def resume(self) -> None:
        """If this side has listened, it knows whether a command has just gone out."""
        contact, now = self.image.contact, self.image.now
        has_listened = now - contact.heard_at < IGNORED_AFTER_S and not contact.unanswered
        sure_from = max(now + FLAGS_LAG_S, self._acknowledged_at + IGNORED_AFTER_S)
        self._sure_from = sure_from if has_listened else None

    def scan_sizes(self) -> list[tuple[int, int]]:
        return [(6, 6)] if self.settings.firmware == 5 else [(5, 6), (4, 4)]

    def poll(self) -> Scan:
        if self._firmware is None and not (yield from self.ask("$F")):
            return
        yield from self._ask_status()
        if self._firmware == 3:
            yield from self.ask("@")

    def _ask_status(self) -> Generator[bytes, bool, bool]:
        now = self._polled_at = self.image.now
        if self._sure_from is None:  # the last master may have just sent what is pending
            self._sure_from = now + (IGNORED_AFTER_S if self._is_unsent else FLAGS_LAG_S)
        return (yield from self.ask(f"#2{self._lock():d}" if self._firmware == 5 else "#2"))

    def deliver_due(self) -> Scan:
        image, ledger = self.image, self.image.ledger
        wants_stop = self.memory.stop_owed or (self._is_unsent and self.memory.command == "stop")
        if wants_stop and image.now - self._stop_sent_at >= REPEAT_STOP_S:
            self._stop_sent_at = image.now
            yield from self._send("stop", (1, 1))
        if "hydrogen_lock" in ledger.due() and self._firmware == 5:
            ledger.sent(lock := {"hydrogen_lock": self._lock()})
            if not (yield from self._ask_status()):
                ledger.unanswered(lock, "")
        if self._may_start and not self._is_cleared():
            yield from self._ask_status()
        if self._may_start and self._is_cleared():
            yield from self._send(self.memory.command, self.memory.speeds)
        yield from self._write_extra_outputs()

    def _send(self, command: str, speeds: tuple[int, int]) -> Scan:
        self._sure_from = self.image.now + IGNORED_AFTER_S  # unless it is acknowledged
        if (yield from self.ask(f"#0{CODES[command]}{speeds[0]:02X}{speeds[1]:02X}", {})):
            self._sure_from = self.image.now + FLAGS_LAG_S

    def _write_extra_outputs(self) -> Scan:
        ledger, published = self.image.ledger, self.image.published or {}
        if (
            self._firmware != 3
            or not (due := ledger.due())
            or not published.keys() >= {*EXTRA_OUTPUTS}
        ):
            return
        held = published if ledger.may_command else self.image.seen or published
        outputs = {name: published[name] and held.get(name, False) for name in EXTRA_OUTPUTS} | due
        digit = sum(outputs[name] << bit for bit, name in enumerate(EXTRA_OUTPUTS))
        yield from self.ask(f"@{digit:X}", outputs)

    @property
    def _is_unsent(self) -> bool:
        return self.outcome is Outcome.PENDING and not self.memory.acknowledged

    @property
    def _may_start(self) -> bool:
        wants_motion = self._is_unsent and self.memory.command != "stop"
        if not wants_motion or not self.image.ledger.may_command or self._firmware is None:
            return False
        return self._flags_tell(self.image.now)

    def _is_cleared(self) -> bool:
        """Whether a status, read just now, has shown that the command is due."""
        command, at = self._judged
        is_fresh = command == self.memory.command and self.image.now - at < JUST_READ_S
        return is_fresh and self._flags_tell(self._polled_at)

    def _flags_tell(self, polled_at: float) -> bool:
        """Whether flags that were asked for then would show all that went before."""
        is_sure = self._sure_from is not None and polled_at >= self._sure_from
        return is_sure and not self._follows_closely

    @property
    def _follows_closely(self) -> bool:
        """Whether the flags may not yet show the command before this one."""
        memory = self.memory
        return memory.stop_owed or (memory.overtook and memory.waited_s <= IGNORED_AFTER_S)

    def _lock(self) -> bool:
        image = self.image
        known = image.recalled | image.commanded | (image.published or {})
        wanted = bool(
            known.get("hydrogen_lock", self.settings.hydrogen_lock and self._firmware == 5)
        )
        may_unlock = image.ledger.may_command or image.published is None
        return wanted or (not may_unlock and bool(image.seen.get("hydrogen_lock")))

    def decode(self, command: str, reply: str) -> None:
        if command == "$F":
            version = int(fields(r"![0-9A-F]{2}v(\d{1,2})", reply)[0])
            self._take_firmware(5 if version >= 5 else 3)
        elif command.startswith("#2"):
            flags = _read_flags(reply)
            if self._firmware is None:  # a standby may have missed the question
                self._take_firmware(5 if command[2:] else 3)
            self.image.update(flags)
            if command[2:]:
                self.image.found({"hydrogen_lock": command == "#21"})
            self._judge(flags)
        elif command == "@":
            inputs, outputs = (int(digit, 16) for digit in fields(">" + "([0-9A-F])" * 2, reply))
            self.image.found({name: bool(outputs >> n & 1) for n, name in enumerate(EXTRA_OUTPUTS)})
            self.image.update({f"extra_input_{n + 1}": bool(inputs >> n & 1) for n in range(4)})
        elif command[0] != "$":
            fields(">", reply)
            if command.startswith("#0"):
                self._acknowledged_at = self.image.now
            if command.startswith("#01"):
                self._stop_sent_at = -math.inf
                if self.memory.stop_owed:
                    self.memory.stop_owed, self.memory.waited_s = False, 0.0
            if self._is_pending(command):
                self.memory.acknowledged, self.memory.waited_s = True, 0.0

    def _take_firmware(self, firmware: int) -> None:
        self._firmware, ledger = firmware, self.image.ledger
        ledger.supported(self.image.outputs)
        lacking = EXTRA_OUTPUTS if firmware == 5 else ("hydrogen_lock",)
        ledger.unsupported(lacking, f"firmware v{firmware} does not have it")

    def _is_pending(self, command: str) -> bool:
        pending = self.outcome is Outcome.PENDING
        return pending and command.startswith(f"#0{CODES[self.memory.command]}")

    def refused(self, command: str) -> None:
        if self._is_pending(command) and self.memory.command != "stop":  # a stop is tried again
            self._conclude(Outcome.REFUSED, "the unit refused it")

    def _judge(self, flags: dict[str, bool]) -> None:
        memory, moving = self.memory, flags["loading"] or flags["unloading"] or flags["oscillating"]
        if self.problem == DOES_NOT_STOP and not moving:
            self.problem = ""
        if memory.outcome not in (Outcome.PENDING, Outcome.RUNNING):
            return
        if memory.command == "stop":
            self._judge_stop(moving, flags["manual"])
            return
        running, done = {
            "load": (flags["loading"], flags["loaded"] and not flags["unloading"]),
            "unload": (flags["unloading"], flags["unloaded"] and not flags["loading"]),
            "oscillate": (False, flags["oscillating"]),
        }[memory.command]
        if self._is_unsent and self._follows_closely:
            return
        if running or done:
            self._conclude(Outcome.RUNNING if running else Outcome.DONE)
        elif memory.outcome is Outcome.RUNNING:
            self._conclude(Outcome.INTERRUPTED, "the unit stopped short")
        elif flags["manual"]:
            self._conclude(Outcome.IGNORED, "the unit is in manual mode")
        elif memory.acknowledged:
            if memory.waited_s > IGNORED_AFTER_S:
                self._conclude(Outcome.IGNORED, "nothing moved; is a button on its panel down?")
        elif why := self._obstacle(moving, flags["loaded"]):
            self._conclude(Outcome.REFUSED, why)
        else:
            self._judged = memory.command, self.image.now

    def _obstacle(self, moving: bool, loaded: bool) -> str:
        if self._lock():
            return "the hydrogen lock is on"
        if moving:
            return "the loader is moving; stop it first"
        is_premature = self.memory.command == "oscillate" and not loaded
        return "oscillation needs a finished load" if is_premature else ""

    def _judge_stop(self, moving: bool, manual: bool) -> None:
        memory = self.memory
        if not memory.acknowledged:
            return
        if manual:
            self._conclude(Outcome.IGNORED, "the unit is in manual mode")
        elif not moving:
            if memory.waited_s > (IGNORED_AFTER_S if memory.overtook else FLAGS_LAG_S):
                self._conclude(Outcome.DONE)
        elif memory.waited_s > IGNORED_AFTER_S:
            memory.acknowledged, memory.stops = False, memory.stops + 1
            if memory.stops >= STOP_TRIES:
                self.problem = DOES_NOT_STOP
                self._conclude(Outcome.IGNORED, DOES_NOT_STOP)

    def _conclude(self, outcome: Outcome, reason: str = "") -> None:
        self.memory.outcome, self.memory.reason = outcome, reason


@lru_cache(maxsize=64)
def _read_flags(reply: str) -> dict[str, bool]:
    word = int(fields(">([0-9A-F]{4})", reply)[0], 16)
    return {name: bool(word >> bit & 1) for bit, name in enumerate(FLAGS)}
