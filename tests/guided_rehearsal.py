"""Runs `hotpair drill --live --guided` on a simulated pair, with a script as the operator.

Its pauses take minutes, so it is not among the tests. Usage: guided_rehearsal.py PLANT [DRILL ...]
"""

import re
import shutil
import subprocess
import sys
from functools import partial

import trio

from hotpair.arbiter.frames import Side
from hotpair.cli.arguments import plant_or_example
from hotpair.drill.bench.rig import ARBITER, open_rig
from hotpair.host import linux
from hotpair.plant.plant import Plant
from hotpair.sim.wiring import peer_wire


async def obey(rig, text):
    side = next(iter(re.findall(r"(?:side|PC) ([AB])\b", text)), None)
    button = next((b for words, b in BUTTONS.items() if words in text), None)
    if button:
        await rig.post(ARBITER, "press", button=button.format(side))
    elif "Plug" in text:
        rig.wiring.mend()
    elif link := re.search(r"peer link (\d)", text):
        rig.wiring.cut(*(peer_wire(each, int(link[1]) - 1) for each in Side))
    elif "peer link" in text:
        rig.wiring.cut(*rig.wiring.peer_wires)
    elif "cable" in text:
        end = f"bus.{bus[1]}" if (bus := re.search(r"of bus (\w+)", text)) else ARBITER
        rig.wiring.cut(f"{side}>{end}", f"{end}>{side}")
    elif "Cut" in text:
        rig.kill(side or ARBITER)
        if not side:  # a UCR-2 remembers nothing
            shutil.rmtree(rig.folder / "state" / ARBITER)
    else:
        rig.start(next(name for name in rig.http if not rig.running(name)))


BUTTONS = {
    "backup block": "active",
    "manual mode": "manual",
    "automatic mode": "auto",
    "master button": "master {}",
}


async def main(plant, *drills):
    async with open_rig(Plant(plant_or_example(plant))) as rig, trio.open_nursery() as nursery:
        await rig.start_pair()
        command = [*rig.command, "drill", "--live", "--guided", "--yes", "--out", "drill-report"]
        command += [rig.folder / "plant.toml", *drills]
        process = await nursery.start(
            partial(trio.run_process, command, stdout=subprocess.PIPE, check=False)
        )
        rest = b""
        async for chunk in process.stdout:
            *lines, rest = (rest + chunk).split(b"\n")
            for line in map(bytes.decode, lines):
                print(line, flush=True)
                if line.startswith(">>>"):
                    await trio.sleep(1)
                    await obey(rig, line)
        return await process.wait()


if __name__ == "__main__":
    sys.exit(linux.run(partial(main, *sys.argv[1:])))
