"""A two-stage cryopump. It takes seconds for what takes a real one hours."""

import math
from enum import IntEnum

ROOM_K, BAKED_K = 295.0, 310.0
BASE_K = (60.0, 10.0)
COOLING_LAG_S = (3.0, 2.2)
HEATING_K_PER_S = 45.0
RELEASE_K = 25.0  # above this, the second stage gives back what it has caught
ROUGHING_LAG_S = 0.6
BASE_MBAR, FOREVACUUM_MBAR, RELEASED_MBAR = 1e-8, 0.01, 20.0
CAPACITY_MBAR_L = 1000.0


class Step(IntEnum):
    """By the COOL.DRIVE's numbers."""

    WARM = 0
    ROUGHING = 5
    COOLING = 7
    COLD = 8
    WARMING = 15
    INITIAL = 99


def _approach(value: float, target: float, lag_s: float, dt_s: float) -> float:
    return target + (value - target) * math.exp(-dt_s / lag_s)


class Cryopump:
    def __init__(self) -> None:
        self.step = Step.COLD
        self.on = True
        self.regeneration = ""  # "total" or "fast"
        self.aborted = False
        self.kelvin = list(BASE_K)
        self.mbar = BASE_MBAR
        self.setpoints_k = [0, 0]
        self.ready_k = (130.0, 17.0)
        self.start_mbar = 0.1
        # What the plant around it supplies
        self.forevacuum = True
        self.gate_valve_open = False
        self.caught_mbar_l = 0.0
        self.compressor = True

    @property
    def is_cold(self) -> bool:
        return all(k <= limit for k, limit in zip(self.kelvin, self.ready_k, strict=True))

    @property
    def ready(self) -> bool:
        return self.step is Step.COLD and self.is_cold

    @property
    def full(self) -> bool:
        return self.caught_mbar_l > CAPACITY_MBAR_L

    def switch(self, on: bool) -> None:
        self.aborted |= bool(self.regeneration)
        self.on, self.regeneration = on, ""
        if on:
            self.step = Step.ROUGHING if self.mbar > self.start_mbar else Step.COOLING
        else:
            self.step = Step.WARMING

    def regenerate(self, kind: str) -> None:
        self.on, self.regeneration, self.aborted, self.step = True, kind, False, Step.WARMING

    def initialize(self) -> None:
        self.switch(False)
        self.step = Step.INITIAL

    def advance(self, dt_s: float) -> None:
        cooled = self.step in (Step.COOLING, Step.COLD) and self.compressor
        for stage, kelvin in enumerate(self.kelvin):
            if cooled:
                load_k = 5 * self.caught_mbar_l / CAPACITY_MBAR_L
                floor_k = max(BASE_K[stage] + load_k, self.setpoints_k[stage])
                self.kelvin[stage] = _approach(kelvin, floor_k, COOLING_LAG_S[stage], dt_s)
            elif self.step is Step.WARMING and not self.gate_valve_open:
                self.kelvin[stage] = min(BAKED_K, kelvin + HEATING_K_PER_S * dt_s)
            else:
                self.kelvin[stage] = _approach(kelvin, ROOM_K, 200.0, dt_s)
        if cooled:
            self.mbar = _approach(self.mbar, BASE_MBAR, 0.5, dt_s)
        elif self.step is Step.ROUGHING:
            if self.forevacuum:
                self.mbar = _approach(self.mbar, FOREVACUUM_MBAR, ROUGHING_LAG_S, dt_s)
        elif self.kelvin[1] > RELEASE_K:
            self.mbar = _approach(self.mbar, RELEASED_MBAR, 3.0, dt_s)
        self._take_next_step()

    def _take_next_step(self) -> None:
        warm_enough_k = 130.0 if self.regeneration == "fast" else ROOM_K
        if self.step is Step.WARMING and min(self.kelvin) >= warm_enough_k:
            self.caught_mbar_l = 0.0
            self.step = Step.ROUGHING if self.on else Step.WARM
        elif self.step is Step.ROUGHING and self.mbar <= self.start_mbar:
            self.step = Step.COOLING
        elif self.step is Step.COOLING and self.is_cold:
            self.step, self.regeneration = Step.COLD, ""
