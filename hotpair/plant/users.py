"""The `[user.NAME]` and `[access]` of `plant.toml`."""

import re
from collections.abc import Collection
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from hotpair.errors import BadKey

Role = Literal["viewer", "operator", "engineer"]  # each may do all that those before it may
ROLES: tuple[Role, ...] = get_args(Role)
MOST_USERS = 200
_NAME = re.compile(r"[^\W\d][\w.@-]{0,39}")  # the journal must not mistake it for an address


class UserTable(Struct, kw_only=True, frozen=True):
    role: Role
    serial: Annotated[int, Meta(ge=1, le=1_000_000)] = 1  # raising it revokes the user's token


class AccessTable(Struct, kw_only=True, frozen=True):
    read: Literal["anyone", "token"] = "anyone"
    shared_token: bool = True  # the one that belongs to nobody and may do everything


def check_user_names(names: Collection[str]) -> None:
    if len(names) > MOST_USERS:
        raise BadKey("user", f"there are {len(names)}, and the limit is {MOST_USERS}")
    for name in names:
        if not _NAME.fullmatch(name):
            rule = "begin a name with a letter, and use up to 40 letters, digits and _ . @ -"
            raise BadKey(f"user.{name}", rule)
