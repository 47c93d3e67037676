"""The recording: its size a day, its cost a cycle, and a day's trend beside a running cycle."""

import itertools
import os
import shutil
import tempfile
import time
from pathlib import Path

import trio
from common import COUNTER, FURNACE, metric, real_time_priority, report, resident_mb, spread
from msgspec.structs import replace

from hotpair.arbiter.frames import Side
from hotpair.drill.bench.rig import open_rig
from hotpair.host import linux
from hotpair.plant.plant import Plant
from hotpair.program.runner import Runner
from hotpair.record.archive import Archive
from hotpair.record.format import Summary
from hotpair.record.packing import pack, unpack
from hotpair.record.recorder import Recorder
from hotpair.record.replay import replay
from hotpair.record.store import Store
from hotpair.sim import simulate

DAY_S = 86_400
RECORDED_S = 600
EIGHT = "zone_c.1,zone_c.2,zone_c.3,power.1,power.2,power.3,setpoint_c,heater.temperature_1"


def recording():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _size(folder)
        _cost(folder)
        with real_time_priority():
            linux.run(lambda: _trend(folder / "A"))


def _size(folder):
    """All three loops work all the time, which is the furnace's worst case."""

    async def heating(plant):
        await plant.set("soak_s", 36_000)
        await plant.set("soak_c", 600)
        await plant.set("ramp_c_per_s", 0.5)
        await plant.command("start_batch")
        await plant.sleep(RECORDED_S)
        assert plant.program.phase.step == "ramp"

    simulate(FURNACE / "plant.toml", heating, record=folder)
    for side, role in (("A", "master"), ("B", "standby")):
        size = sum(path.stat().st_size for path in (folder / side).iterdir())
        report(f"the furnace's {role}, heating", f"{size / RECORDED_S * DAY_S / 1e6:.0f} MB a day")
    began = time.process_time()
    steps = sum(1 for _ in replay(FURNACE / "plant.toml", folder / "A"))
    report("replay", f"{steps / (time.process_time() - began):.0f} steps a second")


def _cost(folder, cycles=600):
    """The recorder's calls alone, with 1,000 fields that all change in every cycle."""
    project = Path(shutil.copytree(COUNTER, folder / "counter"))
    fields = "".join(f"    value_{n}: float = {n}.5\n" for n in range(1000))
    program = project / "counter.py"
    program.write_text(program.read_text().replace("    marks:", fields + "    marks:"))
    plant, host = Plant(project / "plant.toml"), linux.LinuxHost()
    runner = Runner(plant.schema, plant.make_devices(), host, plant.cycle_s)
    recorder, costs = Recorder.for_side(plant, Side.A), []
    recorder.attach(host, runner)
    for revision in range(cycles):
        time.sleep(0.02)
        now = host.now()
        runner.tick(now)
        began = time.thread_time()
        recorder.begin(now)
        spent = time.thread_time() - began
        vars(runner.program).update({f"value_{n}": now * n for n in range(1000)})
        cycle = runner.step(now)
        began = time.thread_time()
        recorder.end(
            cycle, stepped=True, role="master", revision=revision, tenure=1, fallback=False
        )
        costs.append(spent + time.thread_time() - began)
    scribe_mb, before = resident_mb(recorder._outlet._link.process), os.times()
    recorder.close()
    scribe_ms = 1000 * (sum(os.times()[2:4]) - sum(before[2:4])) / cycles
    report("recording 1,000 changing fields, in the cycle", spread(costs, 3))
    report("the same, in the scribe", f"{scribe_ms:.1f} ms of CPU a cycle, {scribe_mb:.0f} MB")
    assert not recorder.dropped


def _fill_day(source, folder):
    """Repeats the recorded minutes, with their times moved, up to the present."""
    archive = Archive(source)
    parts = [part for part in archive.index()[:-1] if part.role == "master"]
    store, began, reached = Store(folder, 1000, 10, durable=False), time.time() - DAY_S, 0.0
    for part in itertools.cycle(parts):
        shift_s = reached - part.first_now
        moved = replace(part, first_now=reached, last_now=part.last_now + shift_s, offset_s=began)
        if (reached := moved.last_now + part.cycle_s) > DAY_S:
            break
        stored, summary = archive.load(part.key), unpack(archive.summary(part.key), Summary)
        summary.starts = [now + shift_s for now in summary.starts]
        store.begin_part().write(moved, stored.layout, stored.blocks[0], pack(summary))
    store.close()


async def _trend(source):
    async with open_rig(Plant(FURNACE / "plant.toml")) as rig:
        _fill_day(source, Plant(rig.folder / "plant.toml").state_path(Side.A) / "recording")
        await rig.start_all()
        seconds, before = [], await metric(rig, "A", "hotpair_cycle_overruns")
        for _ in range(10):
            began, path = trio.current_time(), f"/api/history/trend?names={EIGHT}&last={DAY_S}"
            found = await trio.to_thread.run_sync(rig.clients["A"].get, path, 30)
            seconds.append(trio.current_time() - began)
        filled = sum(low is not None for low in found["series"]["zone_c.1"]["low"])
        assert filled > 0.95 * len(found["times"])
        report("a day of eight values, the first time", f"{seconds[0]:.2f} s")
        report("the same, again", spread(seconds[1:], 0))
        report("overruns meanwhile", int(await metric(rig, "A", "hotpair_cycle_overruns") - before))
