"""The way to this PC's controller, which is asked only a few things at once under any load."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, TypeVar

import msgspec

from hotpair.arbiter.frames import Side
from hotpair.errors import Refused
from hotpair.opcua.documents import Answer, Description, Live
from hotpair.panel.access import User, reader_token
from hotpair.panel.client import Client, Denied, Rejected, Unreachable
from hotpair.plant.site import Site
from hotpair.plant.users import Role

T = TypeVar("T")

ORDERS_AT_ONCE = 4  # a side holds 16, and the page and the command line must find room
VIA = "OPC UA"


class Login(NamedTuple):
    user: User
    client: Client | None = None  # holds the user's token


ANONYMOUS = Login(User("", "viewer"))


class _Whose(msgspec.Struct):
    name: str
    role: Role


class SideLink:
    def __init__(self, site: Site, side: Side) -> None:
        table = site.sides[side]
        self.order_places = asyncio.Semaphore(ORDERS_AT_ONCE)
        self._side = side
        # Tokens stay on this PC: `url` may lead through a proxy, and is needed only for TLS's name.
        self._url = site.url(side) if table.tls_cert else f"http://{site.http(side)}"
        self._trusted = site.folder / table.tls_cert if table.tls_cert else None
        self._reader = self._client(reader_token(site.key()))
        self._reply_s = max(2.0, 3 * site.cycle_s)
        self._order_s = 10 + 12 * site.cycle_s  # longer than the side's own patience
        # Each job has threads of its own, so that no flood of one holds up another.
        self._looks, self._logins, self._reviews = (ThreadPoolExecutor(2) for _ in range(3))
        self._orders = ThreadPoolExecutor(ORDERS_AT_ONCE)

    def _client(self, token: str) -> Client:
        return Client(self._url, token, self._trusted)

    async def _ask(
        self,
        threads: ThreadPoolExecutor,
        call: Callable[[float], Any],
        kind: type[T],
        wait_s: float,
    ) -> T:
        try:
            async with asyncio.timeout(wait_s):  # the client's own limit is for each packet
                document = await asyncio.wrap_future(threads.submit(call, wait_s))
            return msgspec.convert(document, kind)
        except TimeoutError:
            raise Unreachable(f"no answer from {self._url}: timed out") from None
        except msgspec.ValidationError as error:
            raise Unreachable(f"the answer from {self._url} makes no sense: {error}") from None

    async def _look(self, path: str, kind: type[T]) -> T:
        try:
            return await self._ask(
                self._looks, partial(self._reader.get, path), kind, self._reply_s
            )
        except Rejected as error:
            hint = {401: "has it another key?", 404: "restart it, if it runs an older hotpair"}
            raise Refused(
                f"{self._url}{path}: {error}; {hint.get(error.status, 'see its log')}"
            ) from None

    async def describe(self) -> Description:
        return await self._look("/api/description", Description)

    async def live(self) -> Live:
        if (live := await self._look("/api/live", Live)).side != self._side:
            raise Refused(f"{self._url} is side {live.side}, not side {self._side}")
        return live

    async def log_in(self, name: str, password: str) -> Login | None:
        """None for a wrong password. The tokens that belong to nobody open nothing here."""
        if not (name and password.isascii() and password.isalnum() and len(password) < 100):
            return None
        client = self._client(password)
        user = await self._whose(self._logins, client)
        return Login(user, client) if user and user.name == name else None

    async def review(self, login: Login) -> User | None:
        """The user as of now: None once the token is revoked."""
        return await self._whose(self._reviews, login.client) if login.client else login.user

    async def _whose(self, threads: ThreadPoolExecutor, client: Client) -> User | None:
        try:
            whose = await self._ask(
                threads, partial(client.get, "/api/user"), _Whose, self._reply_s
            )
        except Denied:
            return None
        return User(whose.name, whose.role)

    async def order(self, client: Client, action: str, body: dict[str, Any]) -> Answer:
        """Hold one of `order_places`. "refused" is said only where nothing can have changed."""
        post = partial(client.post, f"/api/{action}", body | {"via": VIA})
        try:
            return await self._ask(self._orders, post, Answer, self._order_s)
        except Denied as error:
            return Answer("denied", str(error))
        except Unreachable as error:
            return Answer("unconfirmed", str(error))
        except Rejected as error:
            return Answer("refused" if error.status < 500 else "unconfirmed", str(error))
        except Refused as error:
            return Answer("refused", str(error))
