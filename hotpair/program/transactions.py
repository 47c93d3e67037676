"""Runs the user's code so that all of its changes are kept or none, and says why it failed."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from hotpair.errors import Refused
from hotpair.host.machine import Host, Overdue
from hotpair.io.device.driver import Device
from hotpair.program import user_code
from hotpair.program.adoption import device_state, put_back
from hotpair.program.schema import dotted
from hotpair.program.state import Part, State


@dataclass(frozen=True)
class Failure:
    """Why a unit's step was dropped, or not run."""

    unit: str  # empty for the program's own step
    kind: Literal["raised", "slow", "hung"]
    text: str
    traceback: str = ""
    error: BaseException | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.unit}: {self.text}" if self.unit else self.text


class Scope(NamedTuple):
    """What a transaction can change: a unit, and all that is inside it."""

    part: Part
    parts: list[Part]
    devices: list[Device]


class Transactions:
    def __init__(
        self, state: State, devices: Mapping[str, Device], host: Host, limit_s: float
    ) -> None:
        self._state = state
        self._devices = devices
        self._host = host
        self._limit_s = limit_s

    def scope(self, unit: str) -> Scope:
        outer = self._state.parts[unit]
        parts = [part for part in self._state.parts.values() if outer.schema.contains(part.schema)]
        declared = [dotted(part.name, name) for part in parts for name in part.schema.devices]
        devices = [self._devices[name] for name in (declared if unit else self._devices)]
        return Scope(outer, parts, devices)

    def attempt(
        self,
        scope: Scope,
        change: Callable[[], object],
        *,
        untouchable: Collection[str] = (),
        trial_s: float | None = None,
    ) -> BaseException | None:
        """Returns what it raised. Nothing is kept of a trial, or of `untouchable` devices."""
        before = [(device, device_state(device)) for device in scope.devices]
        error = None
        try:
            with self._host.time_limit(trial_s or self._limit_s):
                change()
                drafts = self._state.draft(scope.parts)
        except BaseException as raised:  # nothing that a program raises may end the process
            error = raised
        is_kept = error is None and trial_s is None
        if is_kept:
            self._state.keep(drafts)
        else:
            for part in scope.parts:
                part.roll_back()
        for device, state in before:
            if not is_kept or device.name in untouchable:
                put_back(device, state)
        return error

    def refusal(self, error: BaseException) -> str:
        """For an operator, to whom a `Refused` is an answer and not a fault in some line."""
        text = self.failure("", error).text
        return text.removeprefix(user_code.place(error)) if isinstance(error, Refused) else text

    def failure(self, unit: str, error: BaseException, known: Failure | None = None) -> Failure:
        """The same as the `known` one, if it reads the same."""
        if isinstance(error, Overdue):
            overdue = f"still running after {self._limit_s:g} s"
            text, traceback = user_code.place(error) + overdue, user_code.frames(error) + overdue
            return Failure(unit, "hung", text, traceback, error)
        try:
            with self._host.time_limit(self._limit_s):  # an error's text is the user's code too
                said = user_code.message(error) if isinstance(error, Refused) else ""
                text = user_code.place(error) + said if said else user_code.describe(error)
                if known and known.text == text:
                    return known
                traceback = user_code.trace(error) if user_code.place(error) else ""
        except BaseException:
            text, traceback = "an error that cannot be shown", ""
        return Failure(unit, "raised", text, traceback, error)
