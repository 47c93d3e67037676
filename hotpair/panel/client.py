"""Calls a side's or the arbiter's API. It blocks, and never goes through a proxy."""

import http.client
import json
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hotpair.errors import Refused

MOST_RESPONSE_BYTES = 8 << 20


class Unreachable(Refused):
    pass


class Client:
    def __init__(self, url: str, token: str | None = None, certificate: Path | None = None) -> None:
        """`certificate` is trusted beside the system's: a side's own, or the one that signed it."""
        self.url = url
        self._token = token
        self._certificate = certificate

    def get(self, path: str, timeout_s: float = 2.0) -> Any:
        return self._call("GET", path, None, timeout_s)

    def post(self, path: str, body: dict[str, Any], timeout_s: float = 15.0) -> Any:
        return self._call("POST", path, json.dumps(body).encode(), timeout_s)

    def _connect(self, timeout_s: float) -> http.client.HTTPConnection:
        target = urlsplit(self.url)
        if target.scheme != "https":
            return http.client.HTTPConnection(target.netloc, timeout=timeout_s)
        context = ssl.create_default_context()
        if self._certificate and self._certificate.exists():
            context.load_verify_locations(self._certificate)
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        return http.client.HTTPSConnection(target.netloc, timeout=timeout_s, context=context)

    def _call(self, method: str, path: str, body: bytes | None, timeout_s: float) -> Any:
        headers = {"Authorization": f"Bearer {self._token}"} if body and self._token else {}
        try:
            connection = self._connect(timeout_s)
            try:
                connection.request(method, path, body, headers)
                document = json.loads(connection.getresponse().read(MOST_RESPONSE_BYTES))
            finally:
                connection.close()
        except (OSError, ValueError, http.client.HTTPException) as error:
            why = getattr(error, "strerror", None) or error
            raise Unreachable(f"no answer from {self.url}: {why}") from None
        if isinstance(document, dict) and "error" in document:
            raise Refused(document["error"])
        return document
