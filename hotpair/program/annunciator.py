"""A program's alarms as people deal with them: the list, shelving, and lines for the journal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from msgspec.structs import replace

from hotpair.program.alarms import PRIORITIES, Alarm, AlarmState, Priority

LONGEST_SHELVING_S = 24 * 3600.0
MOST_EVENTS_AT_ONCE = 20

Condition = Literal["normal", "unacknowledged", "acknowledged", "latched", "returned"]


class AlarmView(NamedTuple):
    name: str
    unit: str  # the dotted name of the unit; empty for the program's own
    text: str
    priority: Priority
    action: str
    state: Condition
    active: bool
    acknowledged: bool
    shelved: bool
    shelved_for_s: float  # what is left
    first: bool
    times: int  # how often it has come
    age_s: float | None  # of program time since it came; None while it is normal


class AlarmEvent(NamedTuple):
    name: str
    change: Literal["raised", "returned", "cleared", "unshelved"]
    priority: Priority
    text: str  # a whole line


@dataclass
class _Ration:
    """A token bucket."""

    burst: float
    per_s: float
    spent: float = 0.0
    at: float = 0.0

    def available(self, now: float) -> bool:
        self.spent, self.at = max(0.0, self.spent - max(0.0, now - self.at) * self.per_s), now
        return self.spent + 1 <= self.burst


class Annunciator:
    def __init__(self, alarms: Mapping[str, Alarm]) -> None:
        self._alarms = alarms
        self._ration = _Ration(burst=200, per_s=1.0)
        self._rations = {name: _Ration(burst=6, per_s=1 / 60) for name in alarms}
        self.catch_up()

    def catch_up(self) -> None:
        """What stands now is no news."""
        self._told = {name: alarm._state for name, alarm in self._alarms.items()}

    def views(self, time_s: float) -> list[AlarmView]:
        """All alarms: those that are not normal in the order in which they came, then the rest."""

        def order(name: str) -> tuple[bool, float, int]:
            state = self._alarms[name]._state
            is_normal = not (state.present or state.unacknowledged)
            return (True, 0.0, 0) if is_normal else (False, state.raised_at_s, state.rank)

        return [_view(name, self._alarms[name], time_s) for name in sorted(self._alarms, key=order)]

    def shelve(self, name: str, until_s: float | None) -> None:
        alarm = self._alarms[name]
        alarm._state = replace(alarm._state, shelved_until_s=until_s)

    def shelves_to_change(self, time_s: float, down_s: float) -> dict[str, float | None]:
        """Shelving ends on time, and an outage counts towards it."""
        return {
            name: until_s - down_s if until_s - down_s > time_s else None
            for name, alarm in self._alarms.items()
            if (until_s := alarm._state.shelved_until_s) is not None
            and (down_s or until_s <= time_s)
        }

    def events(self, now: float) -> list[AlarmEvent]:
        """What has changed since it was last told.

        Lines are rationed, for each alarm and for all. A change that has to wait is told later,
        the most urgent first, together with how often the alarm has come meanwhile.
        """
        told, alarms = self._told, self._alarms
        changed = [name for name, alarm in alarms.items() if alarm._state != told[name]]
        if len(changed) > 1:
            changed.sort(key=lambda name: _urgency(alarms[name]))
        events: list[AlarmEvent] = []
        for name in changed:
            if len(events) >= MOST_EVENTS_AT_ONCE or not self._ration.available(now):
                break
            if news := _news(name, alarms[name], told[name]):
                if not self._rations[name].available(now):
                    continue
                self._rations[name].spent += len(news)
                self._ration.spent += len(news)
                events += news
            told[name] = alarms[name]._state
        return events


def _urgency(alarm: Alarm) -> tuple[int, float, int]:
    return PRIORITIES.index(alarm.priority), alarm._state.raised_at_s, alarm._state.rank


def _news(name: str, alarm: Alarm, before: AlarmState) -> list[AlarmEvent]:
    state, priority, news = alarm._state, alarm.priority, []
    times = state.count - before.count
    if times > 0:
        remarks = {
            f"{times} times": times > 1,
            "the first": state.first and not before.first,
            "shelved": state.shelved_until_s is not None,
        }
        about = ", ".join([priority, *(remark for remark, holds in remarks.items() if holds)])
        news.append(AlarmEvent(name, "raised", priority, f"alarm {name} ({about}): {alarm.text}"))
    was_present = before.present or times > 0
    was_active = was_present or (alarm.latch and before.unacknowledged)
    if was_active and not alarm.active:
        news.append(AlarmEvent(name, "cleared", priority, f"alarm {name} has cleared"))
    elif was_present and not state.present:
        text = f"alarm {name}: its cause has gone; it is latched until acknowledged"
        news.append(AlarmEvent(name, "returned", priority, text))
    if before.shelved_until_s is not None and state.shelved_until_s is None:
        news.append(AlarmEvent(name, "unshelved", priority, f"alarm {name} is off the shelf"))
    return news


def _condition(alarm: Alarm) -> Condition:
    if alarm._state.present:
        return "acknowledged" if alarm.acknowledged else "unacknowledged"
    if alarm.acknowledged:
        return "normal"
    return "latched" if alarm.active else "returned"


def _view(name: str, alarm: Alarm, time_s: float) -> AlarmView:
    state, condition = alarm._state, _condition(alarm)
    return AlarmView(
        name=name,
        unit=name.rpartition(".")[0],
        text=alarm.text,
        priority=alarm.priority,
        action=alarm._spec.action,
        state=condition,
        active=alarm.active,
        acknowledged=alarm.acknowledged,
        shelved=state.shelved_until_s is not None,
        shelved_for_s=max(0.0, round((state.shelved_until_s or 0.0) - time_s, 3)),
        first=state.first,
        times=state.count,
        age_s=None if condition == "normal" else round(time_s - state.raised_at_s, 3),
    )
