"""Calls a side's or the arbiter's API. It blocks, and never goes through a proxy."""

import contextlib
import http.client
import json
import os
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hotpair.errors import Refused, suggest
from hotpair.panel.access import operator_token, reader_token, user_token
from hotpair.panel.server import MOST_BODY_BYTES
from hotpair.plant.site import Site

MOST_RESPONSE_BYTES = 8 << 20


class Unreachable(Refused):
    pass


class Rejected(Refused):
    """The server answered with an error."""

    def __init__(self, text: str, status: int) -> None:
        super().__init__(text)
        self.status = status


class Denied(Rejected):
    """The token is wrong (401), or its user may not do this (403)."""


class Client:
    def __init__(self, url: str, token: str | None = None, certificate: Path | None = None) -> None:
        """`certificate` is trusted beside the system's: a side's own, or the one that signed it."""
        self.url = url
        self._token = token
        self._certificate = certificate
        self._reading_needs_token = False  # until it does, the token stays off the network

    def get(self, path: str, timeout_s: float = 2.0) -> Any:
        if not self._reading_needs_token:
            try:
                return self._call(path, None, None, timeout_s)
            except Denied:
                if not self._token:
                    raise
                self._reading_needs_token = True
        return self._call(path, None, self._token, timeout_s)

    def post(self, path: str, body: dict[str, Any], timeout_s: float = 15.0) -> Any:
        try:
            data = json.dumps(body, ensure_ascii=False, separators=(",", ":")).encode()
        except UnicodeEncodeError:
            raise Refused("the text is not valid UTF-8; check the terminal's encoding") from None
        if len(data) > MOST_BODY_BYTES:  # the server would hang up, which leaves a doubt
            raise Refused(f"the change takes {len(data)} bytes; the limit is {MOST_BODY_BYTES}")
        return self._call(path, data, self._token, timeout_s)

    def _connect(self, timeout_s: float) -> http.client.HTTPConnection:
        target = urlsplit(self.url)
        if target.scheme != "https":
            return http.client.HTTPConnection(target.netloc, timeout=timeout_s)
        context = ssl.create_default_context()
        if self._certificate and self._certificate.exists():
            context.load_verify_locations(self._certificate)
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        return http.client.HTTPSConnection(target.netloc, timeout=timeout_s, context=context)

    def _call(self, path: str, body: bytes | None, token: str | None, timeout_s: float) -> Any:
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            with contextlib.closing(self._connect(timeout_s)) as connection:
                connection.request("GET" if body is None else "POST", path, body, headers)
                response = connection.getresponse()
                document = json.loads(response.read(MOST_RESPONSE_BYTES))
        except (OSError, ValueError, http.client.HTTPException) as error:
            why = getattr(error, "strerror", None) or error
            raise Unreachable(f"no answer from {self.url}: {why}") from None
        if isinstance(document, dict) and "error" in document:
            if response.status == 404:
                raise Rejected(f"{self.url} has no {path}; is it an older hotpair?", 404)
            kind = Denied if response.status in (401, 403) else Rejected
            raise kind(document["error"], response.status)
        return document


def token_of(site: Site, user: str | None) -> str:
    """A user's token, or else the shared one. It takes the key."""
    users = site.table.user
    if user is None:
        if not site.table.access.shared_token:
            raise Refused(f"the shared token is off; add --user NAME, and {suggest('', users)}")
        return operator_token(site.key())
    if user not in users:
        raise Refused(f"{site.path} has no [user.{user}]; {suggest(user, users)}")
    return user_token(site.key(), user, users[user].serial)


def side_clients(
    site: Site, side: str | None = None, changing: bool = False, user: str | None = None
) -> list[Client]:
    """For `side`, or for A and B, with the token that the person at the command line has."""
    token = None if user else os.environ.get("HOTPAIR_TOKEN", "").strip()
    if token and not (token.isascii() and token.isalnum()):
        raise Refused("HOTPAIR_TOKEN is not a token; set it to what `hotpair token` prints")
    if not token and changing:
        token = token_of(site, user)
    elif not token:
        with contextlib.suppress(Refused):  # reading may well need none
            token = reader_token(site.key())
    return [
        Client(site.url(each), token, site.folder / table.tls_cert if table.tls_cert else None)
        for each, table in sorted(site.sides.items())
        if side in (None, each)
    ]
