"""What every driver is made of: its base class, its points and its image."""

from hotpair.io.device.driver import Device, DeviceSettings, Outcome

__all__ = ["Device", "DeviceSettings", "Outcome"]
