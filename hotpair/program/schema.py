"""What a program declares, by dotted names: units, devices, state, settings, commands, alarms."""

import inspect
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import msgspec

from hotpair.errors import Refused, suggest
from hotpair.io.device.driver import Device
from hotpair.program import blocks
from hotpair.program.alarms import Alarm, AlarmState
from hotpair.program.declarations import FORMER_NAMES, Declared, Program, Unit
from hotpair.program.fields import Command, Field, hints, read_command, read_field

MOST_STATE_BYTES = 384 * 1024
MOST_UNITS = 256
MISSED = "#missed_s"  # a unit's hidden field: for how long the others have stepped without it
_BLOCKS = (blocks.Pid, blocks.Stopwatch, blocks.OnDelay, blocks.OffDelay, blocks.Ramp)


def dotted(unit: str, name: str) -> str:
    return f"{unit}.{name}" if unit else name


@dataclass
class UnitSchema:
    """One use of a unit's class. Its members are listed by their names within it."""

    name: str  # empty for the program itself
    kind: type[Unit]
    fields: dict[str, Field] = field(default_factory=dict)
    alarms: dict[str, Alarm] = field(default_factory=dict)
    devices: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    stored: list[Field] = field(default_factory=list)  # its fields, its alarms' states, MISSED

    @property
    def steps(self) -> bool:
        return self.kind.step is not Unit.step

    @property
    def help(self) -> str:
        return inspect.cleandoc(self.kind.__doc__ or "")

    def contains(self, other: "UnitSchema") -> bool:
        return not self.name or f"{other.name}.".startswith(f"{self.name}.")


class Schema:
    def __init__(self, program: type[Program]) -> None:
        self.program = program
        self.units: dict[str, UnitSchema] = {}  # in the order of their steps: the program is last
        self.devices: dict[str, type[Device]] = {}
        self.commands: dict[str, Command] = {}
        self.alarms: dict[str, Alarm] = {}  # as declared; a `Runner` has the live ones
        self._read_unit("", program, ())
        stepping = [unit for unit in self.units.values() if unit.steps]
        if not stepping:
            raise Refused(f"{program.__name__} has no step; add `def step(self, cycle):`")
        for unit in stepping if len(stepping) > 1 else ():
            unit.stored.append(Field(dotted(unit.name, MISSED), float, 0.0))
        self.fields = {f.name: f for unit in self.units.values() for f in unit.stored}
        declared = [(f, f.declared) for f in self.fields.values() if f.declared]
        self.settings = {f.name: f for f, about in declared if about.is_setting}
        self.shown = {f.name: f for f, about in declared if not about.is_setting}
        self.former_names = self._former_names()  # each with its present name
        size = len(msgspec.msgpack.encode([f.default for f in self.fields.values()]))
        if size > MOST_STATE_BYTES:
            raise Refused(f"the state takes {size} bytes, over the limit of {MOST_STATE_BYTES}")

    def _read_unit(self, name: str, kind: type[Unit], outer: tuple[type, ...]) -> None:
        if kind in outer:
            raise Refused(f"{kind.__name__} contains itself, as {name}")
        if len(self.units) > MOST_UNITS:
            raise Refused(f"a program is limited to {MOST_UNITS} units")
        _check_methods(kind)
        unit = UnitSchema(name, kind)
        for attribute, member in _members(kind).items():
            path = dotted(name, attribute)
            if isinstance(member, type) and issubclass(member, Device):
                unit.devices.append(attribute)
                self.devices[path] = member
            elif isinstance(member, type) and issubclass(member, Unit):
                unit.units.append(attribute)
                self._read_unit(path, _unit_class(kind, attribute, member), (*outer, kind))
            elif member is Alarm:
                unit.alarms[attribute] = self.alarms[path] = _alarm(kind, attribute)
            else:
                unit.fields[attribute] = read_field(kind, attribute, member, path)
        unit.stored += unit.fields.values()
        unit.stored += [Field(dotted(name, a), AlarmState, AlarmState()) for a in unit.alarms]
        for attribute, method in inspect.getmembers(kind, inspect.isfunction):
            if getattr(method, "is_command", False):
                self.commands[dotted(name, attribute)] = read_command(method)
        self.units[name] = unit

    def _former_names(self) -> dict[str, str]:
        # Inner units come first, so an outer one can move what an inner one has renamed.
        known_as = {name: [name] for name in (*self.fields, *self.devices) if MISSED not in name}
        for unit in self.units.values():
            renamings = (pair for base in unit.kind.__mro__[::-1] for pair in _renamings(base))
            for new, old in renamings:
                if dotted(unit.name, new) in self.units:
                    new, old = f"{new}.*", dotted(old, "*")
                if not _add_former(known_as, dotted(unit.name, new), dotted(unit.name, old)):
                    hint = suggest(dotted(unit.name, new), known_as)
                    raise Refused(f"{unit.kind.__name__}: `formerly` names no {new!r}; {hint}")
        former: dict[str, str] = {}
        for name, (_, *olds) in known_as.items():
            for old in olds:
                if old == name:
                    continue
                if old in known_as:  # a side with the earlier program would mix the two up
                    raise Refused(
                        f"{name} was formerly {old}, but {old} is still in use; call that "
                        "something else until both sides run this program, or leave it out of "
                        "`formerly`"
                    )
                if former.setdefault(old, name) != name:
                    raise Refused(f"both {former[old]} and {name} were formerly {old}; keep one")
        return former


def _add_former(known_as: dict[str, list[str]], new: str, old: str) -> bool:
    """Returns whether `new` names anything."""
    matched = False
    for names in known_as.values():
        if new.endswith("*"):
            stem = new.removesuffix("*")
            olds = [old[:-1] + name.removeprefix(stem) for name in names if name.startswith(stem)]
        else:
            olds = [old] if new in names else []
        names += olds
        matched |= bool(olds)
    return matched


def _renamings(kind: type) -> list[tuple[str, str]]:
    pairs = vars(kind).get(FORMER_NAMES, {})
    if not isinstance(pairs, Mapping) or not all(
        isinstance(new, str) and isinstance(old, str) and new.endswith("*") == old.endswith("*")
        for new, old in pairs.items()
    ):
        example = '{"new": "old", "left.*": "left_*"}'
        raise Refused(f"{kind.__name__}: write its former names as formerly={example}")
    return list(pairs.items())


def _members(kind: type[Unit]) -> dict[str, Any]:
    """The types of its annotated fields, then of the blocks, alarms and units that have none."""
    annotated = hints(kind)
    members = {n: k for n, k in annotated.items() if ClassVar not in (k, typing.get_origin(k))}
    for name in dict.fromkeys(name for base in kind.__mro__[::-1] for name in vars(base)):
        value = inspect.getattr_static(kind, name)
        if name in members:
            continue
        if isinstance(value, Declared):
            raise Refused(f"{kind.__name__}.{name} needs a type: write `{name}: float = …`")
        if name in annotated:
            continue
        if type(value) is blocks.Sequence:
            members[name] = blocks.Sequence[type(value.step)]  # type: ignore[misc]
        elif isinstance(value, (*_BLOCKS, Alarm, Unit)):
            members[name] = type(value)
    return members


def _unit_class(owner: type, attribute: str, annotated: type[Unit]) -> type[Unit]:
    if not hasattr(owner, attribute):
        return annotated
    if not isinstance(given := getattr(owner, attribute), annotated) or vars(given):
        written = f"{attribute}: {annotated.__name__}"
        raise Refused(f"{owner.__name__}.{attribute} is a unit; write just `{written}`")
    return type(given)


def _alarm(owner: type, attribute: str) -> Alarm:
    if not isinstance(alarm := getattr(owner, attribute, None), Alarm):
        written = f'{attribute}: Alarm = Alarm("What is wrong")'
        raise Refused(f"{owner.__name__}.{attribute} needs its text: write `{written}`")
    return alarm


def _check_methods(kind: type[Unit]) -> None:
    name, step = kind.__name__, kind.step
    if not inspect.isfunction(step):
        raise Refused(f"{name} has no step; add `def step(self, cycle):`")
    is_async = inspect.iscoroutinefunction(step) or inspect.isasyncgenfunction(step)
    if is_async or inspect.isgeneratorfunction(step):
        raise Refused(f"{name}.step must be a plain function, with no async and no yield")
    try:
        inspect.signature(step).bind("self", "cycle")
    except TypeError:
        raise Refused(f"{name}.step must be `def step(self, cycle):`") from None
    if kind.__init__ is not object.__init__:
        raise Refused(f"{name} cannot have an __init__; give each field a default instead")
