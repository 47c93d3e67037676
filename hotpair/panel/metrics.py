"""A controller's metrics. They are read off its state when asked for, and cost a cycle nothing."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version

from prometheus_client.metrics_core import Metric

from hotpair.arbiter.frames import Side
from hotpair.health import readiness
from hotpair.health.collisions import total
from hotpair.health.problem import Kind
from hotpair.health.standing import Standing
from hotpair.panel.alarms import STATES, state_of
from hotpair.panel.exposition import family, histogram
from hotpair.panel.roster import Roster
from hotpair.panel.values import shown_values
from hotpair.program.runner import Runner

VERSION = version("hotpair")


def collect(
    s: Standing, runner: Runner, dropped_logs: int, responses: Counter[int], roster: Roster
) -> Iterator[Metric]:
    yield from _role(s)
    yield from _links(s)
    yield from _io(s)
    yield from _program(s, runner)
    yield from _alarms(runner)
    dropped = {"log": dropped_logs, "journal": s.dropped_events}
    if recording := s.recording:
        dropped["recording"] = recording.dropped
        yield family("recording_size_bytes", "The recording's size.", recording.stored_bytes)
    yield family("dropped_records_total", "Records that could not be written.", dropped, "sink")
    yield family("http_responses_total", "HTTP responses.", responses, "code")
    yield family("users_info", "The users in force.", {roster.fingerprint: 1}, "users")
    unreadable = bool(roster.problem)
    yield family("config_unreadable", "1 while plant.toml on disk has an error.", unreadable)


def _role(s: Standing) -> Iterator[Metric]:
    about = {(s.side, s.brief.program, VERSION): 1}
    yield family("info", "This side and what it runs.", about, "letter", "program", "version")
    yield family("master", "1 while this side may write.", s.brief.master)
    yield family("synchronized", "1 once this side has the pair's state.", s.brief.live)
    ready = not readiness.failover_obstacles(s)
    yield family("failover_ready", "1 if the pair would ride out the loss of its master.", ready)
    lease_s = s.arbiter.lease_s
    yield family("lease_remaining_seconds", "What is left of this side's lease.", lease_s)
    yield family("switchovers_total", "Changes of master seen.", s.switchovers)
    yield family("collisions", "The count reported to the arbiter.", total(s.causes))
    yield family("collisions_by_cause", "The parts of that count.", s.causes, "cause")
    kinds = Counter(problem.kind for problem in s.problems)
    yield family("problems", "Problems that this side names now.", kinds, "kind")
    yield family("cycle_period_seconds", "The configured cycle time.", s.cycle_s)
    yield histogram("cycle_duration_seconds", "The work of one cycle.", s.timing.duration)
    yield histogram("cycle_lateness_seconds", "How late a cycle began.", s.timing.lateness)
    yield family("cycle_overruns_total", "Cycles skipped.", s.timing.overruns)


def _links(s: Standing) -> Iterator[Metric]:
    status = s.arbiter.status
    yield family("arbiter_link_up", "1 while statuses arrive.", status is not None)
    yield family("arbiter_damaged_frames_total", "Damaged statuses.", s.arbiter.damaged)
    if status:
        bits = {f"master_{side.lower()}": status.master is side for side in Side}
        bits |= {name: bit for name, bit in status._asdict().items() if name != "master"}
        yield family("arbiter_status", "The bits of the arbiter's latest status.", bits, "bit")
    if peer := s.peer:
        yield family("peer_link_up", "1 while the peer is heard.", peer.brief is not None)
        yield family("peer_messages_total", "Messages accepted.", peer.received)
        yield family("peer_rejected_total", "Datagrams dropped.", peer.rejected, "reason")
        links = {link.address: link.up for link in peer.links}
        yield family("peer_address_up", "1 while the peer is heard on this link.", links, "address")
    if (lag_s := s.state_lag_s) is not None:
        yield family("state_lag_seconds", "How far the standby's copy is behind.", lag_s)
    mismatch = any(problem.kind is Kind.PROGRAM_MISMATCH for problem in s.problems)
    yield family("program_mismatch", "1 if the sides run different programs.", mismatch)


def _io(s: Standing) -> Iterator[Metric]:
    results = {(bus.name, k): n for bus in s.buses for k, n in bus.results.items()}
    yield family("bus_exchanges_total", "Exchanges made or overheard.", results, "bus", "result")
    ports = {bus.name: bus for bus in s.buses}
    yield family("bus_port_open", "1 while open.", {n: p.is_open for n, p in ports.items()}, "bus")
    failures = {name: port.failures for name, port in ports.items()}
    yield family("bus_port_failures_total", "Failures to open or use a port.", failures, "bus")
    yield family("device_up", "1 while it answers.", {d.name: d.ok for d in s.devices}, "device")
    pending = {device.name: device.pending for device in s.devices}
    yield family("outputs_pending", "Outputs not yet confirmed.", pending, "device")
    counts = {device.name: len(device.undelivered) for device in s.devices}
    yield family("outputs_failed", "Outputs that have not arrived.", counts, "device")
    failed = {(d.name, p, how.reason): 1 for d in s.devices for p, how in d.undelivered.items()}
    labels = "device", "point", "reason"
    yield family("output_failed", "An output that has not arrived.", failed, *labels)
    forces = sum(len(device.forces) for device in s.devices)
    yield family("forces", "Points that an operator has forced.", forces)


def _program(s: Standing, runner: Runner) -> Iterator[Metric]:
    yield family("program_failed", "1 while the step raises or has hung.", bool(s.program.failure))
    units = {name: name in runner.failures for name in runner.schema.units if name}
    if units:  # the outermost step can fail while those of its units run
        units[runner.schema.program.__name__] = "" in runner.failures
    yield family("unit_failed", "1 while a unit's step fails.", units, "name")
    yield family("fallback", "1 while the devices' fallbacks stand in for it.", s.program.fallback)
    yield family("holding", "1 while the program holds the master.", s.brief.holding)
    yield family("state_size_bytes", "The size of the program's state.", s.program.state_bytes)
    shown = shown_values(runner)
    numbers = {(v.name, v.unit): float(v.value or 0) for v in shown if v.is_number}
    yield family("program_value", "Numbers that the program shows.", numbers, "name", "unit")
    states = {(v.name, v.value): 1 for v in shown if isinstance(v.value, str)}
    yield family("program_state", "Steps and text that the program shows.", states, "name", "state")
    settings = {name: runner.read(name) for name in runner.schema.settings}
    settings = {name: value for name, value in settings.items() if isinstance(value, int | float)}
    yield family("program_setting", "Numeric settings.", settings, "name")


def _alarms(runner: Runner) -> Iterator[Metric]:
    alarms = [(view, state_of(view)) for view in runner.alarms()]
    counts = dict.fromkeys(STATES, 0) | Counter(state for _, state in alarms)
    yield family("alarms", "How many alarms are in each state.", counts, "state")
    standing = {(v.name, v.priority, state, v.text): 1 for v, state in alarms if state != "normal"}
    labels = "name", "priority", "state", "text"
    yield family("alarm", "An alarm that is not normal.", standing, *labels)
