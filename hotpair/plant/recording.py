"""The `[recording]` of `plant.toml`."""

from msgspec import Struct


class RecordingTable(Struct, kw_only=True, frozen=True):
    pass
