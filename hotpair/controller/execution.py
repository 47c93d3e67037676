"""The program's part of a cycle: orders, the step, fallbacks, and handing outputs to the buses."""

from collections.abc import Callable, Iterable

from hotpair.controller.history import Lineage
from hotpair.controller.messages import Order, Receipt
from hotpair.controller.role import Stage
from hotpair.health.journal import Journal
from hotpair.io.field import Field
from hotpair.program.declarations import Cycle
from hotpair.program.runner import Runner
from hotpair.record.format import Role
from hotpair.record.recorder import Recorder

LONGEST_TRACEBACK = 1200
_RECORDED: dict[Stage, Role] = {
    Stage.STARTING: "starting",
    Stage.STANDBY: "standby",
    Stage.MASTER: "master",
}

Orders = Callable[[], Iterable[tuple[Order, Receipt]]]


class Execution:
    def __init__(
        self,
        field: Field,
        runner: Runner,
        journal: Journal,
        recorder: Recorder | None,
        patience_s: float,
    ) -> None:
        """`patience_s` is the other side's chance to take over, before fallbacks are applied."""
        self.blocked = ""  # why the program is not run at all, until `retry`
        self.failed_since: dict[str, float] = {}  # by unit; "" is the outermost
        self.fallen: set[str] = set()  # devices
        self._field = field
        self._runner = runner
        self._journal = journal
        self._recorder = recorder
        self._patience_s = patience_s

    @property
    def failure(self) -> str:
        """Why none of the program runs."""
        return self.blocked or self._runner.failure

    @property
    def failed_units(self) -> dict[str, str]:
        """Those that fail while others run."""
        if self.failure:
            return {}
        return {name: failure.text for name, failure in self._runner.failures.items()}

    def retry(self) -> None:
        self.blocked = ""
        self._runner.retry()

    def run(
        self,
        now: float,
        stage: Stage,
        lineage: Lineage,
        *,
        steps: bool = True,
        tracking: bool = False,
        rehearsal: bool = False,
        orders: Orders | None = None,
    ) -> Cycle | None:
        """Returns what the program asks of this side, if any of it ran."""
        runner, recorder, leading = self._runner, self._recorder, stage is Stage.MASTER
        runner.tick(now)
        self._field.before_step(tracking)
        if recorder:
            recorder.begin(now)
        commanded = self._carry_out(orders) if orders else False
        stepped = steps and not self.blocked
        cycle = runner.step(now, rehearsal) if stepped else None
        if recorder:
            recorder.end(
                cycle,
                stepped=stepped,
                role=_RECORDED[stage],
                revision=lineage.revision,
                tenure=lineage.tenure,
                fallback=bool(self.fallen),
            )
        if leading:
            for note in cycle.notes if cycle else ():
                self._journal.record("program", note)
            self.journal_alarms()
        self._note_failures(now)
        self._fall_back(now if leading else None, again=commanded)
        self._field.publish(runner.stepped_devices if stepped else ())
        return cycle

    def _carry_out(self, orders: Orders) -> bool:
        """Returns whether a command ran, which may have set outputs."""
        commanded = False
        for order, receipt in orders():
            if receipt.accepted:
                self.blocked = ""
                commanded |= order.action == "command"
            if self._recorder:
                self._recorder.order(
                    order.action, order.name, order.value, order.by, receipt.accepted, receipt.text
                )
        return commanded

    def journal_alarms(self) -> None:
        for event in self._runner.alarm_events():
            self._journal.record("alarm", event.text)

    def _note_failures(self, now: float) -> None:
        failures = self._runner.failures
        for name, failure in failures.items():
            if name not in self.failed_since and failure.traceback:
                where = f"the step of {name}" if name else "the step"
                self._journal.record(
                    "program", f"{where} failed:\n{failure.traceback[-LONGEST_TRACEBACK:]}"
                )
        names = [""] if self.blocked else failures
        self.failed_since = {name: self.failed_since.get(name, now) for name in names}

    def _fall_back(self, leading_at: float | None, again: bool) -> None:
        if leading_at is None or not self.failed_since:
            self.fallen = set()
            return
        overdue = {u for u, at in self.failed_since.items() if leading_at - at > self._patience_s}
        if self.failure:
            due = set(self._field.devices) if overdue == self.failed_since.keys() else set()
            due |= self.fallen
        else:
            due = {name for name, unit in self._runner.owners.items() if unit in overdue}
        if new := sorted(due - self.fallen):
            what = "no side can run the program" if self.failure else "a unit has failed"
            text = f"{what}: fallbacks applied, forces released, on {', '.join(new)}"
            self._journal.record("fault", text)
        self._field.fall_back(sorted(due) if again else new)
        self.fallen = due
