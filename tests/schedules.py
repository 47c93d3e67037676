"""Seeded schedules of overlapping faults, on the real code in virtual time.

`python tests/schedules.py --count 10000` runs many; `--seed N` replays one and tells its story.
"""

import argparse
import logging
import random
import sys
import time
import warnings
from collections import Counter
from multiprocessing import Pool

import trio
from fault_schedules import plants
from fault_schedules.promises import PromiseSchedule
from fault_schedules.writers import WriterSchedule

from hotpair.sim import StepFailed, simulate

# By a seed's last digit.
PLANTS = (*["shuttle"] * 2, *["furnace"] * 3, *["valves"] * 3, "coater", "crowded")
# Longer cycles reach the product's timeouts, which are in seconds, at less cost.
CYCLES_MS = {
    "furnace": (100, *[250] * 4, *[400] * 4),
    "valves": (100, *[250] * 4, *[400] * 4),
    "coater": (250, 400),
    "crowded": (250, 400),
}
STAGES_S = {"furnace": (0, 0, 10, 35, 55), "coater": (0, 0, 12, 24, 45)}  # how far into a batch


def run_schedule(seed):
    name, choose = PLANTS[seed % len(PLANTS)], random.Random(seed).choice
    if name == "shuttle":
        plant, kind = plants.shuttle(), WriterSchedule
    else:
        plant, kind = plants.probed(name, choose(CYCLES_MS[name]), choose((1, 2))), PromiseSchedule
    stage_s = choose(STAGES_S.get(name, [0]))
    resume = plants.into_a_batch(name, stage_s) if stage_s else None
    with warnings.catch_warnings(action="ignore", category=StepFailed):
        tally = simulate(
            plant, lambda p: kind(p, seed).run(), seed=seed, started=False, resume=resume
        )
    return tally + Counter({f"on {name}": 1})


def _attempt(seed):
    began = time.process_time()
    try:
        tally = run_schedule(seed)
    except Exception as error:
        print(f"seed {seed} fails; replay it with --seed {seed}: {error!r:.600}", flush=True)
        tally = Counter(failures=1)
    spent_ms = round(1000 * (time.process_time() - began))
    return tally + Counter({f"CPU ms on {PLANTS[seed % len(PLANTS)]}": spent_ms})


def _stamp(record):
    record.at = trio.current_time() if trio.lowlevel.in_trio_run() else 0.0
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    if args.seed is not None:
        logging.basicConfig(level=logging.INFO, format="%(at)8.3f %(name)s %(message)s")
        logging.root.handlers[0].addFilter(_stamp)
        print(dict(run_schedule(args.seed)))
        return 0
    logging.disable()
    with Pool(args.jobs) as pool:
        seeds = range(args.first, args.first + args.count)
        tally = sum(pool.imap_unordered(_attempt, seeds, chunksize=10), Counter())
    failures = tally.pop("failures", 0)
    print(f"{args.count} schedules, {failures} failures")
    for name, count in sorted(tally.items()):
        print(f"{count:>12,} {name}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
