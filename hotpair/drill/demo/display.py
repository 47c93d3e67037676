"""The demo's screen: a live table on a terminal, plain lines anywhere else."""

import time
from typing import Any, Self

import trio
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import Rig
from hotpair.health.logs import printable
from hotpair.plant.plant import Plant

ROLE_STYLES = {"master": "bold green", "standby": "cyan", "starting": "yellow", "down": "bold red"}
MOST_VALUES = 17


class Display:
    def __init__(self, plant: Plant) -> None:
        self._title = (
            f"{plant.schema.program.__name__}: a {plant.cycle_ms} ms cycle, simulated devices"
        )
        self._console = Console(highlight=False)
        self._live = (
            Live(console=self._console, auto_refresh=False) if self._console.is_terminal else None
        )
        self._began = time.monotonic()

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        self.say(self._title)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def say(self, text: str) -> None:
        line = f"{time.monotonic() - self._began:6.1f} s  {printable(text)}"
        if self._live:
            self._console.print(Text(line), soft_wrap=True)
        else:
            print(line, flush=True)

    async def follow(self, rig: Rig) -> None:
        while True:
            sides = {side: await _side(rig, side) for side in Side}
            values = await _values(rig)
            if self._live:
                # Drawing takes milliseconds, for which the wires would stand still.
                await trio.to_thread.run_sync(self._draw, self._live, sides, values)
            else:
                roles = [
                    f"{s} {role}" + f" ({n} collisions)" * (n != "-")
                    for s, (role, n, _) in sides.items()
                ]
                self.say(" | ".join([*roles, ", ".join(f"{k} {v}" for k, v in values.items())]))
            await trio.sleep(0.25 if self._live else 1.0)

    @staticmethod
    def _draw(live: Live, sides: dict[Side, tuple[str, str, str]], values: dict[str, str]) -> None:
        pair = Table("side", "role", "collisions", "problems", box=None, padding=(0, 2))
        for side, (role, collisions, problems) in sides.items():
            pair.add_row(side, Text(f"{role:<8}", ROLE_STYLES[role]), collisions, Text(problems))
        plant = Table(box=None, show_header=False, padding=(0, 2))
        for name, value in values.items():
            plant.add_row(Text(name, "dim"), Text(value))
        live.update(
            Group("", pair, "", plant, "", Text("  Ctrl-C ends the demo", "dim")), refresh=True
        )


async def _side(rig: Rig, side: Side) -> tuple[str, str, str]:
    if not (status := await rig.get(side)):
        return "starting" if rig.running(side) else "down", "-", ""
    own = status["sides"][side]
    return own["role"], str(own["collisions"]), printable("; ".join(own["problems"].values()))


async def _values(rig: Rig) -> dict[str, str]:
    """What the program shows or, if it shows nothing, what the simulators know."""
    document = await rig.get(rig.writer or Side.A, "/api/values")
    if document is None:
        return {}
    shown = {v["name"]: f"{_short(v['value'])} {v['unit']}".strip() for v in document["values"]}
    true = {
        f"{name}.{key}": _short(value)
        for name, device in rig.wiring.devices.items()
        for key, value in (device.process() | device.outputs()).items()
    }
    return _fair_share(shown or true)


def _fair_share(values: dict[str, str]) -> dict[str, str]:
    """The first few of each unit or device, so that one does not crowd out the others."""
    owners = [name.rpartition(".")[0] for name in values]
    ranks = {name: owners[:index].count(owners[index]) for index, name in enumerate(values)}
    chosen = sorted(values, key=ranks.__getitem__)[:MOST_VALUES]
    return {name: value for name, value in values.items() if name in chosen}


def _short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.1f}" if value == 0 or abs(value) >= 1 else f"{value:.2g}"
    return printable(str(value))
