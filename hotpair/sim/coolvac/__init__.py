"""A simulated COOLVAC: its pump, its controller and its PROFIBUS module."""

from hotpair.sim.coolvac.controller import CoolvacSimulator

__all__ = ["CoolvacSimulator"]
