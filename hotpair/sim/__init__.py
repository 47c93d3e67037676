"""Simulated devices and wires, and a whole pair in virtual time for tests."""

from hotpair.sim.dcon import DconSimulator
from hotpair.sim.device import Simulator
from hotpair.sim.failures import StepFailed
from hotpair.sim.host import spend
from hotpair.sim.operator import Unconfirmed
from hotpair.sim.savepoint import Savepoint
from hotpair.sim.virtual import VirtualPlant, simulate

__all__ = [
    "DconSimulator",
    "Savepoint",
    "Simulator",
    "StepFailed",
    "Unconfirmed",
    "VirtualPlant",
    "simulate",
    "spend",
]
