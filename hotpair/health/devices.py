"""Which devices and buses count against this side, and what is wrong with them in words."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import Enum

from hotpair.health.brief import Brief
from hotpair.health.problem import Kind, Problem
from hotpair.io.bus.bus import Bus
from hotpair.io.device.contact import MISSES_TO_FAIL
from hotpair.io.device.driver import Device
from hotpair.io.field import BusCondition, DeviceCondition

# How much earlier one side may see a device fail, or come back, than the other does.
SHARED_SKEW_S = 0.25
SEPARATE_SKEW_S = 1.5
SEPARATE_OUTAGE_SKEW_S = 0.75
KNOWS_OUTAGES = 2  # from this version of the peer protocol on
HEARD_S = 1.0
MOST_OUTPUTS_NAMED = 5  # of one device


class Silence(Enum):
    OURS = "the master is answered on bus {}, but this side hears nothing"
    UNEXPLAINED = "this side hears no master on bus {}"  # named, but not counted


class DeviceVerdicts:
    """Which devices count against this side.

    The master counts a failure late and the standby forgets it late. So a device that dies or
    returns for both never makes the standby look better in between. An outage counts all
    of a bus's devices in the same way, for as long as it lasts.
    """

    def __init__(self, buses: Sequence[Bus], cycle_s: float) -> None:
        self.counted: dict[str, int] = {}  # weights by name
        self.silences: dict[str, Silence] = {}  # by bus
        self._buses = buses
        self._cycle_s = cycle_s
        self._counts_until: dict[str, float] = {}  # on the standby
        self._doubted_at: dict[str, float] = {}  # when the master last did not vouch for it
        self._working_at: dict[str, float] = {}
        self._behind_at = -math.inf  # when the standby last lacked a failure that is counted here
        self._no_outage_at: dict[str, float] = {}  # by bus
        self._expected: dict[str, tuple[Silence, float]] = {}  # since when, by bus

    def answering(self, now: float) -> list[str]:
        return [bus.name for bus in self._buses if now - bus.monitor.answered_at < HEARD_S / 2]

    def judge(self, now: float, is_master: bool, peer: Brief | None, other_leads: bool) -> None:
        """`other_leads` is the arbiter's word, which is all there is with no `peer`."""
        master = peer if peer and peer.master else None
        self._believe(now, None if is_master else master)
        before, self.counted, self.silences = self.counted, {}, {}
        for bus in self._buses:
            answered = bool(master and not is_master and bus.name in master.answering)
            if silence := self._silence(bus, now, answered, other_leads and not peer):
                self.silences[bus.name] = silence
            if deaf := silence is Silence.OURS:
                bus.port.expect_input()
            skew_s = SHARED_SKEW_S if bus.dialect.shared else SEPARATE_SKEW_S + bus.lag_s()
            skew_s += 2 * self._cycle_s  # one for the standby to notice, and one to tell
            is_out, is_long_out = self._outage(bus, now, peer)
            for device in bus.devices:
                if device.image.failed or deaf or is_out:
                    self._counts_until[device.name] = now + skew_s
                if not (device.image.failed or deaf):
                    self._working_at[device.name] = now
                if is_master:
                    failed_s = now - self._working_at.get(device.name, -math.inf)
                    may_count = device.name in before or self._standby_can_agree(
                        bus, device, now, before, peer
                    )
                    counts = is_long_out or (failed_s > skew_s and may_count)
                else:
                    counts = now <= self._counts_until.get(device.name, -math.inf)
                if counts:
                    self.counted[device.name] = device.settings.weight

    def _standby_can_agree(
        self, bus: Bus, device: Device, now: float, before: Collection[str], peer: Brief | None
    ) -> bool:
        """Of an unpolled device it has only the master's word, late, and while the bus answers.

        The arbiter would not wait for that if several were counted at once, so they go one by one.
        """
        if not peer or device not in bus.unpolled or all(d.image.failed for d in bus.devices):
            return True
        has_caught_up = all(
            each.name in peer.failed
            for each in bus.unpolled
            if each.name in before or each.name in self.counted
        )
        if not has_caught_up:
            self._behind_at = now
        # The arbiter adds up a lead that lasts, so it must see a level round in between.
        is_level = now - self._behind_at > 1.5 * self._cycle_s
        return is_level and bus.name in self.answering(now)

    def _outage(self, bus: Bus, now: float, peer: Brief | None) -> tuple[bool, bool]:
        """Whether there is one, and whether the other side would have told of it by now."""
        both_can_tell = not bus.unpolled and (peer is None or peer.speaks >= KNOWS_OUTAGES)
        if not (both_can_tell and bus.monitor.outage.stands(now)):
            self._no_outage_at[bus.name] = now
            return False, False
        skew_s = (
            SHARED_SKEW_S if bus.dialect.shared else SEPARATE_OUTAGE_SKEW_S + bus.outage_lag_s()
        )
        return True, now - self._no_outage_at.setdefault(bus.name, now) > skew_s + 2 * self._cycle_s

    def _silence(self, bus: Bus, now: float, answered: bool, presumed: bool) -> Silence | None:
        """Whether traffic that the master has `answered`, or that is `presumed`, goes unheard."""
        if answered and not bus.keeps_silent:
            kind, heard_at = Silence.OURS, bus.monitor.answered_at
            limit_s = HEARD_S if bus.dialect.shared else HEARD_S + bus.lag_s()
        elif presumed and bus.dialect.shared:
            kind, heard_at = Silence.UNEXPLAINED, bus.monitor.requested_at
            limit_s = max(device.image.stale_s for device in bus.devices)
        else:
            self._expected.pop(bus.name, None)
            return None
        expected, since = self._expected.get(bus.name, (None, now))
        if expected is not kind:
            self._expected[bus.name] = kind, (since := now)
        return kind if not bus.single_client and now - max(since, heard_at) > limit_s else None

    def _believe(self, now: float, master: Brief | None) -> None:
        """A standby that cannot ask a device has only the master's word for how it is.

        A new master needs time to find a device dead, so its word counts only after a while.
        """
        for bus in self._buses:
            for device in bus.devices if master and bus.keeps_silent else bus.unpolled:
                image, name = device.image, device.name
                if master is None or name in master.failed:
                    self._doubted_at[name] = now
                    if master and bus.name in master.answering:  # so it is not the master's path
                        image.misses = MISSES_TO_FAIL
                elif now - self._doubted_at.get(name, -math.inf) > 2 * image.stale_s:
                    image.misses = 0

    def cut_off(self, failed_for_standby: Collection[str]) -> bool:
        """Whether this side has lost a whole bus of which the other still has something."""
        return any(
            all(d.name in self.counted for d in bus.devices)
            and any(self.counted[d.name] and d.name not in failed_for_standby for d in bus.devices)
            for bus in self._buses
        )


def field_problems(
    buses: Iterable[BusCondition],
    silences: Iterable[tuple[str, Silence]],
    devices: Iterable[DeviceCondition],
) -> Iterator[Problem]:
    for bus in buses:
        if bus.problem and not bus.is_open:
            yield Problem(Kind.PORT, f"port {bus.port}: {bus.problem}", bus.name)
        if bus.is_noisy:
            text = f"many replies on bus {bus.name} arrive damaged; check cable and termination"
            yield Problem(Kind.NOISE, text, bus.name)
    for name, silence in silences:
        yield Problem(Kind.DEAF, silence.value.format(name), name)
    for device in devices:
        if device.problem or device.failed:
            text = f"{device.name}: {device.problem or 'it does not answer'}"
            yield Problem(Kind.DEVICE, text, device.name)
        yield from _output_problems(device)


def _output_problems(device: DeviceCondition) -> Iterator[Problem]:
    names = sorted(device.undelivered)
    for name in names[:MOST_OUTPUTS_NAMED]:
        point = f"{device.name}.{name}"
        yield Problem(
            Kind.OUTPUT, f"{point} has not arrived: {device.undelivered[name].text}", point
        )
    if more := names[MOST_OUTPUTS_NAMED:]:
        text = f"{len(more)} more outputs of {device.name} have not arrived; see its values"
        yield Problem(Kind.OUTPUT, text, device.name)
