"""What each kind of operator order does to the state."""

import json
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from hotpair.errors import Refused, suggest, valid_text
from hotpair.io.device.image import Image
from hotpair.program.annunciator import LONGEST_SHELVING_S
from hotpair.program.declarations import Limits
from hotpair.program.runner import Runner
from hotpair.program.shapes import differences, plain, shape_of

MOST_CHANGES_TOLD = 12
MOST_REFUSALS_TOLD = 3
_SHELVING = shape_of(float, Limits(low=0, high=LONGEST_SHELVING_S))


class _Order(NamedTuple):
    name: str
    value: Any


def carry_out(runner: Runner, action: str, name: str, value: Any) -> str:
    """Returns what was done, in words. Raises `Refused`, having changed nothing."""
    try:
        text = _ACTIONS[action](_Order(name, value), runner)
    except Refused as refusal:
        raise Refused(valid_text(str(refusal))) from None
    runner.retry()
    return valid_text(text)


def _check_name(what: str, name: str, known: Mapping[str, object]) -> None:
    if name not in known:
        raise Refused(f"there is no {what} {name!r:.80}; {suggest(str(name), known)}")


def _some(texts: Iterable[str], most: int, separator: str) -> str:
    texts = iter(texts)
    told = separator.join(islice(texts, most))
    return f"{told}{separator}and {more} more" if (more := sum(1 for _ in texts)) else told


# Settings


def _checked_setting(name: str, value: object, runner: Runner) -> Any:
    _check_name("setting", name, runner.schema.settings)
    return runner.schema.settings[name].checked(value)


def _write(values: Mapping[str, Any], runner: Runner) -> str:
    """Returns what has changed, member by member."""
    changes = [
        f"{path} from {_brief(before)} to {_brief(after)}"
        for name, value in values.items()
        for path, before, after in differences(name, plain(runner.read(name)), plain(value))
    ]
    runner.write(values)
    return _some(changes, MOST_CHANGES_TOLD, ", ")


def _brief(value: Any) -> str:
    if value is msgspec.UNSET:
        return "nothing"
    value = plain(value)
    is_compound = isinstance(value, list | tuple | dict)
    return valid_text(json.dumps(value, ensure_ascii=False) if is_compound else str(value), 200)


def _set(order: _Order, runner: Runner) -> str:
    value = _checked_setting(order.name, order.value, runner)
    before = runner.read(order.name)
    changes = _write({order.name: value}, runner)
    if isinstance(plain(value), list | tuple | dict):
        return f"set {changes}" if changes else f"set {order.name} to what it was"
    return f"set {order.name} from {before} to {value}"


def _import(order: _Order, runner: Runner) -> str:
    if not isinstance(order.value, dict) or not order.value:
        raise Refused("an import gives settings by name: {NAME: VALUE, …}")
    values, refusals = {}, []
    for name, value in order.value.items():
        try:
            values[name] = _checked_setting(name, value, runner)
        except Refused as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise Refused(f"nothing was imported: {_some(refusals, MOST_REFUSALS_TOLD, '; ')}")
    source = f" from {order.name}" if order.name else ""
    return f"import settings{source}: {_write(values, runner) or 'all were so already'}"


# Commands


def _command(order: _Order, runner: Runner) -> str:
    _check_name("command", order.name, runner.schema.commands)
    given, parameters = order.value or {}, runner.schema.commands[order.name].parameters
    if not isinstance(given, dict):
        raise Refused("a command's arguments are given by name")
    for name in given.keys() - parameters.keys():
        raise Refused(f"{order.name} takes no {name!r}; {suggest(str(name), parameters)}")
    for name, parameter in parameters.items():
        if name not in given and parameter.default is msgspec.NODEFAULT:
            raise Refused(f"{order.name} needs a value for {name}")
    arguments = {name: parameters[name].checked(value) for name, value in given.items()}
    told = [f"{name}={_brief(value)}" for name, value in arguments.items()]
    runner.transact(lambda: runner.read(order.name)(**arguments))
    return " ".join(["command", order.name, *told])


# Alarms


def _acknowledge(order: _Order, runner: Runner) -> str:
    """One alarm; or, of a unit or the whole plant, all that people can see."""
    if order.name in runner.schema.units:
        prefix = f"{order.name}." if order.name else ""
        waiting = (view for view in runner.alarms() if not (view.acknowledged or view.shelved))
        names = [view.name for view in waiting if view.name.startswith(prefix)]
    else:
        _check_name("alarm", order.name, runner.schema.alarms)
        names = [] if runner.read(order.name).acknowledged else [order.name]
    runner.transact(lambda: [runner.read(name).acknowledge() for name in names])
    if not names:  # two people may well answer the same alarm
        return f"acknowledge {order.name or 'all alarms'}: nothing was waiting"
    return f"acknowledge {_some(names, MOST_CHANGES_TOLD, ', ')}"


def _shelve(order: _Order, runner: Runner) -> str:
    _check_name("alarm", order.name, runner.schema.alarms)
    if order.value is None:
        raise Refused(f"say for how many seconds to shelve it, up to {LONGEST_SHELVING_S:.0f}")
    seconds = _SHELVING.checked(order.value, "the time to shelve, in seconds,")
    if not seconds:
        return _unshelve(order, runner)
    runner.transact(lambda: runner.annunciator.shelve(order.name, runner.time_s + seconds))
    return f"shelve {order.name} for {seconds:g} s"


def _unshelve(order: _Order, runner: Runner) -> str:
    _check_name("alarm", order.name, runner.schema.alarms)
    if not any(view.shelved for view in runner.alarms() if view.name == order.name):
        raise Refused(f"{order.name} is not shelved")
    runner.transact(lambda: runner.annunciator.shelve(order.name, None))
    return f"unshelve {order.name}"


# Forces


def _point(name: str, runner: Runner) -> tuple[Image, str]:
    for device in runner.devices.values():
        point = name.removeprefix(f"{device.name}.")
        if point != name and point in device.image.points:
            return device.image, point
    known = [f"{d.name}.{p}" for d in runner.devices.values() for p in d.image.points]
    raise Refused(f"there is no point {name!r}; {suggest(name, known)}")


def _force(order: _Order, runner: Runner) -> str:
    image, point = _point(order.name, runner)
    try:
        image.forces[point] = image.points[point].checked(order.value)
    except ValueError as error:
        raise Refused(str(error)) from None
    return f"force {order.name} to {image.forces[point]}"


def _release(order: _Order, runner: Runner) -> str:
    if not order.name:
        for device in runner.devices.values():
            device.image.forces.clear()
        return "release all forces"
    image, point = _point(order.name, runner)
    if image.forces.pop(point, None) is None:
        raise Refused(f"{order.name} is not forced")
    return f"release {order.name}"


_ACTIONS: dict[str, Callable[[_Order, Runner], str]] = {
    "set": _set,
    "import": _import,
    "command": _command,
    "acknowledge": _acknowledge,
    "shelve": _shelve,
    "unshelve": _unshelve,
    "force": _force,
    "release": _release,
}
