"""Simulated devices and wires, and a whole pair in virtual time for tests."""

from hotpair.sim.dcon import DconSimulator
from hotpair.sim.device import Simulator
from hotpair.sim.host import spend
from hotpair.sim.virtual import VirtualPlant, simulate

__all__ = ["DconSimulator", "Simulator", "VirtualPlant", "simulate", "spend"]
