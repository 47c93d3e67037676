"""The `[user.NAME]` and `[access]` of `plant.toml`."""

from msgspec import Struct


class UserTable(Struct, kw_only=True, frozen=True):
    pass


class AccessTable(Struct, kw_only=True, frozen=True):
    pass
