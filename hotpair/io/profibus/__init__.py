"""PROFIBUS DP."""

from hotpair.io.profibus.master import DpDevice

__all__ = ["DpDevice"]
