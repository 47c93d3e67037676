"""The cycle's own timing, on a mock clock, and what only a real process can show."""

import inspect
import signal
import subprocess
import sys
import time

import pytest
import trio
from virtual_time import on_counter, turns

from hotpair.host import linux
from hotpair.plant.plant import Plant
from hotpair.program.runner import Runner


def slow_down(plant, seconds):
    """Each step of A's takes this long."""
    runner, host = plant.controllers["A"].runner, plant.hosts["A"]
    step = runner.step

    def slow(*arguments):
        host._offset_s += seconds()
        return step(*arguments)

    runner.step = slow


@on_counter
async def test_an_overrun_skips_cycles_keeps_the_phase_and_is_made_up_in_dt(plant):
    a = plant.controllers["A"]
    await plant.sleep(1)
    due, time_s, delays = a.next_cycle_at, a.runner.time_s, [0.13]
    slow_down(plant, lambda: delays.pop() if delays else 0)
    await plant.sleep(10)
    assert a.timing.overruns == 1
    assert (a.next_cycle_at - due + 0.05) % 0.1 == pytest.approx(0.05)
    assert a.runner.time_s - time_s == pytest.approx(a.next_cycle_at - due)
    assert turns(plant) == "A"  # one hiccup is no reason to switch


@on_counter
async def test_a_side_that_keeps_overrunning_loses_to_the_other(plant):
    slow_down(plant, lambda: 0.11)
    await plant.until(lambda: plant.master == "B", 10)


def test_a_step_that_hangs_is_interrupted_undone_and_not_tried_again(counter):
    loop = (
        "        while True:\n          try: sum(range(1000))\n          except Exception: pass\n"
    )
    plant = Plant(
        counter.edit("counter.py", "        if self.hold:", loop + "        if self.hold:")
    )

    async def run():
        runner = Runner(plant.schema, plant.make_devices(), linux.LinuxHost(), 0.1)
        return runner, [runner.step(trio.current_time()) for _ in range(100)]

    runner, cycles = linux.run(run)
    assert cycles == [None] * 100
    assert runner.program.count == 0
    assert runner.failure.startswith("counter.py:")
    assert "still running after 1 s" in runner.failure


def test_a_real_plant_loads_no_simulation_code(counter):
    probe = (
        "import sys; from hotpair.cli import main; from hotpair.host import linux;"
        "linux.run = lambda _: print(*sys.modules, file=sys.__stdout__);"
        f"main(['run', {str(counter.config)!r}, '--side', 'a'])"
    )
    modules = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert "hotpair.controller.controller" in modules
    assert not [
        name for name in modules if name.startswith(("hotpair.sim", "hotpair.drill", "rich"))
    ]


def test_a_process_that_is_frozen_inside_a_step_has_not_hung():
    async def run():
        with linux.LinuxHost().time_limit(0.5):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])  # as a freeze delays it
            time.sleep(0.7)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
            return signal.getitimer(signal.ITIMER_REAL)[0]

    probe = (
        f"{inspect.getsource(run).strip()}\nprint(linux.run(run))"  # where no thread can take it
    )
    imports = "import signal, time\nfrom hotpair.host import linux\n"
    assert float(subprocess.check_output([sys.executable, "-c", imports + probe])) > 0
