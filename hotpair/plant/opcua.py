"""The `[opcua]` of `plant.toml`."""

from msgspec import Struct


class OpcuaTable(Struct, kw_only=True, frozen=True):
    pass
