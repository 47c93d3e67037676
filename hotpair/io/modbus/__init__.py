"""Modbus TCP and RTU."""

from hotpair.io.modbus.declared import ModbusInput, ModbusOutput
from hotpair.io.modbus.driver import Modbus, ModbusDevice

__all__ = ["Modbus", "ModbusDevice", "ModbusInput", "ModbusOutput"]
