"""Turns a COOLVAC's replies into inputs, as far as module and controller vouch for them."""

import math
from collections.abc import Mapping
from typing import Any

from hotpair.io.coolvac import tables
from hotpair.io.coolvac.memory import PAUSE_S
from hotpair.io.coolvac.parameters import ERROR, WRITE, Job, Parameters
from hotpair.io.coolvac.tables import Parameter
from hotpair.io.device.image import Image

SATURATED_K = 255
ERROR_NUMBER, WARNING_NUMBER, DRIVE_STATUS = 564, 565, 551
LINK_ERRORS = (19, 101, 103)  # the module cannot ask the pump
END_OF_ARRAY = (0, 3, 4)
LEAST_PATIENCE_S = 1.5  # longer than one job that goes unanswered
UNWATCHED_S = 3.0  # a shorter gap cannot hide a whole regeneration pulse


class Readings:
    def __init__(
        self, image: Image, parameters: Parameters, polled: Mapping[int, str], pump: int
    ) -> None:
        self.status: Mapping[str, bool] = {}
        self.complaints: dict[int, str] = {}  # by parameter
        self._image = image
        self._parameters = parameters
        self._polled = polled
        self._unreached = f"the module does not reach pump {pump}"
        self._watched_since = math.inf
        self._status_at = -math.inf
        self._resumed = False
        self._unanswered_since = math.inf
        self._unaskable: set[int] = set()  # parameters refused for want of a link, in a row
        self._lost = False  # then the status word is whatever the module last knew
        self._open_job: Job | None = None
        self._missed: set[int] = set()
        self._fault_since = math.inf
        self._error_is_known = False  # for the present fault

    @property
    def status_is_sure(self) -> bool:
        """Whether the status is fresh, and would show a command given by the last master."""
        self._note_gap()
        return self._status_at - self._watched_since >= PAUSE_S

    def resume(self) -> None:
        self._resumed, self._open_job = True, None

    def _note_gap(self) -> None:
        limit_s = UNWATCHED_S if self._resumed else self._image.stale_s
        if self._image.now - self._status_at > limit_s:
            self._watched_since = math.inf

    @property
    def shown_on(self) -> bool | None:
        """Whether the status word has the pump switched on; None if it does not say."""
        status = self.status
        on = status["ready"] or status["cooling"] or status["regenerating"]
        off = status["warm"] or status["warming"]
        return None if on == off else on

    @property
    def is_on(self) -> bool | None:
        """The same, with the program step to fall back on."""
        if (shown := self.shown_on) is not None:
            return shown
        step = self._image.measured("step")
        if 552 in self._polled:
            return tables.DRIVE_STEP_IS_ON.get(step)
        return False if step == 0 else None

    @property
    def fault_is_unexplained(self) -> bool:
        """A fault has just come. A sensor may have failed, so its number must be read next."""
        is_new = 0 <= self._image.now - self._fault_since <= PAUSE_S
        return ERROR_NUMBER in self._polled and is_new and not self._error_is_known

    def spoil(self, link_fault: bool | None) -> None:
        self._image.update({**dict.fromkeys(self._image.inputs), "link_fault": link_fault})
        self._parameters.spoil()
        if link_fault and not self._image.link_lost:
            self._image.link_lost = self._unreached
            self._image.ledger.doubt()
        self._watched_since = math.inf

    def asked(self, job: Job) -> None:
        """A request for this pump has reached the module."""
        now = self._image.now
        self._unanswered_since = min(self._unanswered_since, now)
        if now - self._unanswered_since > max(LEAST_PATIENCE_S, self._image.stale_s / 2):
            self._lose()
        if self._open_job and self._open_job != job:
            number = self._open_job.number
            if number in self._missed and number in self._polled:
                self.complaints[number] = f"it does not answer {self._parameters.table[number]}"
            self._missed.add(number)
        self._open_job = job if job.code else None

    def _lose(self) -> None:
        self._lost = True
        self.spoil(link_fault=True)

    def answered(self, reply: Job) -> None:
        """The job asked for has its reply. With PPO 6, that is any status of this pump."""
        self._open_job = None
        self._missed.discard(reply.number)
        if reply.code or not self._polled:
            self._unanswered_since = math.inf
        if reply.code == ERROR and reply.raw in LINK_ERRORS:
            self._unaskable.add(reply.number)
            if len(self._unaskable) > 1:  # one alone spoils only itself
                self._lose()
        elif (reply.code and reply.code != ERROR) or not self._polled:
            self._unaskable.clear()
            self._lost = False

    def take_status(self, word: int, kelvin: bytes) -> bool:
        """Returns whether it is to be believed."""
        status = {name: bool(word >> bit & 1) for name, bit in tables.STATUS_BITS.items()}
        if status["link_fault"] or self._lost:
            self.spoil(link_fault=True)
            return False
        if self._image.link_lost:
            self._image.link_lost = ""
            self._image.restarted()
        now = self._image.now
        self._note_gap()
        self._watched_since, self._status_at = min(self._watched_since, now), now
        status["regenerating"] = status["total_regeneration"] or status["fast_regeneration"]
        self.status, self._resumed = status, False
        self._image.update(status)
        if status["fault"]:
            self._fault_since = min(self._fault_since, now)
        else:
            self._fault_since, self._error_is_known = math.inf, False
        for stage, whole in enumerate(kelvin, 1):  # sooner than the parameter, but coarser
            fine = self._image.measured(name := f"temperature_{stage}")
            is_news = fine is None or abs(fine - whole) > 1
            if is_news and 0 < whole < SATURATED_K and self._sensor_works(name):
                self._image.update({name: float(whole)})
        return True

    def take_parameter(self, parameter: Parameter, job: Job, reply: Job) -> None:
        number, refused = parameter.number, reply.code == ERROR
        self.complaints.pop(number, None)
        if refused and (job.code == WRITE or number in self._polled) and number != tables.PUMP_ON:
            why = tables.ACCESS_ERRORS.get(reply.raw, f"code {reply.raw}")
            self.complaints[number] = f"it refuses {parameter}: {why}"
        if job.code == WRITE or self._image.link_lost:
            return
        if refused and parameter.depth and reply.raw not in END_OF_ARRAY:
            return  # or a log would seem to end here
        value = None if refused else parameter.value(reply.raw)
        if sensor := tables.SENSOR_OF.get(number):
            if sensor in self._failed_sensors():
                value = None
            elif value is not None and not self._sensor_works(sensor):
                return
        self._parameters.store(parameter, job.element, value)
        if number in self._polled:
            self._image.update(self._inputs(number, value))
        if number == ERROR_NUMBER:
            self._error_is_known = bool(value) and self._fault_since < math.inf
        if number in (ERROR_NUMBER, WARNING_NUMBER) and (failed := self._failed_sensors()):
            self._image.update(dict.fromkeys(failed))
            self._parameters.spoil([n for n, name in tables.SENSOR_OF.items() if name in failed])

    def _failed_sensors(self) -> set[str]:
        if ERROR_NUMBER not in self._polled:
            return set()
        error, warning = (self._parameters.raw(n) or 0 for n in (ERROR_NUMBER, WARNING_NUMBER))
        return {*tables.FAILED_BY_ERROR.get(error, ()), *tables.FAILED_BY_WARNING.get(warning, ())}

    def _sensor_works(self, name: str) -> bool:
        """While a fault's number is unread, no sensor is vouched for: the last values age."""
        unread = self.status.get("fault") and self._parameters.raw(ERROR_NUMBER) is None
        in_doubt = self.fault_is_unexplained or (unread and ERROR_NUMBER in self._polled)
        return not in_doubt and name not in self._failed_sensors()

    def _inputs(self, number: int, value: Any) -> dict[str, Any]:
        if number == DRIVE_STATUS:
            bits = tables.DRIVE_STATUS_BITS.items()
            return {name: None if value is None else bool(value >> bit & 1) for name, bit in bits}
        if number == 516 and value is not None:
            value *= tables.MBAR_PER_MTORR
        return {self._polled[number]: value}
