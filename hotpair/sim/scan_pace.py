"""Scans are most of what a simulation costs, so without the pair a calm plant gets fewer."""

from hotpair.io.field import Field
from hotpair.sim.wiring import Change, Wiring

STIR_S = 2.0  # of scans at the full pace, after something has happened
CALM_SCAN_S, CALM_SCAN_CYCLES = 1.0, 10
SCANS_IN_A_TIMEOUT = 4


class ScanPace:
    def __init__(self, field: Field, wiring: Wiring, cycle_s: float) -> None:
        devices = field.devices.values()
        timeouts_s = [s for d in devices for s in (d.image.stale_s, d.drops_outputs_after_s) if s]
        self._calm_scan_s = min(
            CALM_SCAN_S, CALM_SCAN_CYCLES * cycle_s, *(s / SCANS_IN_A_TIMEOUT for s in timeouts_s)
        )
        self._field = field
        self._wiring = wiring
        self._is_calm = False
        self._calm_at = wiring.now() + STIR_S
        self._commands_given = field.commands_given
        self._seen: Change | None = None

    def stir(self, seconds: float = STIR_S) -> None:
        self._calm_at = max(self._calm_at, self._wiring.now() + seconds)
        self._set(calm=False)

    def review(self) -> None:
        """Call it after each step."""
        given, self._commands_given = self._commands_given, self._field.commands_given
        if self._has_switched() or given != self._commands_given:
            self.stir()
        self._set(calm=self._wiring.now() >= self._calm_at)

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

    def _set(self, calm: bool) -> None:
        if calm != self._is_calm:
            self._is_calm = calm
            for bus in self._field.buses:
                bus.slow_to(self._calm_scan_s if calm else 0.0)
