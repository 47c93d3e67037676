"""Which nodes a plant has. Their ids are its own names, so they are the same everywhere."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from asyncua import ua

from hotpair.opcua.documents import Alarm, Description, Shape
from hotpair.plant.users import Role

log = logging.getLogger(__name__)

NAMESPACES = ("urn:hotpair:plant", "urn:hotpair:pair")  # apart, so a program may use any name
PLANT, PAIR = 2, 3

Key = tuple[int, str]  # namespace and name
PLANT_ROOT, PAIR_ROOT = (PAIR, "plant"), (PAIR, "pair")


def node_id(key: Key) -> ua.NodeId:
    return ua.NodeId(ua.String(key[1]), ua.Int16(key[0]))


@dataclass(frozen=True)
class Node:
    """An object, unless it is one of the two kinds below."""

    key: Key
    parent: Key | None
    label: str
    help: str


@dataclass(frozen=True)
class Variable(Node):
    shape: Shape
    role: Role | None = None  # the least that may write it, if it is a setting


@dataclass(frozen=True)
class Method(Node):
    action: str  # the API's route, or "once"
    target: str
    parameters: tuple[Shape, ...] = ()
    role: Role = "operator"


_PAIR_VARIABLES = {
    "side": ("str", "This server's side: A or B"),
    "master": ("bool", "This side is the master"),
    "master_side": ("str", "The side that is master: A, B or empty"),
    "failover_ready": ("bool", "The pair would ride out the loss of its master"),
    "heartbeat": ("int", "Grows with each cycle that the master runs"),
    "fallback": ("bool", "The program has failed, and the devices have their fallback values"),
    "last_answer": ("str", "What became of the latest write or call at this server, and why"),
    "certificate_days_left": ("int", "Days until this server's certificate expires"),
}
_ALARM_VARIABLES = {
    "state": ("str", "normal, unacknowledged, acknowledged, latched, returned or shelved"),
    "active": ("bool", "The alarm is raised"),
    "acknowledged": ("bool", "It does not wait to be acknowledged"),
    "first_out": ("bool", "It came first of those in its unit"),
    "text": ("str", "What is wrong"),
    "priority": ("str", "How urgent it is"),
    "action": ("str", "What to do"),
}
_ONCE = (
    Shape(name="id", type="str", help="Any text that is new for each order, the same for a repeat"),
    Shape(name="command", type="str", help="The command's whole name"),
    Shape(name="arguments", type="dict", help="Its arguments by name"),
)


def nodes(description: Description) -> dict[Key, Node]:
    """Parents come before their children."""
    found: dict[Key, Node] = {}
    for node in (*_pair(), *_plant(description)):
        if node.key in found or (node.parent and node.parent not in found):
            log.warning("%s is left out: its name is taken, or its owner is unknown", node.key[1])
        else:
            found[node.key] = node
    return found


def _pair() -> Iterator[Node]:
    yield Node(PAIR_ROOT, None, "Pair", "How the two controllers stand")
    for name, (kind, help) in _PAIR_VARIABLES.items():
        yield Variable((PAIR, name), PAIR_ROOT, name, help, Shape(type=kind))
    for name, help, action, parameters in (
        ("acknowledge_all", "Acknowledge every alarm", "acknowledge", ()),
        ("command_once", "Give a command that is safe to repeat at either side", "once", _ONCE),
    ):
        yield Method((PAIR, name), PAIR_ROOT, name, help, action, "", parameters)


def _place(name: str, owner: str, help: str | None) -> tuple[Key, Key, str, str]:
    parent = (PLANT, owner) if owner else PLANT_ROOT
    return (PLANT, name), parent, name.removeprefix(f"{owner}."), help or ""


def _plant(plant: Description) -> Iterator[Node]:
    yield Node(PLANT_ROOT, None, "Plant", "The control program")
    for unit in sorted(plant.units, key=lambda unit: unit.name.count(".")):
        if unit.name:
            yield Node(*_place(unit.name, unit.owner, unit.help or unit.type))
    for device in plant.devices:
        yield Node(*_place(device.name, device.owner, device.type))
        for point in device.points:
            name = f"{device.name}.{point.name}"
            yield Variable(*_place(name, device.name, point.help), point)
            if point.output:
                help = "confirmed, pending, unknown, or failed with the reason"
                yield Variable(*_place(f"{name}.delivery", name, help), Shape(type="str"))
    for setting in plant.settings:
        yield Variable(*_place(setting.name, setting.owner, setting.help), setting, setting.role)
    for command in plant.commands:
        place = _place(command.name, command.owner, command.help)
        yield Method(*place, "command", command.name, tuple(command.parameters), command.role)
    for alarm in plant.alarms:
        yield from _alarm(alarm)
    for value in plant.values:
        yield Variable(*_place(value.name, value.owner, value.help), value)


def _alarm(alarm: Alarm) -> Iterator[Node]:
    name = alarm.name
    yield Node(*_place(name, alarm.owner, alarm.text))
    for member, (kind, help) in _ALARM_VARIABLES.items():
        yield Variable(*_place(f"{name}.{member}", name, help), Shape(type=kind))
    yield Method(*_place(f"{name}.acknowledge", name, "Acknowledge it"), "acknowledge", name)
    seconds = Shape(name="seconds", type="float", low=0, unit="s", help="0 ends the shelving")
    place = _place(f"{name}.shelve", name, "Set it aside for a time")
    yield Method(*place, "shelve", name, (seconds,))
