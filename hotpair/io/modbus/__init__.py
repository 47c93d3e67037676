"""Modbus TCP and RTU."""

from hotpair.io.modbus.driver import Modbus

__all__ = ["Modbus"]
