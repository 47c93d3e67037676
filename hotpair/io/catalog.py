"""The protocols and device types that `plant.toml` can name. Each loads when first used."""

from importlib import import_module
from typing import Any

PROTOCOLS = {
    "dcon": "dcon:Dcon",
    "modbus-rtu": "modbus.frames:ModbusRtu",
    "modbus-tcp": "modbus.frames:ModbusTcp",
    "profibus": "profibus.master:Profibus",
}
DEVICE_TYPES = {
    "bun": "bun:Bun",
    "buvs": "buvs:Buvs",
    "buz": "buz:Buz",
    "coolvac": "coolvac:Coolvac",
    "modbus": "modbus:Modbus",
}


def load(entry: str) -> Any:
    module, name = entry.split(":")
    return getattr(import_module(f"hotpair.io.{module}"), name)
