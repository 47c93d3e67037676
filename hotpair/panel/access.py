"""Tokens, which let people make changes without holding the pair's key."""

from hotpair.host.key import derive


def operator_token(key: bytes) -> str:
    return derive(key, "operator token").hex()[:32]


def arbiter_token(key: bytes) -> str:
    return derive(key, "arbiter buttons").hex()[:32]
