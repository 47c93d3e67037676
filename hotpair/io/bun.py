"""The BUN heater unit: three thyristor zones, a contactor and eight thermocouples."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Annotated, Any

from msgspec import Meta

from hotpair.io.bun_limits import TENTHS, Limits
from hotpair.io.dcon import COMMON_BAUDS, DconDevice, fields
from hotpair.io.device.driver import DeviceSettings
from hotpair.io.device.points import Input, Output
from hotpair.io.device.reading import Reading
from hotpair.io.device.scan import Scan

Percent = Annotated[float, Meta(ge=0, le=100)]
Limit = Annotated[float, Meta(gt=0, le=6553.5)]

_CONTROL_BITS = {"extra_output": 0x02, "sound": 0x10, "contactor": 0x80}
OVER_RANGE_C = 9999.9
SLOW_POLL_S = 2.0
REFRESH_S = 1.0  # where the bus has room: a standby with no peer link learns the power only so
REPEAT_S = 10.0  # in any case: the manual does not say that a poll feeds the watchdog
LIMITS_FRESH_S = 0.5
NO_POWER = (0.0, 0.0, 0.0)

# Bits of the three flag bytes, read as one number.
FLAGS = {
    "module_lost": 0x010000,
    "mains_fault_1": 0x020000,
    "mains_fault_2": 0x040000,
    "mains_fault_3": 0x080000,
    "thermocouple_open_1": 0x0100,
    "thermocouple_open_2": 0x0200,
    "thermocouple_open_3": 0x0400,
    "overheat_1": 0x0800,
    "overheat_2": 0x1000,
    "overheat_3": 0x2000,
    "host_lost": 0x4000,
    "water": 0x04,
    "contactor_closed": 0x08,
    "extra_input": 0x10,
}
_TRIPS = 0x0F7F00
_EXTRA_OUTPUT_COMMANDED, _CONTACTOR_COMMANDED = 0x20, 0x80
_WORDS = "([0-9A-F]{4})" * 3
_BYTE = "([0-9A-F]{2})"
_FLAG_BYTES = "([0-9A-F]{6})"


class BunSettings(DeviceSettings, kw_only=True, frozen=True):
    full_scale: Annotated[int, Meta(ge=1, le=0xFFFF)] = 4095
    overheat_c: tuple[Limit, Limit, Limit] | None = None  # None leaves the unit's own limits


class Bun(DconDevice):
    model = "BUN"
    Settings = BunSettings
    settings: BunSettings
    longest_request = 19
    allowed_bauds = COMMON_BAUDS
    drops_outputs_after_s = 20.0

    power = Output[tuple[float, float, float]](
        NO_POWER, "%", kind=tuple[Percent, Percent, Percent], safe=NO_POWER, repeat_s=REPEAT_S
    )
    contactor = Output(False, safe=False)
    extra_output = Output(False)
    sound = Output(False)

    temperature_1 = Input(float, "°C")
    temperature_2 = Input(float, "°C")
    temperature_3 = Input(float, "°C")
    temperature_4 = Input(float, "°C")
    temperature_5 = Input(float, "°C")
    temperature_6 = Input(float, "°C")
    temperature_7 = Input(float, "°C")
    temperature_8 = Input(float, "°C")
    water = Input(bool)
    contactor_closed = Input(bool)
    extra_input = Input(bool)
    tripped = Input(bool)  # any of the faults below
    module_lost = Input(bool)
    host_lost = Input(bool)
    mains_fault_1 = Input(bool)
    mains_fault_2 = Input(bool)
    mains_fault_3 = Input(bool)
    thermocouple_open_1 = Input(bool)
    thermocouple_open_2 = Input(bool)
    thermocouple_open_3 = Input(bool)
    overheat_1 = Input(bool)
    overheat_2 = Input(bool)
    overheat_3 = Input(bool)
    mains_hz_1 = Input(int, "Hz", seldom=True)
    mains_hz_2 = Input(int, "Hz", seldom=True)
    mains_hz_3 = Input(int, "Hz", seldom=True)
    overheat_limit_1 = Input(float, "°C", seldom=True)
    overheat_limit_2 = Input(float, "°C", seldom=True)
    overheat_limit_3 = Input(float, "°C", seldom=True)

    def __init__(self, name: str, settings: BunSettings) -> None:
        super().__init__(name, settings)
        limits_c = settings.overheat_c
        self._limits = Limits(tuple(round(c * TENTHS) for c in limits_c) if limits_c else None)
        self._is_on = False  # the contactor's command, as last seen
        self._refresh = False
        self._due_at = dict.fromkeys(("mains", "limits", "refresh"), -math.inf)

    @property
    def temperatures(self) -> tuple[Reading[float], ...]:
        """All eight inputs. The first three are the zones."""
        return tuple(self.image.read(f"temperature_{n}") for n in range(1, 9))

    def fall_back(self) -> None:
        self.power, self.contactor = NO_POWER, False

    def as_stored(self, name: str, value: Any) -> Any:
        return self._percent(self._counts(value)) if name == "power" else value

    def _counts(self, power: Iterable[float]) -> list[int]:
        return [round(percent * self.settings.full_scale / 100) for percent in power]

    def _percent(self, counts: Iterable[int]) -> tuple[float, ...]:
        return tuple(min(100.0, count * 100 / self.settings.full_scale) for count in counts)

    def scan_sizes(self) -> list[tuple[int, int]]:
        return [(5, 64)]

    # Reading

    def forget(self) -> None:
        self._limits.doubt()

    def poll(self) -> Scan:
        limits, now = self._limits, self.image.now
        yield from self.ask("#2")
        if limits.wanted and (limits.stored is None or limits.to_write(now)):
            yield from self._check_limits()
            return
        chore = min(self._due_at, key=self._due_at.__getitem__)
        if now < self._due_at[chore] or not self.image.slow_turn():
            return
        self._due_at[chore] = now + SLOW_POLL_S
        if chore == "mains":
            yield from self.ask("#3")
        elif chore == "limits":
            yield from self._check_limits()
        else:
            self._refresh = True

    def _check_limits(self) -> Scan:
        self._due_at["limits"] = self.image.now + SLOW_POLL_S
        if (yield from self.ask("~1")) and (tenths := self._limits.to_write(self.image.now)):
            self._limits.trying(self.image.now)
            yield from self.ask("~0" + "".join(f"{n:04X}" for n in tenths) + "00", {})

    # Writing

    def deliver_due(self) -> Scan:
        image, ledger, limits = self.image, self.image.ledger, self._limits
        switching_on = not self._is_on and ledger.may_command and ledger.due().get("contactor")
        if switching_on and limits.wanted and image.now - limits.read_at > LIMITS_FRESH_S:
            yield from self._check_limits()  # a restart while it was off leaves no other trace
            if image.now - limits.read_at > LIMITS_FRESH_S:
                return
        due, refresh, self._refresh = ledger.due(), self._refresh and ledger.may_command, False
        must_trip = self._is_on and limits.stored is not None and not limits.agree
        if not (due or refresh or must_trip):
            return
        outputs = {**(image.published or {}), **due}
        if outputs.get("contactor") and limits.stored is not None and not limits.agree:
            outputs["contactor"] = False
            if "contactor" in due:
                ledger.refused(["contactor"], "the overheat limits are not as configured")
        if due.get("contactor") is False and ledger.alone("contactor"):
            outputs["power"] = NO_POWER  # a power that it refuses must not keep it on
        if "contactor" in outputs and (not outputs["contactor"] or self._may_heat(outputs)):
            self._due_at["refresh"] = image.now + REFRESH_S
            power = "".join(f"{n:04X}" for n in self._counts(outputs.get("power", NO_POWER)))
            control = sum(bit for name, bit in _CONTROL_BITS.items() if outputs.get(name))
            yield from self.ask(f"#1{power}{control:02X}", outputs)

    def _may_heat(self, outputs: Mapping[str, Any]) -> bool:
        image = self.image
        if "power" not in outputs and image.measured("contactor_closed") is not False:
            return False  # power cannot be read back, and a guess would be a bump
        if self._is_on and image.ledger.owes_safety:
            return True  # one write sets all outputs, so something else cannot go off without it
        may_have_restarted = image.misses > 0 or not self._limits.agree
        return image.ledger.may_command and not may_have_restarted

    # Hearing

    def decode(self, command: str, reply: str) -> None:
        if command == "#2":
            temperatures, flags = _read_status(reply)
            self._take_flags(flags)
            self.image.update(temperatures)
        elif command == "#3":
            flag_bytes, *hertz = fields(">" + _FLAG_BYTES + _BYTE * 3, reply)
            self._take_flags(int(flag_bytes, 16))
            self.image.update({f"mains_hz_{n}": int(hz, 16) for n, hz in enumerate(hertz, 1)})
        elif command == "~1":
            self._take_limits(tuple(int(n, 16) for n in fields(f">{_WORDS}{_BYTE}", reply)[:3]))
        else:
            fields(">", reply)
            if command.startswith("~0"):
                self._limits.written(self.image.now)
            elif command.startswith("#1"):
                self._take_outputs(*(int(n, 16) for n in fields(f"#1{_WORDS}{_BYTE}", command)))

    def _take_flags(self, flags: int) -> None:
        was_on, self._is_on = self._is_on, bool(flags & _CONTACTOR_COMMANDED)
        if was_on and not self._is_on:  # it may have restarted
            self._limits.doubt()
        extra_output = bool(flags & _EXTRA_OUTPUT_COMMANDED)
        self.image.found({"contactor": self._is_on, "extra_output": extra_output})
        self.image.update(_named_flags(flags))

    def _take_limits(self, tenths: tuple[int, ...]) -> None:
        self._limits.take(tenths, self.image.now)
        if self._limits.stored is not None:
            self.image.update({f"overheat_limit_{n}": t / TENTHS for n, t in enumerate(tenths, 1)})
            if self._limits.problem or self.problem.startswith("overheat"):
                self.problem = self._limits.problem

    def _take_outputs(self, zone_1: int, zone_2: int, zone_3: int, control: int) -> None:
        switches = {name: bool(control & bit) for name, bit in _CONTROL_BITS.items()}
        self._is_on = switches["contactor"]
        self.image.acknowledged(switches)
        power = self._percent((zone_1, zone_2, zone_3))
        self.image.found({"power": power, "sound": switches["sound"]})  # neither is read back


@lru_cache(maxsize=64)  # the thermocouples refresh only once a second
def _read_status(reply: str) -> tuple[dict[str, float | None], int]:
    *texts, flag_bytes = fields(">" + r"([+-]\d{4}\.\d)" * 8 + _FLAG_BYTES, reply)
    flags = int(flag_bytes, 16)
    spoiled = 0xFF if flags & FLAGS["module_lost"] else flags >> 8 & 0x07
    return {
        f"temperature_{n + 1}": None if spoiled >> n & 1 or abs(c) >= OVER_RANGE_C else c
        for n, c in enumerate(map(float, texts))
    }, flags


@lru_cache(maxsize=64)
def _named_flags(flags: int) -> dict[str, bool]:
    return {name: bool(flags & bits) for name, bits in (FLAGS | {"tripped": _TRIPS}).items()}
