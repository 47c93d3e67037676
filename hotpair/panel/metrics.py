"""A controller's metrics. They are read off its state when asked for, and cost a cycle nothing."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version

from prometheus_client.metrics_core import Metric

from hotpair.arbiter.frames import Side
from hotpair.controller import readiness
from hotpair.controller.controller import Controller
from hotpair.health.collisions import total
from hotpair.panel.exposition import family, histogram
from hotpair.panel.values import shown_values

VERSION = version("hotpair")


def collect(c: Controller, dropped_logs: int, responses: Counter[int]) -> Iterator[Metric]:
    yield from _role(c)
    yield from _links(c)
    yield from _io(c)
    yield from _program(c)
    dropped = {"log": dropped_logs, "journal": c.journal.dropped}
    yield family("dropped_records_total", "Records that could not be written.", dropped, "sink")
    yield family("http_responses_total", "HTTP responses.", responses, "code")


def _role(c: Controller) -> Iterator[Metric]:
    now, diagnosis = c.host.now(), c.diagnosis
    about = {(c.side, c.plant.fingerprint, VERSION): 1}
    yield family("info", "This side and what it runs.", about, "letter", "program", "version")
    yield family("master", "1 while this side may write.", c.is_master)
    yield family("synchronized", "1 once this side has the pair's state.", c.replica.live)
    ready = not readiness.failover_obstacles(c, now)
    yield family("failover_ready", "1 if the pair would ride out the loss of its master.", ready)
    lease_s = max(0.0, c.gate.closes_at - c.host.now())  # cycles run between our yields
    yield family("lease_remaining_seconds", "What is left of this side's lease.", lease_s)
    yield family("switchovers_total", "Changes of master seen.", diagnosis.switchovers)
    yield family("collisions", "The count reported to the arbiter.", total(c.causes))
    yield family("collisions_by_cause", "The parts of that count.", c.causes, "cause")
    kinds = Counter(key.partition(":")[0] for key in diagnosis.problems)
    yield family("problems", "Problems that this side names now.", kinds, "kind")
    yield family("cycle_period_seconds", "The configured cycle time.", c.plant.cycle_s)
    yield histogram("cycle_duration_seconds", "The work of one cycle.", c.timing.duration)
    yield histogram("cycle_lateness_seconds", "How late a cycle began.", c.timing.lateness)
    yield family("cycle_overruns_total", "Cycles skipped.", c.timing.overruns)


def _links(c: Controller) -> Iterator[Metric]:
    now, links = c.host.now(), c.links
    status = links.arbiter.current(now)
    yield family("arbiter_link_up", "1 while statuses arrive.", status is not None)
    yield family("arbiter_damaged_frames_total", "Damaged statuses.", links.arbiter.damaged)
    if status:
        bits = {f"master_{side.lower()}": status.master is side for side in Side}
        bits |= {name: bit for name, bit in status._asdict().items() if name != "master"}
        yield family("arbiter_status", "The bits of the arbiter's latest status.", bits, "bit")
    if links.has_peer:
        peer = links.peer
        yield family("peer_link_up", "1 while the peer is heard.", peer.current(now) is not None)
        yield family("peer_messages_total", "Messages accepted.", peer.received)
        yield family("peer_rejected_total", "Datagrams dropped.", peer.rejected, "reason")
    mismatch = "program_mismatch" in c.diagnosis.problems
    yield family("program_mismatch", "1 if the sides run different programs.", mismatch)


def _io(c: Controller) -> Iterator[Metric]:
    results = {(bus.name, k): n for bus in c.buses for k, n in bus.monitor.results.items()}
    yield family("bus_exchanges_total", "Exchanges made or overheard.", results, "bus", "result")
    ports = {bus.name: bus.port for bus in c.buses}
    yield family("bus_port_open", "1 while open.", {n: p.is_open for n, p in ports.items()}, "bus")
    failures = {name: port.failures for name, port in ports.items()}
    yield family("bus_port_failures_total", "Failures to open or use a port.", failures, "bus")
    yield family(
        "device_up", "1 while it answers.", {n: d.ok for n, d in c.devices.items()}, "device"
    )
    forces = sum(len(device.image.forces) for device in c.devices.values())
    yield family("forces", "Points that an operator has forced.", forces)


def _program(c: Controller) -> Iterator[Metric]:
    runner = c.runner
    yield family("program_failed", "1 while the step raises or has hung.", bool(runner.failure))
    yield family("fallback", "1 while the devices' fallbacks stand in for it.", c.fallback)
    yield family("holding", "1 while the program holds the master.", c.holding)
    yield family("state_size_bytes", "The size of the program's state.", len(runner.fields))
    shown = shown_values(runner)
    numbers = {(v.name, v.unit): float(v.value or 0) for v in shown if v.is_number}
    yield family("program_value", "Numbers that the program shows.", numbers, "name", "unit")
    states = {(v.name, v.value): 1 for v in shown if isinstance(v.value, str)}
    yield family("program_state", "Steps and text that the program shows.", states, "name", "state")
    settings = {name: getattr(runner.program, name) for name in runner.schema.settings}
    settings = {name: value for name, value in settings.items() if isinstance(value, int | float)}
    yield family("program_setting", "Numeric settings.", settings, "name")
