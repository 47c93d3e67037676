"""Has both sides run a subclass of the program that can be told to hold, raise or hang."""

from hotpair.drill.bench.rig import Rig

# It watches a file named after its process, so that both sides can run the very same program.
SOURCE = """\
import os, pathlib, time, typing
from hotpair.program.user_code import UserCode

Original = UserCode(pathlib.Path({folder!r})).load({program!r})
UNITS = {units!r}
TRIGGER = pathlib.Path(__file__).with_name(f"trigger-{{os.getpid()}}")


def drilled(kind, name):
    def step(self, cycle):
        kind.step(self, cycle)
        order, _, unit = (TRIGGER.read_text() if TRIGGER.exists() else "").partition(" ")
        if unit not in ("", name):
            return
        if order == "hold":
            cycle.hold_master()
        if order == "raise":
            raise RuntimeError("raised by a drill")
        while order == "hang":
            time.sleep(0.01)

    steps, inner = UNITS[name]
    members = {{"__module__": __name__, "__annotations__": {{}}}}
    if steps:
        members["step"] = step
    for each in inner:
        declared = typing.get_type_hints(kind).get(each) or type(getattr(kind, each))
        members["__annotations__"][each] = drilled(declared, f"{{name}}.{{each}}".lstrip("."))
    return type(kind.__name__, (kind,), members)


Drilled = drilled(Original, "")
"""


def plant_saboteur(rig: Rig) -> None:
    plant = rig.plant
    units = {name: (unit.steps, unit.units) for name, unit in plant.schema.units.items()}
    source = SOURCE.format(folder=str(plant.folder), program=plant.table.program, units=units)
    (rig.folder / "drilled_program.py").write_text(source, "utf-8")
    for document in rig.documents.values():
        document["program"] = "drilled_program.py:Drilled"


def give_order(rig: Rig, side: str, order: str) -> None:
    """Such as "raise" for every step, "raise left" for one unit's, or "" to work again."""
    draft = rig.folder / "trigger"
    draft.write_text(order)
    draft.rename(rig.folder / f"trigger-{rig.processes[side].pid}")
