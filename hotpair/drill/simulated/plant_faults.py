"""Drills in which a program, a unit or a device fails."""

from collections.abc import Iterator
from operator import methodcaller as do

from hotpair.drill.script import BRIEF, DETECTION, TAKEOVER, Act, Scenario
from hotpair.drill.simulated.acts import CARRIES_ON, MASTER, STANDBY, TAKES_OVER, mend, restart
from hotpair.drill.simulated.witness import devices_of
from hotpair.plant.plant import Plant

FAILED = ("program_failed",)
_WORK_AGAIN = Act("Let them work again", (do("sabotage", "", MASTER, STANDBY),), "either", TAKEOVER)


def _raise_on_both(text: str, order: str, devices: list[str], names: tuple[str, ...]) -> Act:
    deeds = (do("sabotage", order, STANDBY, MASTER), do("check_fallbacks", devices))
    return Act(text, deeds, "either", TAKEOVER, names)


def programs(plant: Plant) -> Iterator[Scenario]:
    for role, writer, gap, outcome in (
        (MASTER, STANDBY, TAKEOVER, TAKES_OVER),
        (STANDBY, MASTER, BRIEF, CARRIES_ON),
    ):
        for order, repair in (
            ("hang", restart(role, writer)),
            ("raise", Act("Let it work again", (do("sabotage", "", role),), writer)),
        ):
            text = f"Make the {role}'s program {order}"
            fault = Act(text, (do("sabotage", order, role),), writer, gap, FAILED)
            expects = f"{outcome}, and the failed program is named."
            yield Scenario(f"{order}-{role}", expects, (fault, repair), sabotaged=True)
    fault = _raise_on_both("Make both programs raise", "raise", [*plant.drivers], FAILED)
    expects = "One side keeps the buses, and sets each device to its fallback."
    yield Scenario("raise-both", expects, (fault, _WORK_AGAIN), reacts=True, sabotaged=True)


def units(plant: Plant) -> Iterator[Scenario]:
    stepping = [name for name, unit in plant.schema.units.items() if unit.steps]
    if len(stepping) < 2:  # then its failure is the whole program's
        return
    inner = list(filter(None, stepping))
    text, names = f"Make {inner[0]} raise on the master", (f"unit_failed:{inner[0]}",)
    fault = Act(text, (do("sabotage", f"raise {inner[0]}", MASTER),), STANDBY, TAKEOVER, names)
    repair = Act("Let it work again", (do("sabotage", "", MASTER),), STANDBY)
    expects = f"{TAKES_OVER}, since it can run the unit. The unit is named."
    yield Scenario("raise-master-unit", expects, (fault, repair), sabotaged=True)
    for unit in inner:
        text, names = f"Make {unit} raise on both sides", (f"unit_failed:{unit}",)
        fault = _raise_on_both(text, f"raise {unit}", devices_of(plant, unit), names)
        look = Act("Look at the other units", (do("check_other_units", unit),), "either", lasts_s=0)
        expects = "Its devices go to their fallbacks, and it is named. The other units carry on."
        acts = (fault, look, _WORK_AGAIN)
        yield Scenario(f"raise-unit-{unit}", expects, acts, reacts=True, sabotaged=True)


def devices(plant: Plant) -> Iterator[Scenario]:
    for name in plant.drivers:
        named, back = (f"device:{name}",), mend(MASTER, DETECTION)
        deeds = (do("inject", name, "dead"),)
        dead = Act(f"Let {name} fall silent", deeds, MASTER, DETECTION, named, 3.0)
        expects = f"{CARRIES_ON}, since the standby would do no better. The device is named."
        yield Scenario(f"dead-{name}", expects, (dead, back), reacts=True)

        text = f"Lose the replies of {name}, which still obeys"
        mute = dead._replace(text=text, deeds=(do("inject", name, "mute"),), lasts_s=0)
        fail = _raise_on_both("Make both programs raise", "raise", [name], FAILED)
        repair = Act("Mend both", (*back.deeds, *_WORK_AGAIN.deeds), "either", DETECTION)
        acts = (mute, fail._replace(gap=DETECTION), repair)
        expects = f"{CARRIES_ON}. The device is named, and gets its safe values though unheard."
        yield Scenario(f"mute-{name}", expects, acts, reacts=True, sabotaged=True)

        text = f"Restart {name}, which loses its outputs"
        act = Act(text, (do("restart_device", name),), MASTER, DETECTION, lasts_s=3.0)
        expects = f"{CARRIES_ON}. Each lost output is as the program wants it again, or is named."
        yield Scenario(f"restarted-{name}", expects, (act,), reacts=True)
