"""hotpair, keeping each cycle's lateness and CPU time. SIGUSR1 writes them out and resets."""

import json
import os
import signal
import sys
import time
from pathlib import Path

from hotpair.cli import main
from hotpair.controller.controller import Controller
from hotpair.controller.peer import PeerLink
from hotpair.health.timing import Timing

samples = {"lateness_s": [], "cost_s": [], "overruns": 0}
work_s = 0.0
overruns_before = 0


def timed(method):
    def wrapper(*arguments):
        global work_s
        began = time.thread_time()
        try:
            return method(*arguments)
        finally:
            work_s += time.thread_time() - began

    return wrapper


def cycle_ran(timing, lateness_s, duration_s):
    global work_s
    samples["lateness_s"].append(lateness_s)
    samples["cost_s"].append(work_s)
    samples["overruns"] = timing.overruns - overruns_before
    work_s = 0.0


def dump(*_):
    global samples, overruns_before
    taken, samples = samples, {"lateness_s": [], "cost_s": [], "overruns": 0}
    overruns_before += taken["overruns"]
    Path("samples.new").write_text(json.dumps(taken))
    os.replace("samples.new", f"samples-{os.getpid()}.json")


PeerLink.open, Controller._hear_peer = timed(PeerLink.open), timed(Controller._hear_peer)
Controller._cycle = timed(Controller._cycle)
Timing.cycle_ran = cycle_ran
signal.signal(signal.SIGUSR1, dump)
sys.exit(main())
