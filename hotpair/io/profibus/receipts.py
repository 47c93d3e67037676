"""Accounts for the outputs of DP drivers that only turn `image.published` into bytes."""

from collections.abc import Sequence
from typing import Any

from hotpair.io.device.driver import Device


class Receipts:
    def __init__(self, devices: Sequence[Device]) -> None:
        self._read_back: dict[Device, set[str]] = {device: set() for device in devices}
        self._under_way: tuple[Device, dict[str, Any]] | None = None
        self._output_bytes = 0
        self._cleared = False  # the slave's outputs are zero since its restart

    def sending(self, device: Device | None) -> None:
        self._under_way = None
        if device is not None and device in self._read_back:
            device.image.ledger.sent(device.image.ledger.due())
            self._under_way, self._cleared = (device, dict(device.image.published or {})), False

    def heard(self, outputs: bytes) -> None:
        self._output_bytes = len(outputs)
        self._cleared = self._cleared and not any(outputs)
        for device, names in self._read_back.items():
            names.update(device.image.seen)

    def taken(self) -> None:
        """The slave's reply confirms what the driver has no better evidence for."""
        if self._under_way:
            device, values = self._under_way
            read_back = self._read_back[device]
            device.image.ledger.found({n: v for n, v in values.items() if n not in read_back})

    def slave_restarted(self) -> None:
        self._cleared = True

    def zeros_to_keep(self) -> bytes:
        """Inputs come only in return for outputs. Until a step has seen them, those stay zero."""
        ledgers = [device.image.ledger for device in self._read_back]
        unseen = any(each.unseen and each.fallbacks is None for each in ledgers)
        return bytes(self._output_bytes if self._cleared and unseen else 0)
