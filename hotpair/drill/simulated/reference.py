"""The undisturbed run that drills are held against, and the best moment for a fault."""

import trio

from hotpair.drill.simulated.recorder import Recorder
from hotpair.drill.verdict.evidence import Recording
from hotpair.errors import Refused
from hotpair.plant.plant import Plant
from hotpair.sim.savepoint import Savepoint
from hotpair.sim.virtual import VirtualPlant, simulate
from hotpair.sim.wiring import Wiring

EARLIEST_FAULT_S = 2
LATEST_FAULT_S = 12  # unless the user asks for later: every drill has to wait this long
LONGEST_DRILL_S = 60.0  # from its first fault, beyond some cycles


def settling_s(plant: Plant) -> float:
    """A new pair sets its first outputs in this time, which no recording includes."""
    return 1.5 + 5 * plant.cycle_s


async def await_zero(wiring: Wiring, resumed: bool) -> None:
    """From a pair that has become ready to time zero of a recording."""
    if resumed and wiring.sent:  # the batch has run since then, however long the standby took
        await trio.sleep_until(wiring.sent[0].time + warm_up_s(wiring.plant))
    else:
        await trio.sleep(settling_s(wiring.plant))


def warm_up_s(plant: Plant) -> float:
    """For which a resumed batch runs before time zero."""
    return 5 + 20 * plant.cycle_s


def undisturbed(
    plant: Plant, fault_at_s: float | None = None, resume: Savepoint | None = None
) -> Recording:
    """Runs in virtual time, from just before the `[simulation] start` command or `resume`."""

    async def scenario(virtual: VirtualPlant) -> Recording:
        await await_zero(virtual.wiring, resume is not None)
        recorder = Recorder(virtual.wiring)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(recorder.run)
            if not resume and (start := plant.table.simulation.start):
                await virtual.order("command", start, {}, anyway=True)  # it may have no peer link
            await trio.sleep((fault_at_s or LATEST_FAULT_S) + LONGEST_DRILL_S + 100 * plant.cycle_s)
            nursery.cancel_scope.cancel()
        for controller in virtual.controllers.values():
            for failure in controller.runner.failures.values():
                raise Refused(f"the program fails with no fault: {failure}")
        return recorder.recording

    try:
        return simulate(plant, scenario, resume=resume)
    except AssertionError as error:
        raise Refused(f"{plant.path}: the pair does not become redundant: {error}") from None


def busiest_moment(reference: Recording) -> float:
    """When most outputs move, with one-shot commands just given or about to be."""

    def activity(at: int) -> int:
        moving = sum(  # for some seconds: an output that is still near zero could hide a bump
            any(max(0, end - 1) < t < end for t, _ in trace)
            for trace in reference.analog.values()
            for end in (at - 3, at)
        )
        return (
            moving
            + len(reference.at_work(at))
            + sum(
                any(at - 1.5 < t < at + 2 for t, _ in each) for each in reference.events().values()
            )
        )

    return float(max(range(EARLIEST_FAULT_S, LATEST_FAULT_S + 1), key=activity))
