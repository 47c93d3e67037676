"""The program's alarms, as the API and the metrics give them."""

from typing import Any

from hotpair.program.alarms import PRIORITIES
from hotpair.program.annunciator import AlarmView
from hotpair.program.runner import Runner

STATES = ("unacknowledged", "latched", "returned", "acknowledged", "shelved", "normal")


def state_of(view: AlarmView) -> str:
    return "shelved" if view.shelved else view.state


def alarms(runner: Runner, wall_time: float, normal_too: bool = False) -> list[dict[str, Any]]:
    """The most urgent first; among equals, the one that came first."""
    views = [view for view in runner.alarms() if normal_too or state_of(view) != "normal"]
    return [_document(view, wall_time) for view in sorted(views, key=_urgency)]


def _urgency(view: AlarmView) -> tuple[bool, bool, bool, int]:
    is_normal = state_of(view) == "normal"
    return is_normal, view.shelved, view.acknowledged, PRIORITIES.index(view.priority)


def _document(view: AlarmView, wall_time: float) -> dict[str, Any]:
    return {
        "name": view.name,
        "owner": view.unit,
        "text": view.text,
        "priority": view.priority,
        "action": view.action,
        "state": state_of(view),
        "active": view.active,
        "acknowledged": view.acknowledged,
        "first_out": view.first,
        "times": view.times,
        "raised_at": None if view.age_s is None else wall_time - view.age_s,
        "shelved_s": view.shelved_for_s or 0.0,
    }
