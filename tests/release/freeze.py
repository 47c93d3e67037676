"""Freezes a release for the tests beside this file: `python tests/release/freeze.py 0.1.0 0d4cf87`.

Run it once for each release, and never edit what it made. All of it comes from the released code:

    projects/    the examples, and the counter plant with the driver of docs/devices/own.md
    *.txt        names, flags, config keys, routes and metrics
    stored/      every disk after a power cut in mid-batch
    facts.json   each example's fingerprint, and the state that the release read from those disks
    runtime.zip  what a side runs, renamed so that it can share a process with today's code
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

HERE = Path(__file__).absolute().parent
NOT_IN_A_SIDE = {"cli", "drill", "examples", "panel", "__main__.py"}


def copy_projects(source, projects):
    for name in ("furnace", "coater"):
        shutil.copytree(source / "hotpair/examples" / name, projects / name)
    valve = shutil.copytree(source / "tests/plants/counter", projects / "valve")
    page = (source / "docs/devices/own.md").read_text()
    driver, simulator, config = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:3]
    (valve / "valve.py").write_text(driver)
    (valve / "simulators.py").write_text(simulator)
    (valve / "plant.toml").write_text(f"{(valve / 'plant.toml').read_text()}\n{config}")
    program = (valve / "counter.py").read_text()
    program = program.replace("from hotpair ", "from valve import Valve\n\nfrom hotpair ", 1)
    (valve / "counter.py").write_text(program.replace("    count:", "    valve: Valve\n    count:"))


def pack_runtime(source, target):
    package = "hotpair_" + target.name.replace(".", "_")
    with zipfile.ZipFile(target / "runtime.zip", "w") as archive:
        for path in sorted((source / "hotpair").rglob("*.py")):
            inner = path.relative_to(source / "hotpair")
            if inner.parts[0] not in NOT_IN_A_SIDE:
                text = re.sub(r"\bhotpair(?=\.[a-z]| import )", package, path.read_text())
                entry = zipfile.ZipInfo(f"{package}/{inner}")
                archive.writestr(entry, text, zipfile.ZIP_DEFLATED)


def freeze_disks(config, folder):
    import stored

    from hotpair.sim import simulate

    cut_at, disks = stored.interrupt_a_batch(config)
    for name, files in disks.items():
        (folder / name).mkdir(parents=True)
        for file, data in files.items():
            (folder / name / file).write_bytes(data)

    async def reopen(plant):
        await stored.restore(plant, folder, cut_at)
        state = {side: await stored.opened(plant, side) for side in "AB"}
        return {"fingerprint": plant.plant.fingerprint, "cut_at": cut_at, "state": state}

    return simulate(config, reopen, started=False)


def freeze(source, target):
    # Only the release is importable from here on, in this process and in those that it starts.
    sys.path[:0] = [str(source), str(source / "tests")]
    sys.dont_write_bytecode = True
    os.environ["PYTHONPATH"] = str(source)
    os.chdir(source)
    import served
    import surfaces

    assert Path(sys.modules["hotpair"].__file__).is_relative_to(source)
    copy_projects(source, target / "projects")
    pack_runtime(source, target)
    configs = {name: target / "projects" / name / "plant.toml" for name in ("furnace", "coater")}
    facts = {name: freeze_disks(path, target / "stored" / name) for name, path in configs.items()}
    (target / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
    lists = surfaces.declared(configs["furnace"])
    lists["served"] = served.served(configs["furnace"], source / "scratch")
    for name, lines in lists.items():
        (target / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))


if __name__ == "__main__":
    version, commit = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        tar = subprocess.check_output(["git", "archive", commit], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", scratch], input=tar, check=True)
        (HERE / version).mkdir()
        freeze(Path(scratch), HERE / version)
