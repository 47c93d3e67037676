"""Scans are most of what a simulation costs, so without the pair a calm plant gets fewer."""

import math

from hotpair.io.device.image import SELDOM
from hotpair.io.field import Field
from hotpair.sim.wiring import Change, Wiring

SCANS_S = (2.0, 1.0, 0.5, 0.25, 0.125)
SHARE_OF_THE_CALM = 0.2  # a scan is put off by this much of the time since something happened
SHARE_OF_A_TIMEOUT = 0.4
NEARLY_STALE = 0.55


class ScanPace:
    def __init__(self, field: Field, wiring: Wiring) -> None:
        devices = field.devices.values()
        timeouts_s = [s for d in devices for s in (d.image.stale_s, d.drops_outputs_after_s) if s]
        self._longest_s = SHARE_OF_A_TIMEOUT * min(timeouts_s, default=math.inf)
        self._field = field
        # A cyclic device hands over its values by turns, one an exchange.
        self._buses = [bus for bus in field.buses if not any(d.cyclic for d in bus.devices)]
        self._images = [device.image for bus in self._buses for device in bus.devices]
        self._ages_due_at = -math.inf
        self._wiring = wiring
        self._scan_s = 0.0
        self._calm_since = wiring.now()
        self._commands_given = field.commands_given
        self._seen: Change | None = None

    def stir(self, for_good: bool = False) -> None:
        self._calm_since = math.inf if for_good else max(self._calm_since, self._wiring.now())
        self._set(0.0)

    def review(self) -> None:
        """Call it after each step."""
        given, self._commands_given = self._commands_given, self._field.commands_given
        if self._has_switched() or given != self._commands_given or self._grows_stale():
            self.stir()
        elif self._scan_s < SCANS_S[0]:
            calm_s = self._wiring.now() - self._calm_since
            most_s = min(self._longest_s, SHARE_OF_THE_CALM * calm_s)
            self._set(next((scan_s for scan_s in SCANS_S if scan_s <= most_s), 0.0))

    def _grows_stale(self) -> bool:
        """Whether an input is read too seldom, as with a driver that reads a few in each scan."""
        if not self._scan_s or (now := self._wiring.now()) < self._ages_due_at:
            return False
        self._ages_due_at = now + self._longest_s / 4
        return any(
            image.now - at > NEARLY_STALE * image.stale_s * (SELDOM if point.seldom else 1)
            for image in self._images
            for name, (_, at, _) in image.samples.items()
            if (point := image.inputs.get(name))
        )

    def _has_switched(self) -> bool:
        changes, seen, switched = self._wiring.changes, self._seen, False
        for change in reversed(changes):
            if change is seen:
                break
            switched |= any(
                isinstance(value, bool) and value != change.before.get(name)
                for name, value in change.after.items()
            )
        self._seen = changes[-1] if changes else None
        return switched

    def _set(self, scan_s: float) -> None:
        if scan_s != self._scan_s:
            self._scan_s = scan_s
            for bus in self._buses:
                bus.slow_to(scan_s)
