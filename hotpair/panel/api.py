"""One side's routes."""

import ssl
from collections import deque
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from itertools import islice
from typing import Any, get_args

import msgspec
import trio

from hotpair.arbiter.frames import Side
from hotpair.controller import retained
from hotpair.controller.messages import Action
from hotpair.controller.window import Window
from hotpair.errors import BadKey
from hotpair.health.status import pair_status
from hotpair.panel import changes, exposition, heard, history, metrics
from hotpair.panel.pacer import Pacer
from hotpair.panel.process import Process
from hotpair.panel.roster import Roster
from hotpair.panel.server import Handler, HttpError, Request, Response, Server
from hotpair.panel.values import shown_values
from hotpair.plant.site import Site

TREND_PERIOD_S = 1.0
TREND_SAMPLES = 600
TREND_VALUES = 16
MOST_EVENTS = 4000
_PAGE_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


def tls_context(site: Site, side: Side) -> ssl.SSLContext | None:
    table = site.sides[side]
    if not table.tls_cert or not table.tls_key:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(site.folder / table.tls_cert, site.folder / table.tls_key, "")
    except OSError as error:
        with site.blame_file():
            problem = f"{error.strerror}; give a PEM certificate and its key, with no passphrase"
            raise BadKey(f"side.{side}.tls_cert", problem) from None
    return context


class Panel:
    def __init__(self, window: Window, key: bytes, dropped_logs: Callable[[], int]) -> None:
        self._window = window
        self._dropped_logs = dropped_logs
        self._pacer = Pacer(window.next_cycle_at)
        self._trend: deque[tuple[float, dict[str, Any]]] = deque(maxlen=TREND_SAMPLES)
        self._roster = Roster(window.plant, key, partial(window.journal.record, "operator"))
        routes: dict[tuple[str, str], Handler] = {
            ("GET", "/metrics"): self._metrics,
            ("GET", "/api/status"): self._status,
            ("GET", "/api/state"): self._state,
            **history.routes(window, self._pacer),
            **Process(window, self._pacer).routes(),
            ("GET", "/api/trends"): self._trends,
            ("GET", "/api/heard"): partial(heard.serve, window, self._pacer),
            ("GET", "/api/events"): self._events,
            ("GET", "/api/user"): self._user,
            **{("POST", f"/api/{a}"): partial(changes.serve, window, a) for a in get_args(Action)},
            **_page_routes(),
        }
        plant = window.plant
        origins = [plant.url(side) for side in Side]
        tls = tls_context(plant, window.side)
        self._server = Server(routes, self._pacer, lambda: self._roster.access, origins, tls)

    async def serve(self, listeners: list[trio.SocketListener]) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._server.serve, listeners)
            nursery.start_soon(self._roster.follow)
            while True:
                await trio.sleep(TREND_PERIOD_S)
                await self._pacer.turn()
                if self._window.standing().brief.live:
                    numbers = (
                        (v.name, v.value) for v in shown_values(self._window.runner) if v.is_number
                    )
                    self._trend.append((self._window.now(), dict(islice(numbers, TREND_VALUES))))

    async def _metrics(self, request: Request) -> Response:
        collected = metrics.collect(
            self._window.standing(),
            self._window.runner,
            self._dropped_logs(),
            self._server.responses,
            self._roster,
        )
        return await exposition.render(collected, self._pacer)

    async def _status(self, request: Request) -> Response:
        document = pair_status(self._window.standing())
        return Response.json(document | {"access": self._roster.status()})

    async def _state(self, request: Request) -> Response:
        request.sender()  # it holds more than the program shows
        return Response.json({"state": retained.pack(self._window.snapshot(), 0)})

    async def _trends(self, request: Request) -> Response:
        now, rows = self._window.now(), list(self._trend)
        series = {}
        for name in rows[-1][1] if rows else ():
            await self._pacer.breathe()
            series[name] = msgspec.Raw(msgspec.json.encode([row.get(name) for _, row in rows]))
        return Response.json({"ages_s": [now - time for time, _ in rows], "series": series})

    async def _events(self, request: Request) -> Response:
        limit = request.query.get("limit", "100")
        if not (
            limit.isascii() and limit.isdigit() and len(limit) < 5 and int(limit) <= MOST_EVENTS
        ):
            raise HttpError(400, f"limit is a whole number up to {MOST_EVENTS}")
        return Response.json(list(islice(reversed(self._window.journal.events), int(limit)))[::-1])

    async def _user(self, request: Request) -> Response:
        return Response.json(request.sender()._asdict())


def _page_routes() -> dict[tuple[str, str], Handler]:
    def serving(response: Response) -> Handler:
        async def handler(request: Request) -> Response:
            return response

        return handler

    return {
        ("GET", "/" + file.name.removesuffix("index.html")): serving(
            Response(file.read_bytes(), f"{kind}; charset=utf-8")
        )
        for file in (files("hotpair.panel") / "page").iterdir()
        if (kind := _PAGE_TYPES.get(file.name.rpartition(".")[2]))
    }
