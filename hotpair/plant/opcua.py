"""The `[opcua]` of `plant.toml`."""

from typing import Annotated

from msgspec import Meta, Struct


class OpcuaTable(Struct, kw_only=True, frozen=True):
    update_ms: Annotated[int, Meta(ge=100, le=2000)] = 500  # between two looks at the side
    allow_unencrypted: bool = False
    allow_anonymous: bool = False  # to read, never to change
