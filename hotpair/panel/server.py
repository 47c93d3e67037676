"""A small HTTP server on h11 that shares a thread with the cycle, and always gives way to it."""

import contextlib
import ipaddress
import logging
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Mapping
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl, urlsplit

import h11
import msgspec
import trio

from hotpair.errors import Refused
from hotpair.panel.access import Access, User
from hotpair.panel.pacer import PacedStream, Pacer

log = logging.getLogger(__name__)

T = TypeVar("T")

MOST_CONNECTIONS = 48
MOST_HEAD_BYTES = 8192
MOST_BODY_BYTES = 64 * 1024
REQUEST_S = 2.0
IDLE_S = 10.0
RESPONSE_S = 10.0
PLANT_DATA = ("/api/", "/metrics")  # all else is the page itself, which tells nothing


class HttpError(Exception):
    def __init__(self, status: int, text: str) -> None:
        self.status = status
        self.text = text


class Request(NamedTuple):
    method: str
    path: str
    query: dict[str, str]
    headers: dict[str, str]
    body: bytes
    client: str
    user: User | None = None  # whose token it carries

    def sender(self) -> User:
        if self.user is None:
            raise HttpError(401, "the token is missing or wrong")
        return self.user

    def json(self, kind: type[T]) -> T:
        try:
            return msgspec.json.decode(self.body, type=kind)
        except (ValueError, RecursionError) as error:
            raise HttpError(400, f"the body is wrong: {error}") from None


class Response(NamedTuple):
    body: bytes
    content_type: str = "application/json"
    status: int = 200

    @classmethod
    def json(cls, value: Any, status: int = 200) -> "Response":
        return cls(msgspec.json.encode(value), status=status)


Handler = Callable[[Request], Awaitable[Response]]


class Server:
    """A POST needs a token, which no cookie carries. A GET needs one if `access` says so."""

    def __init__(
        self,
        routes: Mapping[tuple[str, str], Handler],
        pacer: Pacer,
        access: Callable[[], Access],
        origins: Collection[str] = (),
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self.responses: Counter[int] = Counter()
        self._routes = routes
        self._pacer = pacer
        self._access = access
        self._origins = origins  # the pair's own pages
        self._names = {"localhost", *(urlsplit(origin).hostname for origin in origins)}
        self._tls = tls
        self._connections = 0
        self._waiting: dict[trio.CancelScope, None] = {}  # for a request; the oldest first

    async def serve(self, listeners: list[trio.SocketListener]) -> None:
        async with trio.open_nursery() as nursery:
            for listener in listeners:
                nursery.start_soon(self._accept, listener, nursery)

    async def _accept(self, listener: trio.SocketListener, nursery: trio.Nursery) -> None:
        async with listener:
            while True:
                try:
                    stream = await listener.accept()
                except OSError:  # out of descriptors, most likely
                    await trio.sleep(0.1)
                    continue
                await self._pacer.turn()
                if self._connections >= MOST_CONNECTIONS:
                    if not self._waiting:
                        await stream.aclose()
                        continue
                    oldest = next(iter(self._waiting))  # idlers cannot lock an operator out
                    del self._waiting[oldest]
                    oldest.cancel()
                self._connections += 1
                nursery.start_soon(self._converse, stream)

    async def _converse(self, socket: trio.SocketStream) -> None:
        stream: trio.abc.Stream = PacedStream(socket, self._pacer)
        if self._tls:
            stream = trio.SSLStream(stream, self._tls, server_side=True, https_compatible=True)
        http = h11.Connection(h11.SERVER, max_incomplete_event_size=MOST_HEAD_BYTES)
        try:
            with contextlib.suppress(OSError, trio.BrokenResourceError, h11.LocalProtocolError):
                client, here = socket.socket.getpeername()[0], socket.socket.getsockname()[0]
                private = ipaddress.ip_address(here).is_loopback
                idle_s = REQUEST_S
                while await self._serve_one(stream, http, client, private, idle_s):
                    http.start_next_cycle()
                    idle_s = IDLE_S
        finally:
            self._connections -= 1
            await trio.aclose_forcefully(socket)

    async def _serve_one(
        self,
        stream: trio.abc.Stream,
        http: h11.Connection,
        client: str,
        private: bool,
        idle_s: float,
    ) -> bool:
        request = None
        try:
            if (request := await self._read(stream, http, client, idle_s)) is None:
                return False
            await self._pacer.turn()
            response = await self._answer(request, private)
        except HttpError as error:
            response = Response.json({"error": error.text}, error.status)
        self.responses[response.status] += 1
        with trio.move_on_after(RESPONSE_S):
            await stream.send_all(self._render(http, request, response))
            return http.our_state is h11.DONE and http.their_state is h11.DONE
        return False

    async def _read(
        self, stream: trio.abc.Stream, http: h11.Connection, client: str, idle_s: float
    ) -> Request | None:
        head, body, begun = None, b"", False
        with trio.move_on_after(idle_s) as scope:
            self._waiting[scope] = None
            try:
                while not isinstance(event := http.next_event(), h11.EndOfMessage):
                    if event is h11.NEED_DATA:
                        http.receive_data(bytes(await stream.receive_some(4096)))
                        if not begun:
                            begun, scope.relative_deadline = True, REQUEST_S
                    elif isinstance(event, h11.Request):
                        head = event
                        _check_length(int(dict(event.headers).get(b"content-length", 0)))
                    elif isinstance(event, h11.Data):
                        _check_length(len(body := body + event.data))
                    else:
                        return None
                return _request(head, body, client) if head else None
            except h11.RemoteProtocolError as error:
                raise HttpError(error.error_status_hint, "the request is malformed") from None
            except ValueError:
                raise HttpError(400, "the request is malformed") from None
            finally:
                self._waiting.pop(scope, None)
        if begun:
            raise HttpError(408, "the request took too long")
        return None

    async def _answer(self, request: Request, private: bool) -> Response:
        if private and not self._is_our_name(request.headers.get("host", "localhost")):
            raise HttpError(421, "unknown host name; list it as `url` in plant.toml")
        if request.method == "OPTIONS":
            return Response(b"", "text/plain")
        handler = self._routes.get((request.method.replace("HEAD", "GET"), request.path))
        if handler is None:
            known = any(path == request.path for _, path in self._routes)
            raise HttpError(*((405, "wrong method") if known else (404, "no such page")))
        request = self._admit(request)
        try:
            return await handler(request)
        except Refused as refusal:
            raise HttpError(409, str(refusal)) from None
        except HttpError:
            raise
        except Exception:  # a page must never take the controller down with it
            log.exception("%s %s failed", request.method, request.path)
            raise HttpError(500, "an internal error; see the log") from None

    def _is_our_name(self, host: str) -> bool:
        """A foreign page can reach loopback by pointing a name of its own at it."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def _admit(self, request: Request) -> Request:
        access = self._access()
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            request = request._replace(user=access.identify(token))
        if request.method == "POST":
            origin = request.headers.get("origin")
            same_site = origin and origin.partition("://")[2] == request.headers.get("host")
            if origin and not same_site and origin not in self._origins:
                raise HttpError(403, "changes from other sites are refused")
            if not access.has_tokens:
                raise HttpError(403, "no key is configured, so no change is accepted")
            request.sender()
        elif not (access.open_to_read or request.user) and request.path.startswith(PLANT_DATA):
            raise HttpError(401, "reading needs a token here, and it is missing or wrong")
        return request

    def _render(self, http: h11.Connection, request: Request | None, response: Response) -> bytes:
        reachable = " ".join(("'self'", *self._origins))
        policy = f"default-src 'self'; connect-src {reachable}; img-src 'self' data:"
        headers = {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            "Content-Security-Policy": f"{policy}; frame-ancestors 'none'",
        }
        if response.status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = "Bearer"
        if request is None:
            headers["Connection"] = "close"
        elif (origin := request.headers.get("origin")) in self._origins:
            headers["Access-Control-Allow-Origin"] = origin or ""
            headers["Access-Control-Allow-Headers"] = "Authorization, Content-Type"
            headers["Access-Control-Max-Age"] = "600"
        reason = HTTPStatus(response.status).phrase
        head = h11.Response(status_code=response.status, headers=[*headers.items()], reason=reason)
        body = [] if request and request.method == "HEAD" else [h11.Data(response.body)]
        events: list[h11.Event] = [head, *body, h11.EndOfMessage()]
        return b"".join(http.send(event) or b"" for event in events)


def _check_length(byte_count: int) -> None:
    if byte_count > MOST_BODY_BYTES:
        raise HttpError(413, f"a body is limited to {MOST_BODY_BYTES} bytes")


def _request(head: h11.Request, body: bytes, client: str) -> Request:
    target = urlsplit(head.target.decode("latin-1"))
    headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
    query = dict(parse_qsl(target.query, max_num_fields=16))
    return Request(head.method.decode(), target.path, query, headers, body, client)
