"""What each variable reads, and how far that can be trusted."""

from typing import Any, NamedTuple

from asyncua.ua.status_codes import StatusCodes

from hotpair.opcua.documents import Description, Live
from hotpair.opcua.model import PAIR, PLANT, Key

GOOD, OLD = StatusCodes.Good, StatusCodes.UncertainLastUsableValue
_QUALITIES = {
    "good": GOOD,
    "forced": StatusCodes.GoodLocalOverride,
    "stale": StatusCodes.UncertainNoCommunicationLastUsableValue,
    "unknown": StatusCodes.BadWaitingForInitialData,
}
_SEVERITY = 0xC000_0000


class Sample(NamedTuple):
    value: Any
    status: int = GOOD
    time: float | None = None  # at the source, in seconds since 1970

    def doubted(self, status: int = OLD) -> "Sample":
        return self if self.status & _SEVERITY else self._replace(status=status)


def of_pair(live: Live, answering: bool) -> dict[Key, Sample]:
    """Many displays ignore quality, so a side that has gone quiet claims nothing."""
    values = {
        "master": answering and live.master == live.side,
        "master_side": live.master or "",
        "failover_ready": answering and live.failover_ready,
        "heartbeat": live.heartbeat,
        "fallback": live.fallback,
    }
    status = GOOD if answering else OLD
    return {(PAIR, name): Sample(value, status, live.time) for name, value in values.items()}


def of_plant(plant: Description, live: Live, stepping: bool) -> dict[Key, Sample]:
    def computed(value: Any, owner: str) -> Sample:
        kept_up = stepping and owner not in live.failed_units
        return Sample(value, GOOD if kept_up else OLD, live.time)

    found: dict[str, Sample] = {}
    for shape in plant.values:  # first, so that what shares a name with one replaces it
        found[shape.name] = computed(live.values.get(shape.name), shape.owner)
    for name, value in live.settings.items():
        found[name] = Sample(value, GOOD, live.time)
    for name, (value, quality, age_s) in live.inputs.items():
        found[name] = Sample(value, _status(quality), live.time - (age_s or 0))
    for name, (value, quality, delivery, reason) in live.outputs.items():
        sample = Sample(value, _status(quality), live.time)
        found[name] = sample.doubted(StatusCodes.Uncertain) if delivery == "unknown" else sample
        text = f"{delivery}: {reason}" if reason else delivery
        found[f"{name}.delivery"] = Sample(text, GOOD, live.time)
    raised = {alarm.name: alarm for alarm in live.alarms}
    for normal in plant.alarms:
        alarm = raised.get(normal.name, normal)
        for member in ("state", "active", "acknowledged", "first_out"):
            found[f"{alarm.name}.{member}"] = computed(getattr(alarm, member), normal.owner)
        for member in ("text", "priority", "action"):
            found[f"{alarm.name}.{member}"] = Sample(getattr(alarm, member) or "", GOOD, live.time)
    return {(PLANT, name): sample for name, sample in found.items()}


def _status(quality: str) -> int:
    return _QUALITIES.get(quality, StatusCodes.BadDeviceFailure)
