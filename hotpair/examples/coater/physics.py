"""The chamber that joins the simulated valves, cryopump and gauge. Only simulations load this."""

from typing import Any

ATMOSPHERE_MBAR = 1013.0
ROUGHING_LIMIT_MBAR = 0.01
CRYO_LIMIT_MBAR = 1e-7
FOREVACUUM_SWITCH_MBAR = 0.7
VENT_S, ROUGHING_S, CRYO_S = 1.5, 1.0, 0.9  # time constants


def couple(simulators: dict[str, Any], dt_s: float) -> None:
    vacuum, cryo, gauge = simulators["vacuum"], simulators["cryo"].pump, simulators["gauge"]
    opening = vacuum.position
    suction = opening["fore_pump"] * opening["fore_valve"]
    mbar = getattr(vacuum, "chamber_mbar", ATMOSPHERE_MBAR)  # not in the gauge, which may restart
    for towards_mbar, rate_per_s in (
        (ATMOSPHERE_MBAR, vacuum.commanded["chamber_vent"] / VENT_S),
        (ROUGHING_LIMIT_MBAR, suction * opening["bypass_valve"] / ROUGHING_S),
        (CRYO_LIMIT_MBAR, opening["gate_valve"] * cryo.ready / CRYO_S),
    ):
        mbar += (towards_mbar - mbar) * rate_per_s * dt_s
    vacuum.chamber_mbar = gauge["pressure"] = mbar
    vacuum.chamber_forevacuum = mbar < FOREVACUUM_SWITCH_MBAR
    cryo.gate_valve_open = opening["gate_valve"] > 0
    cryo.forevacuum = suction * opening["backing_valve"] == 1
