"""Devices, and what it takes to write a driver for another."""

from typing import TYPE_CHECKING, Any

from hotpair.io import catalog
from hotpair.io.dcon import DconDevice
from hotpair.io.device.delivery import Delivery, DeliveryState, Failure
from hotpair.io.device.driver import Device, DeviceSettings, Outcome
from hotpair.io.device.points import Input, Output
from hotpair.io.device.reading import NotLive, Quality, Reading
from hotpair.io.device.scan import BadReply, NoAnswer, Scan, Write

if TYPE_CHECKING:
    from hotpair.io.bun import Bun
    from hotpair.io.buvs import Buvs
    from hotpair.io.buz import Buz
    from hotpair.io.coolvac.driver import Coolvac
    from hotpair.io.modbus.driver import Modbus
else:

    def __getattr__(name: str) -> Any:  # a plant pays only for the drivers that it uses
        if name in __all__:
            return catalog.load(catalog.DEVICE_TYPES[name.lower()])
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "BadReply",
    "Bun",
    "Buvs",
    "Buz",
    "Coolvac",
    "DconDevice",
    "Delivery",
    "DeliveryState",
    "Device",
    "DeviceSettings",
    "Failure",
    "Input",
    "Modbus",
    "NoAnswer",
    "NotLive",
    "Outcome",
    "Output",
    "Quality",
    "Reading",
    "Scan",
    "Write",
]
