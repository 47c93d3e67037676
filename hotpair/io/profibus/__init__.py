"""PROFIBUS DP."""

from hotpair.io.profibus.station import DpDevice

__all__ = ["DpDevice"]
