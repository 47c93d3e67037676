"""`hotpair drill`: failover drills on simulated devices, or a rehearsal on an installed pair."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotpair.cli.arguments import Commands, plant_or_example, seconds
from hotpair.errors import Refused

if TYPE_CHECKING:
    from hotpair.drill.report.files import Report
    from hotpair.drill.verdict.evidence import Result
    from hotpair.plant.plant import Plant

MOST_JOBS = 64
LATEST_AT_S = 86_400


def register(commands: Commands) -> None:
    parser = commands.add_parser("drill", help="put a pair through faults, and write a report")
    add = parser.add_argument
    add("plant", nargs="?", help="furnace (the default), coater, diffusion or a plant.toml")
    add("scenarios", nargs="*", metavar="SCENARIO", help="names, or patterns such as 'cut-*'")
    add("--list", action="store_true", help="show the drills and what each expects")
    add("--out", type=Path, default=Path("drill-report"), metavar="DIR", help="for the reports")
    add("--jobs", type=int, metavar="N", help="drills at a time; by default two a processor")
    add("--at", type=seconds, metavar="SECONDS", help="how far into the program the fault comes")
    add("--live", action="store_true", help="rehearse on the installed pair, with its real plant")
    add("--guided", action="store_true", help="with --live: also pull cables, and check the UCR-2")
    add("--yes", action="store_true", help="with --live: do not ask before switching over")
    parser.set_defaults(run=_drill)


def _drill(args: argparse.Namespace) -> int:
    from hotpair.plant.plant import Plant

    if args.live and not args.plant:
        raise Refused("--live needs the plant.toml of the installed pair")
    for option in ("jobs", "at") if args.live else ("guided", "yes"):
        if vars(args)[option]:
            raise Refused(f"--{option} {'does not go with' if args.live else 'needs'} --live")
    if args.jobs is not None and not 1 <= args.jobs <= MOST_JOBS:
        raise Refused(f"--jobs is from 1 to {MOST_JOBS}")
    if args.at and args.at > LATEST_AT_S:
        raise Refused(f"--at is {LATEST_AT_S} at most, which is a day")
    plant = Plant(plant_or_example(args.plant or "furnace"))
    return _rehearse(plant, args) if args.live else _simulate(plant, args)


def _say(text: str) -> None:
    from hotpair.health.logs import printable

    print(printable(text), flush=True)


def _list(drills: Sequence[Any]) -> int:
    width = max(len(drill.name) for drill in drills)
    for drill in drills:
        _say(f"{drill.name:<{width}}  {drill.expects}")
    return 0


def _show(report: "Report", total: int, result: "Result") -> None:
    report.add(result)
    gap = "" if result.figures.gap_s is None else f"gap {result.figures.gap_s * 1000:5.0f} ms"
    idle = f"  not judged: {', '.join(result.not_judged)}" if result.not_judged else ""
    outcome = "passed" if result.passed else "FAILED"
    _say(f"[{len(report.results):2}/{total}] {outcome}  {result.name:<36} {gap:<12}{idle}".rstrip())
    for line in [*result.failures, *(f"tried again: {why}" for why in result.discarded)]:
        _say(f"        {line}")
    if not result.passed and result.recording.stall_s > result.recording.lease_s / 4:
        _say(f"        this machine stalled for {result.recording.stall_s:.2f} s; try --jobs 1")


def _conclude(report: "Report") -> int:
    _say(f"{report.headline}. See {report.page}")
    return 0 if report.passed else 1


def _simulate(plant: "Plant", args: argparse.Namespace) -> int:
    import trio

    from hotpair.drill.report.files import Report
    from hotpair.drill.simulated.scenarios import catalogue, select
    from hotpair.drill.simulated.suite import Suite
    from hotpair.errors import lone_error

    chosen = select(catalogue(plant), args.scenarios)
    if args.list:
        return _list(chosen)
    _say(f"Running {plant.schema.program.__name__} undisturbed. All devices are simulated.")
    suite = Suite(plant, args.at)
    if suite.why_waiting:
        _say(f"Each drill has to wait {args.at:g} s in real time, because {suite.why_waiting}")
    for scenario in [each for each in chosen if not suite.applies(each)]:
        _say(f"Leaving out {scenario.name}: the program gives no one-shot command at that stage")
        chosen.remove(scenario)
    if not chosen:
        raise Refused("no drill is left to run")
    jobs = args.jobs or min(8, 2 * len(os.sched_getaffinity(0)))
    report = Report(plant, args.out, [each.name for each in chosen], live=False)
    report.about["first fault"] = f"{suite.fault_at_s:g} s into the program"
    if suite.skipped_s:
        report.about["time zero"] = f"{suite.skipped_s:g} s into the program, from a savepoint"
    _say(f"Drills: {len(chosen)}, {jobs} at a time, first fault {report.about['first fault']}")
    try:
        trio.run(suite.run, chosen, jobs, lambda result: _show(report, len(chosen), result))
    except BaseExceptionGroup as group:
        raise lone_error(group) from None
    finally:
        report.write(suite.reference)
    return _conclude(report)


def _rehearse(plant: "Plant", args: argparse.Namespace) -> int:
    from hotpair.drill.live.rehearsal import Rehearsal
    from hotpair.drill.live.steps import rehearsals
    from hotpair.drill.report.files import Report
    from hotpair.drill.simulated.scenarios import select

    chosen = select(rehearsals(plant), args.scenarios)
    if args.list:
        return _list(chosen)
    if not args.guided and not args.scenarios:
        chosen = [each for each in chosen if not each.guided]
    rehearsal = Rehearsal(plant, _say)
    master = rehearsal.check_readiness()
    _say(f"The pair is ready, and {master} is master. Planned: {', '.join(c.name for c in chosen)}")
    _say("This changes the master of the running plant. If that fails, it may be left without one.")
    if not args.yes and _ask("Type yes to go on:") != "yes":
        raise Refused("not confirmed; nothing was done")
    report = Report(plant, args.out, [each.name for each in chosen], live=True)
    report.about |= {f"side {side}": plant.url(side) for side in sorted(plant.sides)}
    try:
        for drill in chosen:
            _show(report, len(chosen), result := rehearsal.run(drill))
            if not result.passed:
                _say("Stopping here. Put back whatever is unplugged, and see `hotpair status`.")
                break
    finally:
        report.write()
    return _conclude(report)


def _ask(question: str) -> str:
    _say(question)
    try:
        return input().strip().lower()
    except EOFError:
        return "no"
