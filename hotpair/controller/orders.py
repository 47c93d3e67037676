"""What each kind of operator order does to the state."""

import msgspec

from hotpair.controller.messages import Order
from hotpair.errors import Refused, suggest
from hotpair.io.device.image import Image
from hotpair.program.runner import Runner


def carry_out(order: Order, runner: Runner) -> str:
    """Returns what was done, in words. Raises `Refused`, having changed nothing."""
    actions = {"set": _set, "command": _command, "force": _force, "release": _release}
    return actions[order.action](order, runner)


def _set(order: Order, runner: Runner) -> str:
    settings = runner.schema.settings
    if order.name not in settings:
        raise Refused(f"there is no setting {order.name!r}; {suggest(order.name, settings)}")
    value, before = settings[order.name].checked(order.value), getattr(runner.program, order.name)
    runner.transact(lambda: setattr(runner.program, order.name, value))
    return f"set {order.name} from {before} to {value}"


def _command(order: Order, runner: Runner) -> str:
    commands = runner.schema.commands
    if order.name not in commands:
        raise Refused(f"there is no command {order.name!r}; {suggest(order.name, commands)}")
    given, parameters = order.value or {}, commands[order.name].parameters
    if not isinstance(given, dict):
        raise Refused("a command's arguments are given by name")
    for name in given.keys() - parameters.keys():
        raise Refused(f"{order.name} takes no {name!r}; {suggest(str(name), parameters)}")
    for name, parameter in parameters.items():
        if name not in given and parameter.default is msgspec.NODEFAULT:
            raise Refused(f"{order.name} needs a value for {name}")
    if runner.failure:
        raise Refused(f"the program has failed: {runner.failure}")
    arguments = {name: parameters[name].checked(value) for name, value in given.items()}
    runner.transact(lambda: getattr(runner.program, order.name)(**arguments))
    return " ".join(["command", order.name, *(f"{n}={v}" for n, v in arguments.items())])


def _point(name: str, runner: Runner) -> tuple[Image, str]:
    device, _, point = name.partition(".")
    if device not in runner.devices or point not in runner.devices[device].image.points:
        known = [f"{d.name}.{p}" for d in runner.devices.values() for p in d.image.points]
        raise Refused(f"there is no point {name!r}; {suggest(name, known)}")
    return runner.devices[device].image, point


def _force(order: Order, runner: Runner) -> str:
    image, point = _point(order.name, runner)
    try:
        image.forces[point] = image.points[point].checked(order.value)
    except ValueError as error:
        raise Refused(str(error)) from None
    return f"force {order.name} to {image.forces[point]}"


def _release(order: Order, runner: Runner) -> str:
    if not order.name:
        for device in runner.devices.values():
            device.image.forces.clear()
        return "release all forces"
    image, point = _point(order.name, runner)
    if image.forces.pop(point, None) is None:
        raise Refused(f"{order.name} is not forced")
    return f"release {order.name}"
