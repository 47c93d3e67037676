"""A simulated PROFIBUS DP-V0 slave: start-up, the lock to one master, and the frame count."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping

from hotpair.io.device.scan import BadReply
from hotpair.io.profibus import frames as dp
from hotpair.io.profibus.frames import Diagnosis, Service, Telegram

FAULTS = (
    "wrong_configuration",
    "not_ready",  # it takes its configuration, but does not enter data exchange
    "static_diagnosis",  # it has no valid inputs, and says so in its diagnosis only
)


class DpSlave(ABC):
    reply_delay_s = 0.002
    outputs_cleared = 0  # how often it has left data exchange
    _exchanging = False

    def __init__(self, address: int, ident: int, output_bytes: Mapping[bytes, int]) -> None:
        self.address = address
        self.ident = ident
        self.parameterizations = 0
        self._output_bytes = output_bytes  # for each configuration that it accepts
        self.restart()

    @property
    @abstractmethod
    def faults(self) -> Collection[str]:
        """Of these it knows "dead" and those in `FAULTS`."""

    @abstractmethod
    def exchange(self, outputs: bytes) -> bytes:
        """The inputs."""

    def restart(self) -> None:
        """As when its power comes back."""
        self._release()
        self._last: tuple[int, int, bytes] | None = None  # master, count bit and reply

    def clear_outputs(self) -> None:  # noqa: B027
        """It leaves data exchange, as at a restart or at any Set_Prm: its outputs are zero."""

    @property
    def _is_ready(self) -> bool:
        starting = "not_ready" in self.faults and not self._exchanging
        return self.configuration is not None and not starting

    def _release(self, complaint: int = 0) -> None:
        if self._exchanging:
            self._exchanging = False
            self.outputs_cleared += 1
            self.clear_outputs()
        self.master = dp.NO_MASTER
        self.configuration: bytes | None = None
        self._complaint = complaint

    def respond(self, request: bytes) -> bytes | None:
        try:
            asked = dp.decode(request)
        except BadReply:
            return None
        if asked.target != self.address or not asked.function & dp.REQUEST or "dead" in self.faults:
            return None
        if asked.function & 0x0F == dp.FDL_STATUS:
            return asked.reply(dp.OK)
        if asked.function & 0x0F not in (dp.SEND_AND_REQUEST, dp.SEND_AND_REQUEST_LOW):
            return None
        count = asked.source, asked.function & dp.COUNT_BIT
        if not (asked.function & dp.COUNT_VALID and self._last and self._last[:2] == count):
            self._last = (*count, self._serve(asked))
        return self._last[2]

    def _serve(self, asked: Telegram) -> bytes:
        match asked.target_sap:
            case Service.SLAVE_DIAG:
                return asked.reply(dp.DATA_LOW, self._diagnosis().encode())
            case Service.GET_CFG:
                return asked.reply(dp.DATA_LOW, self.configuration or min(self._output_bytes))
            case Service.SET_PRM:
                if self.master in (asked.source, dp.NO_MASTER):
                    self._take_parameters(asked)
                return dp.SHORT_ACK
            case Service.CHK_CFG:
                if self.master == asked.source:
                    self.configuration = asked.data
                    if asked.data not in self._output_bytes or "wrong_configuration" in self.faults:
                        self._release(dp.CONFIGURATION_FAULT)
                return dp.SHORT_ACK
            case None if self.configuration and self._is_ready and self.master == asked.source:
                if len(asked.data) == self._output_bytes[self.configuration]:
                    self._exchanging = True
                    priority = dp.DATA_HIGH if "static_diagnosis" in self.faults else dp.DATA_LOW
                    return asked.reply(priority, self.exchange(asked.data))
                self._release()
        return asked.reply(dp.NOT_ACTIVE)

    def _diagnosis(self) -> Diagnosis:
        conditions = {
            dp.NOT_READY: not self._is_ready,
            dp.WANTS_PARAMETERS: self.master == dp.NO_MASTER,
            dp.NO_VALID_DATA: "static_diagnosis" in self.faults,
        }
        flags = sum(flag for flag, holds in conditions.items() if holds)
        return Diagnosis(self._complaint | flags, self.master, self.ident)

    def _take_parameters(self, asked: Telegram) -> None:
        self.parameterizations += 1
        valid = len(asked.data) >= 7 and int.from_bytes(asked.data[4:6]) == self.ident
        self._release(0 if valid else dp.PARAMETER_FAULT)
        if valid and asked.data[0] & (dp.LOCK | dp.UNLOCK) == dp.LOCK:
            self.master = asked.source
