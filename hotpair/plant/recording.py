"""The `[recording]` of `plant.toml`."""

from typing import Annotated

from msgspec import Meta, Struct


class RecordingTable(Struct, kw_only=True, frozen=True):
    enabled: bool = True
    max_mb: Annotated[int, Meta(ge=10, le=100_000)] = 1000  # for each side
    keep_free_mb: Annotated[int, Meta(ge=10, le=10_000_000)] = 200  # of the disk, for all else
