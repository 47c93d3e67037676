"""The pair's key, and the separate secrets derived from it."""

import hmac
import secrets
from pathlib import Path

from hotpair.errors import Refused

_REMEDY = "make one with `hotpair key FILE` and copy it to the other PC"


def read_key(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(1024)
        mode = path.stat().st_mode
    except OSError as error:
        raise Refused(f"cannot read the key {path}: {error.strerror}; {_REMEDY}") from None
    try:
        key = bytes.fromhex(raw.decode("utf-8-sig"))
    except ValueError:
        key = b""
    if len(key) < 16:
        raise Refused(f"the key {path} must hold 32 or more hex digits; {_REMEDY}")
    if mode & 0o007:
        raise Refused(f"every user can read the key {path}; run `chmod o= {path}`")
    return key


def create_key(path: Path) -> None:
    try:
        path.touch(0o600, exist_ok=False)
        path.write_text(secrets.token_hex(32) + "\n")
    except OSError as error:
        raise Refused(f"cannot create the key {path}: {error.strerror}") from None


def derive(key: bytes, purpose: str) -> bytes:
    """A secret for one purpose, which tells nothing about the key or the others."""
    return hmac.digest(key, purpose.encode(), "sha256")
