"""The COOLVAC cryopump."""

from hotpair.io.coolvac.driver import Coolvac

__all__ = ["Coolvac"]
