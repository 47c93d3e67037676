"""Runs scenarios side by side, and judges each as it ends."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec
import trio

from hotpair.drill.script import Scenario
from hotpair.drill.simulated import late_start
from hotpair.drill.simulated.reference import (
    EARLIEST_FAULT_S,
    busiest_moment,
    undisturbed,
    warm_up_s,
)
from hotpair.drill.simulated.trial import Order
from hotpair.drill.verdict.evidence import Recording, Result, some
from hotpair.drill.verdict.judge import Judge
from hotpair.errors import Refused
from hotpair.plant.plant import Plant

ATTEMPTS = 3
STALL_CYCLES = 0.5  # a machine that stands still for this long can cause a failover by itself
STAGGER_S = 1.5  # starting is what takes processor time
LONGEST_TRIAL_S = 300.0
COMMAND_WAIT_S = 40.0
LONGEST_WAIT_S = 20.0  # for the first fault; any later, the drills begin at a savepoint
LONGEST_FORCED_WAIT_S = 3600.0  # where they cannot
_TRIAL = "from hotpair.drill.simulated.trial import main; main()"


class Suite:
    def __init__(
        self, plant: Plant, fault_at_s: float | None = None, command: Sequence[str] = ()
    ) -> None:
        """`command` starts the hotpair to be drilled, if that is not this one."""
        self.skipped_s = 0.0  # of the program, before time zero of each recording
        self.why_waiting = ""  # for a late fault, if the drills cannot begin at a savepoint
        self._plant = plant
        self._command = list(command)
        self._savepoint = b""
        logging.disable()  # the journal of a pair that is not real would only mislead
        try:
            self.reference = self._prepare(fault_at_s)
        finally:
            logging.disable(logging.NOTSET)
        self.fault_at_s = fault_at_s or busiest_moment(self.reference)

    def _prepare(self, fault_at_s: float | None) -> Recording:
        plant = self._plant
        lead_s = warm_up_s(plant) + EARLIEST_FAULT_S
        if fault_at_s and fault_at_s > max(LONGEST_WAIT_S, lead_s):
            start = late_start.fast_forward(plant, fault_at_s - lead_s, lead_s)
            try:
                reference = self._resume(start)
            except Refused as refusal:
                if fault_at_s > LONGEST_FORCED_WAIT_S:
                    raise Refused(f"the drills cannot begin that late: {refusal}") from None
                self.why_waiting = str(refusal)
            else:
                self.skipped_s = fault_at_s - EARLIEST_FAULT_S
                return reference
        return undisturbed(plant, fault_at_s)

    def _resume(self, start: late_start.LateStart) -> Recording:
        reference = undisturbed(self._plant, EARLIEST_FAULT_S, start.savepoint)
        if names := late_start.deviations(start.sequel, reference, EARLIEST_FAULT_S):
            raise Refused(f"the batch does not ride through a short outage (see {some(names)})")
        self._savepoint = late_start.pack(self._plant, start.savepoint)
        return reference

    def applies(self, scenario: Scenario) -> bool:
        given = (time for each in self.reference.commands.values() for time, _ in each)
        return not scenario.at_once or any(0 < time < COMMAND_WAIT_S for time in given)

    async def run(
        self, scenarios: Sequence[Scenario], jobs: int, on_result: Callable[[Result], None]
    ) -> None:
        slots = trio.Semaphore(jobs)

        async def run_one(scenario: Scenario) -> None:
            on_result(await self._attempt(scenario))
            slots.release()

        async with trio.open_nursery() as nursery:
            for scenario in scenarios:
                await slots.acquire()
                nursery.start_soon(run_one, scenario)
                await trio.sleep(STAGGER_S)

    async def _attempt(self, scenario: Scenario) -> Result:
        """A failure on a stalling machine is tried again, and said so. Two writers never are."""
        discarded: list[str] = []
        while True:
            recording = await self._record(scenario)
            judge = Judge(recording, self.reference, scenario.reacts)
            result = judge.result(scenario.name, scenario.expects)
            result.discarded = discarded
            stalled = recording.stall_s > STALL_CYCLES * self._plant.cycle_s
            final = result.figures.writers_at_a_time > 1 or len(discarded) + 1 == ATTEMPTS
            if result.passed or final or not stalled:
                return result
            stall = f"the test machine stalled for {recording.stall_s * 1000:.0f} ms"
            discarded.append("; ".join([stall, *result.failures]))

    async def _record(self, scenario: Scenario) -> Recording:
        plant, problem = self._plant, "it did not end in time"
        wait_s = self.fault_at_s - self.skipped_s
        order = Order(
            str(plant.path.absolute()), scenario.name, wait_s, self._command, self._savepoint
        )
        with (
            tempfile.NamedTemporaryFile(prefix="hotpair-") as file,
            trio.move_on_after(wait_s + LONGEST_TRIAL_S + 200 * plant.cycle_s),
        ):
            done = await trio.run_process(
                [sys.executable, "-P", "-c", _TRIAL, file.name],
                stdin=msgspec.json.encode(order),
                stdout=subprocess.DEVNULL,
                capture_stderr=True,
                check=False,
                process_group=0,  # Ctrl-C is for us, and we end them
            )
            if done.returncode == 0:
                return msgspec.msgpack.decode(Path(file.name).read_bytes(), type=Recording)
            problem = f"the rig failed: {done.stderr.decode(errors='replace').strip()[-400:]}"
        return Recording(plant.lease_s, problem=problem)
