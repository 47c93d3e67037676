"""The BUN heater unit: three thyristor zones, a contactor and eight thermocouples."""

import math
from typing import Annotated, Any

from msgspec import Meta

from hotpair.io.dcon import DconDevice, fields
from hotpair.io.device.driver import DeviceSettings
from hotpair.io.device.points import Input, Output
from hotpair.io.device.reading import Reading
from hotpair.io.device.scan import Scan

Percent = Annotated[float, Meta(ge=0, le=100)]
Limit = Annotated[float, Meta(gt=0, le=6553.5)]

EXTRA_OUTPUT, SOUND, CONTACTOR = 0x02, 0x10, 0x80
OVER_RANGE_C = 9999.9
SLOW_POLL_S = 2.0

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

    power = Output[tuple[float, float, float]](
        (0.0, 0.0, 0.0), "%", kind=tuple[Percent, Percent, Percent]
    )
    contactor = Output(False)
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
    mains_hz_1 = Input(int, "Hz", slow=True)
    mains_hz_2 = Input(int, "Hz", slow=True)
    mains_hz_3 = Input(int, "Hz", slow=True)
    overheat_limit_1 = Input(float, "°C", slow=True)
    overheat_limit_2 = Input(float, "°C", slow=True)
    overheat_limit_3 = Input(float, "°C", slow=True)

    def __init__(self, name: str, settings: BunSettings) -> None:
        super().__init__(name, settings)
        limits_c = settings.overheat_c
        self._wanted_limits = tuple(round(c * 10) for c in limits_c) if limits_c else None
        self._limits_checked_at = self._mains_read_at = -math.inf
        self.forget()

    @property
    def temperatures(self) -> tuple[Reading[float], ...]:
        """All eight inputs. The first three are the zones."""
        return tuple(self.image.read(f"temperature_{n}") for n in range(1, 9))

    def fall_back(self) -> None:
        self.power = (0.0, 0.0, 0.0)
        self.contactor = False

    def forget(self) -> None:
        self._limits: tuple[int, ...] | None = None
        self._last_limits: tuple[int, ...] = ()
        self._limits_written = False
        self._has_been_read = False

    def poll(self) -> Scan:
        unsettled = self._limits is None or not (self._limits_agree or self._limits_written)
        if self._wanted_limits and unsettled:
            yield from self._check_limits()
        if self._has_been_read and (command := self._output_command()):
            yield from self.ask(command)
        yield from self.ask("#2")
        if self.image.now - self._mains_read_at > SLOW_POLL_S:
            self._mains_read_at = self.image.now
            yield from self.ask("#3")
        elif self.image.now - self._limits_checked_at > SLOW_POLL_S:
            yield from self._check_limits()

    def _check_limits(self) -> Scan:
        self._limits_checked_at = self.image.now
        if (
            (yield from self.ask("~1"))
            and self._limits
            and self._wanted_limits
            and not self._limits_agree
        ):
            yield from self.ask("~0" + "".join(f"{n:04X}" for n in self._wanted_limits) + "00")

    @property
    def _limits_agree(self) -> bool:
        return self._wanted_limits in (None, self._limits)

    def _output_command(self) -> str | None:
        outputs = self.image.published
        if outputs is None or "contactor" not in outputs:
            return None
        if outputs["contactor"] and self._wanted_limits and self._limits is None:
            return None  # not read yet: neither heat on trust nor trip for nothing
        contactor = outputs["contactor"] and self._limits_agree
        if contactor and "power" not in outputs and self.image.measured("contactor_closed"):
            return None  # power cannot be read back, and a guess would be a bump
        scale = self.settings.full_scale / 100
        power = "".join(f"{round(p * scale):04X}" for p in outputs.get("power", (0, 0, 0)))
        control = CONTACTOR * contactor | SOUND * outputs.get("sound", False)
        return f"#1{power}{control | EXTRA_OUTPUT * outputs.get('extra_output', False):02X}"

    def decode(self, command: str, reply: str) -> None:
        if command == "#2":
            *temperatures, flags = fields(">" + r"([+-]\d{4}\.\d)" * 8 + _FLAG_BYTES, reply)
            self._take_temperatures([float(text) for text in temperatures], int(flags, 16))
            self._take_flags(int(flags, 16))
            self._has_been_read = True
        elif command == "#3":
            flags, *hertz = fields(">" + _FLAG_BYTES + _BYTE * 3, reply)
            self._take_flags(int(flags, 16))
            self.image.update({f"mains_hz_{n}": int(hz, 16) for n, hz in enumerate(hertz, 1)})
        elif command == "~1":
            self._take_limits(tuple(int(n, 16) for n in fields(f">{_WORDS}{_BYTE}", reply)[:3]))
        else:
            fields(">", reply)
            if command.startswith("~0") and not self._limits_written:
                self._limits, self._limits_written = None, True
            elif command.startswith("#1"):
                self._take_outputs(*(int(n, 16) for n in fields(f"#1{_WORDS}{_BYTE}", command)))

    def _take_temperatures(self, celsius: list[float], flags: int) -> None:
        spoiled = 0xFF if flags & FLAGS["module_lost"] else flags >> 8 & 0x07
        self.image.update(
            {
                f"temperature_{n + 1}": None if spoiled >> n & 1 or abs(c) >= OVER_RANGE_C else c
                for n, c in enumerate(celsius)
            }
        )

    def _take_flags(self, flags: int) -> None:
        named: dict[str, Any] = {name: bool(flags & bit) for name, bit in FLAGS.items()}
        self.image.update(named | {"tripped": bool(flags & _TRIPS)})
        self.image.found(
            {
                "contactor": bool(flags & _CONTACTOR_COMMANDED),
                "extra_output": bool(flags & _EXTRA_OUTPUT_COMMANDED),
            }
        )

    def _take_limits(self, tenths: tuple[int, ...]) -> None:
        # With no checksum, one damaged digit must cause neither a write nor a trip.
        believed = self._wanted_limits in (None, tenths) or tenths == self._last_limits
        self._limits, self._last_limits = tenths if believed else None, tenths
        if not believed:
            return
        self.image.update({f"overheat_limit_{n}": t / 10 for n, t in enumerate(tenths, 1)})
        self._limits_written &= not self._limits_agree
        if self._limits_written:
            found = ", ".join(f"{t / 10:g}" for t in tenths)
            self.problem = f"overheat limits read back as {found} °C; the contactor stays off"
        elif self.problem.startswith("overheat"):
            self.problem = ""

    def _take_outputs(self, zone_1: int, zone_2: int, zone_3: int, control: int) -> None:
        scale = self.settings.full_scale
        self.image.found(
            {
                "power": tuple(min(100.0, n * 100 / scale) for n in (zone_1, zone_2, zone_3)),
                "contactor": bool(control & CONTACTOR),
                "extra_output": bool(control & EXTRA_OUTPUT),
                "sound": bool(control & SOUND),
            }
        )
