"""What a batch does: each stage ramps under nitrogen, and then holds with its own gases."""

from dataclasses import dataclass
from typing import Annotated

from hotpair import Limits

LEAST_FLOW_SCCM = 1000.0  # with less, room air creeps into the tube


@dataclass(frozen=True, slots=True)
class Stage:
    celsius: Annotated[float, Limits(low=100, high=1100, unit="°C")]
    minutes: Annotated[float, Limits(low=0, high=1440, unit="min", help="Time at temperature")]
    c_per_min: Annotated[float, Limits(low=1, high=20, unit="°C/min", help="Ramp rate")] = 15.0
    nitrogen_sccm: Annotated[float, Limits(low=0, high=10_000, unit="sccm")] = 5000.0
    oxygen_sccm: Annotated[float, Limits(low=0, high=10_000, unit="sccm")] = 0.0

    @property
    def has_enough_gas(self) -> bool:
        return self.nitrogen_sccm + self.oxygen_sccm >= LEAST_FLOW_SCCM


DRY_OXIDATION = [  # three hours, with its ramps and the cooling
    Stage(600.0, minutes=10.0, c_per_min=20.0),
    Stage(900.0, minutes=5.0),
    Stage(900.0, minutes=70.0, nitrogen_sccm=0.0, oxygen_sccm=4000.0),
    Stage(900.0, minutes=25.0),
]
