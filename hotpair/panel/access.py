"""Tokens, and whose they are. All are derived from the pair's key, so nothing stores them."""

from collections.abc import Mapping
from hashlib import sha256
from typing import NamedTuple

import msgspec

from hotpair.host.key import derive
from hotpair.plant.users import ROLES, AccessTable, Role, UserTable


def _token(key: bytes, purpose: str) -> str:
    return derive(key, purpose).hex()[:32]


def operator_token(key: bytes) -> str:
    """The shared token."""
    return _token(key, "operator token")


def arbiter_token(key: bytes) -> str:
    return _token(key, "arbiter buttons")


def reader_token(key: bytes) -> str:
    """For hotpair's own tools, where they have the key. It only reads."""
    return _token(key, "reader token")


def user_token(key: bytes, name: str, serial: int = 1) -> str:
    return _token(key, f"user token {serial} {name}")


class User(NamedTuple):
    name: str  # empty for a token that belongs to nobody
    role: Role

    def may_act_as(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


class Access:
    """Who may use a server."""

    def __init__(self, tokens: Mapping[str, User], open_to_read: bool = True) -> None:
        self.open_to_read = open_to_read
        self._users = {_digest(token): user for token, user in tokens.items()}

    @classmethod
    def of_plant(cls, key: bytes, users: Mapping[str, UserTable], rules: AccessTable) -> "Access":
        tokens = {user_token(key, n, user.serial): User(n, user.role) for n, user in users.items()}
        tokens[reader_token(key)] = User("", "viewer")
        if rules.shared_token:
            tokens[operator_token(key)] = User("", "engineer")
        return cls(tokens, rules.read == "anyone")

    @property
    def has_tokens(self) -> bool:
        return bool(self._users)

    def identify(self, token: str) -> User | None:
        return self._users.get(_digest(token))


def _digest(token: str) -> bytes:
    """Looking this up, and not the token, takes a time that tells nothing about any token."""
    return sha256(token.encode()).digest()


def users_fingerprint(users: Mapping[str, UserTable], rules: AccessTable) -> str:
    """Equal wherever the same users and rules are in force."""
    return sha256(msgspec.json.encode([users, rules], order="sorted")).hexdigest()[:12]
