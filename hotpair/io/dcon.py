"""DCON: ASCII requests and replies that end in CR, with no checksum."""

import math
import re
from abc import abstractmethod
from collections.abc import Generator, Mapping
from typing import Annotated, Any, ClassVar

from msgspec import Meta

from hotpair.io.bus.dialect import IDLE_LINE, BusSettings, Dialect, Frame, Kind
from hotpair.io.device.driver import Device, DeviceSettings, NoMemory
from hotpair.io.device.scan import BadReply, Scan, Write

BAUD_CODES = {2400: 4, 4800: 5, 9600: 6, 19200: 7, 38400: 8, 57600: 9, 115200: 10}
LONGEST_FRAME = 80
LINE_RELEASE_S = 0.0011
NAME_CHECK_S = 10.0
REFUSAL_NAMED_S = 15.0
COMMON_BAUDS = (9600, 19200, 38400)

_REQUEST = re.compile(rb"[#$%@~]([0-9A-F]{2})[0-9A-Z]*\r")
_REPLY = re.compile(rb"(?:>|[!?]([0-9A-F]{2}))[ -~]*\r")


def request(lead: str, address: int, command: str = "") -> bytes:
    return f"{lead}{address:02X}{command}\r".encode()


def name_request(address: int) -> bytes:
    return request("$", address, "M")


def configure_request(address: int, new_address: int, baud: int) -> bytes:
    return request("%", address, f"{new_address:02X}00{BAUD_CODES[baud]:02X}00")


def fields(pattern: str, text: str) -> tuple[str, ...]:
    """The groups of `pattern`, which must match all of `text` but its spaces."""
    if not (match := re.fullmatch(pattern, text.replace(" ", ""))):
        raise BadReply(f"unexpected {text!r}")
    return match.groups()


class DconFramer:
    def __init__(self) -> None:
        self._buffer = b""

    @property
    def mid_frame(self) -> bool:
        return bool(self._buffer)

    def feed(self, data: bytes) -> list[Frame]:
        *lines, rest = (self._buffer + data).split(b"\r")
        self._buffer = rest.lstrip(IDLE_LINE)[: LONGEST_FRAME + 1]
        return [_classify(line.lstrip(IDLE_LINE)[: LONGEST_FRAME + 1] + b"\r") for line in lines]

    def sent(self, request: bytes) -> None:
        pass

    def reset(self) -> None:
        self._buffer = b""


def _classify(line: bytes) -> Frame:
    if len(line) <= LONGEST_FRAME:
        for kind, pattern in ((Kind.REPLY, _REPLY), (Kind.REQUEST, _REQUEST)):
            if match := pattern.fullmatch(line):
                return Frame(kind, line, int(match[1], 16) if match[1] else None)
    return Frame(Kind.NOISE, line)


class DconSettings(BusSettings, kw_only=True, frozen=True):
    scan_ms: Annotated[int, Meta(ge=0, le=2000)] | None = 0  # the units set the pace


class Dcon(Dialect):
    Settings = DconSettings
    longest_frame = LONGEST_FRAME
    late_replies = True

    def framer(self) -> DconFramer:
        return DconFramer()

    def address_of(self, request: bytes) -> int:
        return int(request[1:3], 16)

    def answers(self, request: bytes, reply: Frame) -> bool:
        if request[:1] == b"%" and reply.data[:1] == b"!":
            return reply.data[1:3] == request[3:5]
        if reply.address is None:
            return request[:1] not in b"$%"
        return reply.address == self.address_of(request)

    def gap_s(self) -> float:
        return LINE_RELEASE_S

    def probe(self, address: int) -> bytes:
        return name_request(address)


class DconDevice(Device):
    """A unit that is asked nothing else until `$AAM` has shown it to be of the right type.

    Subclasses see commands without the address and CR: `#2` for `#012`.
    """

    protocols = ("dcon",)
    model: ClassVar[str]  # how the unit's name begins, up to the first underscore

    def __init__(self, name: str, settings: DeviceSettings) -> None:
        super().__init__(name, settings)
        self._identity = ""
        self._named_at = -math.inf
        self._refused = ""
        self._refused_at = -math.inf
        self._has_given_data = False
        self._blind = False

    @property
    def identity(self) -> str:
        """The name that the unit gave, such as `BUN_N01_v01`."""
        return self._identity

    @abstractmethod
    def poll(self) -> Scan:
        """One round of requests to a unit of the right type."""

    @abstractmethod
    def decode(self, command: str, reply: str) -> None:
        """Take in the reply to a command. Raise `BadReply` unless all of it is well formed."""

    def refused(self, command: str) -> None:
        """The unit answered `?AA`."""

    def forget(self) -> None:
        """The unit was silent, and may have been restarted or swapped."""

    def ask(
        self, command: str, outputs: Mapping[str, Any] | None = None
    ) -> Generator[bytes, bool, bool]:
        """Send one command: `ok = yield from self.ask("#2")`. A refusal is not ok.

        A write names the values of the `outputs` that it carries.
        """
        if not self._identified:
            return False
        frame = request(command[0], self.address, command[1:])
        answered = yield frame if outputs is None else Write(frame, outputs)
        if refused := answered and self._refused == command:
            self.image.ledger.refused(outputs or (), "the unit refuses it")
        return (answered and not refused) or self._blind

    def scan(self) -> Scan:
        self._blind, image = False, self.image
        is_old = image.now - self._named_at > NAME_CHECK_S
        if not self._confirmed or image.failed or (is_old and image.slow_turn()):
            self._named_at = image.now
            answered = yield name_request(self.address)
            if not answered and self._must_act_blind():
                self._blind = True
            elif not self._confirmed or (not answered and image.failed):
                return
        yield from self.poll()

    def _must_act_blind(self) -> bool:
        """A `poll` that writes only after a good read is led on, so that an "off" goes out.

        One with a `Memory` is not: it might repeat a one-shot command.
        """
        image = self.image
        is_plain = not self.reports_writes and self.Memory is NoMemory and self._has_given_data
        return is_plain and image.failed and bool(image.published) and image.ledger.wants_safety

    def subject_of(self, request: bytes) -> str:
        return f"request {request[:4].decode().rstrip()}"

    @property
    def _identified(self) -> bool:
        """A standby may have missed the name, but a master asks for data only after it."""
        return self._confirmed or (self._has_given_data and not self._identity)

    @property
    def _confirmed(self) -> bool:
        return self._identity.partition("_")[0] == self.model

    def hear(self, request: bytes, reply: bytes) -> None:
        command, text = (request[:1] + request[3:-1]).decode(), reply[:-1].decode()
        if text[0] == "?":
            fields(r"\?[0-9A-F]{2}", text)
            self._refused, self._refused_at = command, self.image.now
            self.problem = f"it refuses {request[:-1].decode()}"
            self.refused(command)
            return
        if command == "$M":
            self._hear_name(*fields(r"![0-9A-F]{2}([\w.-]{1,40})", text))
        else:
            self.decode(command, text)
            self._has_given_data = True
        is_over = self.image.now - self._refused_at > REFUSAL_NAMED_S
        if self._refused and (is_over or self._refused[:2] == command[:2]):
            self._refused = ""
            self.problem = "" if self.problem.startswith("it refuses") else self.problem

    def _hear_name(self, identity: str) -> None:
        if self.image.failed or identity != self._identity:
            self.problem = ""
            self.forget()
        self._identity, self._named_at = identity, self.image.now
        if not self._confirmed:
            self.problem = f"address {self.address} is {identity!r}, not a {self.model}"
            raise BadReply(self.problem)
