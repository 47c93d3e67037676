"""Runs each unit's step, and each operator's change, as a transaction."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from msgspec import Struct

from hotpair.errors import Refused, valid_text
from hotpair.host.machine import Host, Overdue
from hotpair.io.device.driver import Device
from hotpair.program import adoption
from hotpair.program.adoption import DeviceState, device_state
from hotpair.program.annunciator import AlarmEvent, AlarmView, Annunciator
from hotpair.program.declarations import Cycle
from hotpair.program.pace import Pace
from hotpair.program.schema import Schema
from hotpair.program.state import Part, State
from hotpair.program.transactions import Failure, Scope, Transactions

MOST_NOTES = 20  # of one unit in one cycle
LEAST_TRIAL = 0.1  # of the budget


class Moment(Struct, frozen=True, array_like=True):
    """All that a cycle's steps depend on, beside the state and the devices."""

    dt_s: float
    time_s: float
    down_s: float
    skipped: tuple[str, ...] = ()  # units that were slow or hung


class Runner:
    def __init__(
        self, schema: Schema, devices: Mapping[str, Device], host: Host, cycle_s: float
    ) -> None:
        self.schema = schema
        self.devices = devices
        self._state = State(schema, devices)
        self.program = self._state.program
        self.names = tuple(schema.fields)
        self.fields = self._state.encoded()  # as of the last step or order that succeeded
        self.time_s = 0.0
        self.down_s = 0.0  # for the next step to see
        self.moment = Moment(cycle_s, 0.0, 0.0)  # of the latest call of `step`
        self.failures: dict[str, Failure] = {}  # by unit
        self.failure = ""  # why no unit at all could step
        self.annunciator = Annunciator(self._state.alarms)
        # Around the trial of a slow unit, which may take most of a cycle.
        self.during_trials: Callable[[], AbstractContextManager[None]] = nullcontext
        self._host = host
        self._cycle_s = cycle_s
        self._limit_s = max(1.0, 4 * cycle_s)
        self._stepped_at = self._ticked_at = host.now()
        self._pace = Pace(cycle_s)
        self._suspensions: dict[str, Failure] = {}
        self._transactions = Transactions(self._state, devices, host, self._limit_s)
        self._whole = self._transactions.scope("")
        stepping = (name for name, unit in schema.units.items() if unit.steps)
        self._stepping = {name: self._transactions.scope(name) for name in stepping}
        # For each device, the innermost unit around it that has a step; else the program.
        self.owners = dict.fromkeys(devices, "")
        for name, scope in reversed(self._stepping.items()):
            self.owners.update({device.name: name for device in scope.devices})

    # How the program stands

    def read(self, name: str) -> Any:
        """A field, alarm, command or unit, by its dotted name."""
        return self._state.read(name)

    def alarms(self) -> list[AlarmView]:
        return self.annunciator.views(self.time_s)

    def alarm_events(self) -> list[AlarmEvent]:
        """Lines for the journal, about what has changed since the last call."""
        return self.annunciator.events(self._host.now())

    @property
    def hung(self) -> bool:
        return bool(self.failure) and any(f.kind == "hung" for f in self.failures.values())

    @property
    def was_slow(self) -> bool:
        return self._pace.was_slow

    @property
    def is_suspended(self) -> bool:
        """Whether every unit is too slow, or has hung."""
        return len(self._pace.suspended) == len(self._stepping)

    @property
    def failed_devices(self) -> list[str]:
        """Those that no step looked after in the latest cycle."""
        return list(self.devices) if self.failure else self._devices_of(self.failures)

    def _devices_of(self, units: Collection[str]) -> list[str]:
        return [name for name, unit in self.owners.items() if unit in units] if units else []

    @property
    def stepped_devices(self) -> list[str]:
        failed = set(self.failed_devices)
        return [name for name in self.devices if name not in failed]

    # The cycle

    def tick(self, now: float) -> None:
        dt_s, self._ticked_at = self._whole_cycles(now - self._ticked_at), now
        for device in self.devices.values():
            device.image.now = now
            device.tick(dt_s)

    def step(self, now: float, rehearsal: bool = False) -> Cycle | None:
        """Step all units. Returns what they ask of this side together, or None if all failed.

        The master's next state is about to replace a `rehearsal`, so that leaves `fields` alone.
        """
        idle_s = now - self._stepped_at
        was_down = idle_s > self._limit_s or self.down_s > 0
        dt_s = self._cycle_s if was_down else self._whole_cycles(idle_s)
        down_s = self.down_s + idle_s if was_down and self.time_s else 0.0
        time_s, took_s = round(self.time_s + dt_s, 6), dict[str, float]()
        moment = Moment(dt_s, time_s, down_s, tuple(self._pace.suspended))
        cycle = self._step_units(moment, took_s)
        untimely = tuple(name for name, f in self.failures.items() if f.kind != "raised")
        self.moment = Moment(dt_s, time_s, down_s, untimely)
        self._keep_pace(took_s, now)
        if cycle:
            self.down_s, self._stepped_at = 0.0, now
            self.fields = self.fields if rehearsal else self._state.encoded()
        return cycle

    def replay(self, moment: Moment) -> Cycle | None:
        """Step as in a recorded cycle, however long that takes here."""
        cycle = self._step_units(moment, {})
        self.fields = self._state.encoded()
        return cycle

    def retry(self) -> None:
        """Try units that were slow or hung again: an order may have mended the cause."""
        self._pace.retry()

    def _whole_cycles(self, seconds: float) -> float:
        return max(1, round(seconds / self._cycle_s)) * self._cycle_s

    def _step_units(self, moment: Moment, took_s: dict[str, float]) -> Cycle | None:
        whole = Cycle(moment.dt_s, moment.time_s, moment.down_s)
        self._state.clock.time_s, self._state.clock.raised = moment.time_s, 0
        failures: dict[str, Failure] = {}
        for name, scope in self._stepping.items():
            if name in moment.skipped:
                failures[name] = self._suspensions.get(name) or Failure(name, "slow", "not run")
                continue
            began, cycle = self._host.now(), self._cycle_for(scope.part, moment, failures)
            change = partial(_run_step, scope.part, cycle)
            # An outer unit must not undo the fallbacks of a failed one inside it.
            error = self._transactions.attempt(
                scope, change, untouchable=self._devices_of(failures)
            )
            if error is None:
                whole.collisions += cycle.collisions
                whole.holding |= cycle.holding
                whole.notes += [f"{name}: {note}" if name else note for note in cycle.notes]
            else:
                failures[name] = self._transactions.failure(name, error, self.failures.get(name))
            if isinstance(error, Overdue):
                self._suspensions[name] = failures[name]
            else:
                took_s[name] = self._host.now() - began
        self.failures, whole.failed = failures, tuple(failures)
        if len(failures) == len(self._stepping):
            self.failure = valid_text("; ".join(map(str, failures.values())), 1000)
            return None
        self.failure, self.time_s = "", moment.time_s
        self._pass_time(moment)
        return whole

    def _cycle_for(self, part: Part, moment: Moment, failed: Collection[str]) -> Cycle:
        """A unit that has missed cycles learns of it as a whole program would."""
        dt_s, down_s = moment.dt_s, moment.down_s
        if part.missed_s:
            if down_s or part.missed_s + dt_s > self._limit_s:
                down_s += part.missed_s
            else:
                dt_s = round(dt_s + part.missed_s, 6)
        return Cycle(dt_s, moment.time_s, down_s, failed=tuple(failed))

    def _pass_time(self, moment: Moment) -> None:
        for name in self.failures:
            part = self._state.parts[name]
            part.missed_s = round(part.missed_s + moment.dt_s + moment.down_s, 6)
            self._state.save(part)
        shelves = self.annunciator.shelves_to_change(moment.time_s, moment.down_s)
        for name, until_s in shelves.items():
            self.annunciator.shelve(name, until_s)
        for part in {self._state.locate(name)[0] for name in shelves}:
            self._state.save(part)

    def _keep_pace(self, took_s: Mapping[str, float], now: float) -> None:
        pace = self._pace
        for name, failure in self.failures.items():
            if failure.kind == "hung" and name not in pace.suspended:
                pace.hung(name)
        if (due := pace.next_trial(now)) is not None:
            room_s = max(pace.budget_s - sum(took_s.values()), LEAST_TRIAL * pace.budget_s)
            with self.during_trials():
                in_time = self._trial(self._stepping[due], room_s)
            pace.tried(due, in_time, now)
        if slow := pace.stepped(took_s, now):
            name, seconds = slow
            beside = " with those of the other units" if len(took_s) > 1 else ""
            text = (
                f"the step is too slow: it takes {seconds * 1000:.0f} ms, and{beside} has to fit "
                f"into {pace.budget_s * 1000:.0f} ms of the {self._cycle_s * 1000:.0f} ms cycle"
            )
            self._suspensions[name] = Failure(name, "slow", text)

    def _trial(self, scope: Scope, room_s: float) -> bool:
        """Whether the unit's step ends in time. Nothing of it is kept."""
        began, cycle = self._host.now(), self._cycle_for(scope.part, self.moment, ())
        error = self._transactions.attempt(
            scope, partial(_run_step, scope.part, cycle), trial_s=room_s
        )
        return not isinstance(error, Overdue) and self._host.now() - began <= room_s

    # Operators' changes

    def transact(self, change: Callable[[], object]) -> None:
        """Keep all that `change` does to the state, or none of it and raise `Refused`."""
        if (error := self._transactions.attempt(self._whole, change)) is not None:
            raise Refused(self._transactions.refusal(error))
        self.fields = self._state.encoded()

    def write(self, values: Mapping[str, Any]) -> None:
        """Set fields by their dotted names: all, or none and raise `Refused`."""

        def change() -> None:
            for name, value in values.items():
                part, attribute = self._state.locate(name)
                setattr(part.unit, attribute, value)

        self.transact(change)

    # The state, to and from the other side

    def saved_fields(self) -> bytes:
        """As `fields`, but with what a rehearsal has changed."""
        return self._state.encoded()

    def device_states(self) -> dict[str, DeviceState]:
        return {name: device_state(device) for name, device in self.devices.items()}

    def adopt(
        self,
        fields: bytes,
        names: Sequence[str] | None,
        devices: Mapping[str, DeviceState],
        cold: bool,
    ) -> list[str]:
        """Take over a state; by `names` if it is another program's. Returns what is lost."""
        self._stepped_at = self._ticked_at = self._host.now()
        losses = adoption.adopt_devices(self.schema, self.devices, devices, cold)
        if names is None:
            try:
                self._state.load(fields)
                self.fields = fields
            except Exception:  # the same files can import different libraries
                names = self.names
        if names is not None:
            losses += adoption.adopt_by_name(self._state, fields, names)
            self.fields = self._state.encoded()
        if cold:
            self.annunciator.catch_up()
        return losses


def _run_step(part: Part, cycle: Cycle) -> None:
    part.missed_s = 0.0
    part.unit.step(cycle)
    cycle.collisions, cycle.holding = max(0, int(cycle.collisions)), bool(cycle.holding)
    if cycle.notes:
        cycle.notes = [valid_text(str(note)) for note in cycle.notes[:MOST_NOTES]]
