"""One DP slave as its master deals with it: start-up, diagnosis, retries and data.

The master never unlocks or clears a slave and sets no watchdog, so a slave holds its outputs over a
failover. A side that is unsure of a slave asks for its diagnosis with a fresh frame count, and
sends parameters only if the slave is not already exchanging data with this address.
"""

import math
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import ClassVar, Protocol

from hotpair.io.device.driver import Device
from hotpair.io.device.scan import BadReply, Scan
from hotpair.io.profibus import frames as dp
from hotpair.io.profibus.frames import Diagnosis, Service, Telegram
from hotpair.io.profibus.receipts import Receipts

GROUP = 1
READY_POLLS = 5  # diagnoses in one scan, after a configuration
# How long after its configuration a slave is only asked for its diagnosis...
CHECKING_S = 2.0  # ...although it still asks for parameters
STARTING_S = 60.0  # ...while it is not ready
NEVER_READY = "it takes its parameters but does not become ready"


class Master(Protocol):
    """The keys of the bus that concern a slave."""

    @property
    def master_address(self) -> int: ...
    @property
    def retries(self) -> int: ...
    @property
    def min_tsdr_bits(self) -> int: ...


class DpDevice(Device):
    """Its `scan` yields output data, and its `hear` gets output and input data, without frames.

    Devices with different `channel`s may share an address; each then hears all of its data.
    """

    protocols = ("profibus",)
    cyclic = True
    # Whether the driver tells the ledger what it has sent, and holds back its own outputs until a
    # step has seen a restarted slave. Otherwise its station does both.
    tracks_outputs: ClassVar[bool] = False
    ident: ClassVar[int]
    configuration: bytes  # the identifiers that Chk_Cfg sends
    input_bytes: int
    channel = 0
    # Keys to blame in a config that cannot work.
    configuration_key: ClassVar[str] = "type"
    channel_key: ClassVar[str] = "address"

    def slave_restarted(self) -> None:
        """The slave waits for parameters, and has lost its outputs. Called on either side."""
        self.resume()
        self.image.restarted()

    def data_invalid(self) -> None:
        """The slave says that it has no valid inputs. Called on either side."""
        self.image.update(dict.fromkeys(self.image.inputs))


class DpStation:
    def __init__(self, devices: Sequence[DpDevice], bus: Master) -> None:
        self.devices = devices
        self.longest_request = max(18, *(d.longest_request for d in devices))  # 18: Set_Prm
        self._slave = devices[0]
        self._bus = bus
        self._count_bit: bool | None = None  # of the next request; None starts the count anew
        self._ready = False
        self._foreign = False  # another type of slave, or another master's
        self._was_ready = False  # at its latest diagnosis, so outputs need no reply to go out
        self._diagnosis_waits = False
        self._flags = 0
        self._configured_at = -math.inf  # until it is ready
        self._receipts = Receipts([device for device in devices if not device.tracks_outputs])
        self._answered = False
        self._problem = ""

    def resume(self) -> None:
        self._count_bit = None
        for device in self.devices:
            device.resume()

    def scan(self) -> Scan:
        in_doubt = self._count_bit is None or not self._ready
        if in_doubt and not (yield from self._start_up()):
            if self._count_bit is None and self._was_ready:
                yield from self._send_unheard()
            return
        if zeros := self._receipts.zeros_to_keep():
            yield from self._exchange(zeros)
            return
        for device in self.devices:
            outputs = device.scan()
            with suppress(StopIteration):
                data = next(outputs)
                while (yield from self._exchange(data, device)):
                    data = outputs.send(True)
                return

    def _exchange(
        self, data: bytes, device: DpDevice | None = None
    ) -> Generator[bytes, bool, bool]:
        self._receipts.sending(device)
        answered = yield from self._ask(None, data)
        if answered and self._ready:
            self._receipts.taken()
        if answered and self._ready and self._diagnosis_waits:
            answered = yield from self._ask(Service.SLAVE_DIAG)
        return answered and self._ready

    def _send_unheard(self) -> Scan:
        """The slave may hear although it is not heard, and an output may have to go off."""
        for device in () if self._receipts.zeros_to_keep() else self.devices:
            device.resume()
            if (data := next(device.scan(), None)) is not None:
                self._receipts.sending(device)
                yield from self._ask(None, data, retry=False)

    def _start_up(self) -> Generator[bytes, bool, bool]:
        if not (yield from self._ask(Service.SLAVE_DIAG)) or self._foreign:
            return False
        if self._ready or self._needs_time():
            return self._ready
        # A slave that is ours may only have missed the configuration, as its master died.
        if self._flags & dp.NEEDS_PARAMETERS or self._configured_at > -math.inf:
            ident = self._slave.ident.to_bytes(2)
            parameters = bytes([dp.LOCK, 1, 1, self._bus.min_tsdr_bits, *ident, GROUP])
            if not (yield from self._ask(Service.SET_PRM, parameters)):
                return False
        if not (yield from self._ask(Service.CHK_CFG, self._slave.configuration)):
            return False
        for _ in range(READY_POLLS):
            if not (yield from self._ask(Service.SLAVE_DIAG)) or self._ready or self._problem:
                break
        return self._ready

    def _needs_time(self) -> bool:
        """Parameters would only make it begin again, and clear its outputs."""
        waited_s = self._slave.image.now - self._configured_at
        if self._flags & dp.REFUSALS:
            return False
        if self._flags & dp.WANTS_PARAMETERS:
            return waited_s < CHECKING_S
        return bool(self._flags & dp.NO_VALID_DATA) or waited_s < STARTING_S

    def _ask(
        self, service: Service | None, data: bytes = b"", *, retry: bool = True
    ) -> Generator[bytes, bool, bool]:
        """A retry keeps its count bit, so that a slave repeats its reply and does not act again."""
        count_bit, self._count_bit = self._count_bit, None  # in doubt until it is answered
        count = dp.COUNT_BITS[count_bit]
        function = dp.REQUEST | count | dp.SEND_AND_REQUEST
        saps = (service, dp.MASTER_SAP if service else None)
        request = Telegram(self._slave.address, self._bus.master_address, function, data, *saps)
        for _ in range(1 + self._bus.retries if retry else 1):
            self._answered = False
            yield request.encode()
            if self._answered:
                self._count_bit = count_bit is False
                return True
        return False

    def hear(self, request: bytes, reply: bytes) -> None:
        asked = dp.decode(request)
        answer = None if reply == dp.SHORT_ACK else dp.decode(reply)
        if asked.source != self._bus.master_address:
            raise BadReply(f"an exchange of master {asked.source}")
        code = answer.function & 0x0F if answer else dp.OK
        if answer and code in (dp.DATA_LOW, dp.DATA_HIGH):
            self._take_data(asked, answer)
        elif code != dp.OK:
            self._answered, self._ready = True, False
            raise BadReply(f"the slave refuses, with code {code}")
        elif asked.target_sap not in (Service.SET_PRM, Service.CHK_CFG):
            raise BadReply("an acknowledgement without the data asked for")
        else:
            configured = asked.target_sap == Service.CHK_CFG
            self._configured_at = self._slave.image.now if configured else -math.inf
        self._answered = True
        if self._problem:  # a slave that talks but will not work counts as failed
            raise BadReply(self._problem)

    def _take_data(self, asked: Telegram, answer: Telegram) -> None:
        if (answer.source_sap, answer.target_sap) != (asked.target_sap, asked.source_sap):
            raise BadReply("the reply is to another service")
        if asked.target_sap == Service.SLAVE_DIAG:
            self._take_diagnosis(Diagnosis.decode(answer.data))
        elif asked.target_sap is None:
            if len(answer.data) != self._slave.input_bytes:
                raise BadReply(f"{len(answer.data)} bytes of input")
            self._report("")
            for device in self.devices:
                device.hear(asked.data, answer.data)
            self._receipts.heard(asked.data)
            self._ready = self._was_ready = True
            self._diagnosis_waits = answer.function & 0x0F == dp.DATA_HIGH

    def _take_diagnosis(self, diagnosis: Diagnosis) -> None:
        flags, ours = diagnosis.flags, diagnosis.master == self._bus.master_address
        wrong_type = diagnosis.ident != self._slave.ident
        self._foreign = wrong_type or not (ours or diagnosis.master == dp.NO_MASTER)
        self._flags = flags if ours else flags | dp.WANTS_PARAMETERS
        self._ready = not (self._flags & dp.WAITING or wrong_type)
        self._was_ready, self._diagnosis_waits = self._ready, False
        if self._ready:
            self._configured_at = -math.inf
        for device in self.devices:
            if self._foreign or flags & dp.NO_VALID_DATA:
                device.data_invalid()
            if self._flags & dp.WANTS_PARAMETERS:
                device.slave_restarted()
        if self._flags & dp.WANTS_PARAMETERS:
            self._receipts.slave_restarted()
        self._report(self._complaint(diagnosis))

    def _complaint(self, diagnosis: Diagnosis) -> str:
        flags, waited_s = diagnosis.flags, self._slave.image.now - self._configured_at
        if diagnosis.ident != self._slave.ident:
            return f"its ident number is {diagnosis.ident:04X}, not {self._slave.ident:04X}"
        if self._foreign:
            return f"it is locked to master {diagnosis.master}; switch it off and on"
        if self._ready:
            return ""
        if flags & dp.CONFIGURATION_FAULT:
            return f"it refuses the configuration {self._slave.configuration.hex(' ')}"
        if flags & dp.REFUSALS:
            return "it refuses the bus parameters"
        if flags & dp.NO_VALID_DATA:
            return "it says that it has no valid data (Stat_Diag)"
        was_slow = self._problem.endswith(NEVER_READY)
        return NEVER_READY if was_slow or CHECKING_S <= waited_s < math.inf else ""

    def _report(self, problem: str) -> None:
        text = problem and f"PROFIBUS slave {self._slave.address}: {problem}"
        if text != self._problem:
            self._problem = text
            for device in self.devices:
                device.problem = text
