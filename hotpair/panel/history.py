"""The routes to the recording. A clerk's process does the work, so the cycle never waits for it."""

import base64
import contextlib
import math
import os
import subprocess
from pathlib import Path
from typing import IO, Any, cast

import msgspec
import trio

from hotpair.controller.window import Window
from hotpair.errors import Refused
from hotpair.panel.client import Client, Rejected
from hotpair.panel.pacer import Pacer
from hotpair.panel.server import Handler, HttpError, Request, Response
from hotpair.record import child
from hotpair.record.format import FOLDER, Part, Stored
from hotpair.record.packing import Damaged

MOST_NAMES = 16
MOST_WAITING = 8
NICENESS = 5  # the recording itself comes first
ANSWER_S = 30.0
LATEST_TIME = 1e11


class _Clerk:
    """Started by the first question. It ends with the controller, when its pipe closes."""

    def __init__(self, folder: Path, pacer: Pacer) -> None:
        self._folder = folder
        self._pacer = pacer
        self._lock = trio.StrictFIFOLock()
        self._process: subprocess.Popen[bytes] | None = None

    async def ask(self, what: str, **question: Any) -> Response:
        if self._lock.statistics().tasks_waiting >= MOST_WAITING:
            raise HttpError(503, "too many are reading the recording; try again")
        with trio.move_on_after(ANSWER_S), contextlib.suppress(OSError, EOFError):
            async with self._lock:
                try:
                    return await self._exchange(msgspec.json.encode({"what": what, **question}))
                except BaseException:  # its answer would be taken for the next question's
                    self._dismiss()
                    raise
        raise HttpError(503, "the recording could not be read in time; try again, or see the log")

    async def _exchange(self, question: bytes) -> Response:
        if self._process is None or self._process.poll() is not None:
            self._dismiss()
            self._process = await trio.to_thread.run_sync(
                child.start, "hotpair.record.clerk", NICENESS, self._folder
            )
        out, back = (cast(IO[bytes], end) for end in (self._process.stdin, self._process.stdout))
        out.write(question + b"\n")  # the pipe is empty, and holds more than any request
        head = await self._read(back, 6)
        body = await self._read(back, int.from_bytes(head[2:]))
        return Response(body, status=int.from_bytes(head[:2]))

    async def _read(self, pipe: IO[bytes], count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            await trio.lowlevel.wait_readable(pipe)
            await self._pacer.turn()
            if not (more := os.read(pipe.fileno(), count - len(data))):
                raise EOFError
            data += more
        return bytes(data)

    def _dismiss(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            for pipe in (process.stdin, process.stdout):
                cast(IO[bytes], pipe).close()


def _number(request: Request, key: str, default: float | None, low: float, high: float) -> float:
    try:
        value = float(request.query.get(key, math.nan if default is None else default))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise HttpError(400, f"give {key} as a number from {low:.0f} to {high:.0f}")
    return value


def _key(request: Request) -> tuple[int, int]:
    return int(_number(request, "file", 0, 0, 1e12)), int(_number(request, "row", 0, 0, 1e12))


def routes(window: Window, pacer: Pacer) -> dict[tuple[str, str], Handler]:
    clerk = _Clerk(window.plant.state_path(window.side) / FOLDER, pacer)

    async def names(request: Request) -> Response:
        return await clerk.ask("names")

    async def trend(request: Request) -> Response:
        wanted = [
            name for name in map(str.strip, request.query.get("names", "").split(",")) if name
        ]
        if not 0 < len(wanted) <= MOST_NAMES:
            raise HttpError(400, f"give names: up to {MOST_NAMES}, with commas between them")
        until = _number(request, "to", window.standing().wall_time, 0, LATEST_TIME)
        last_s = _number(request, "last", 600, 1, LATEST_TIME)
        since = _number(request, "from", until - last_s, -LATEST_TIME, LATEST_TIME)
        if since >= until:
            raise HttpError(400, "from must be before to")
        points = int(_number(request, "points", 600, 10, 2000))
        return await clerk.ask("trend", names=wanted, since=since, until=until, points=points)

    async def index(request: Request) -> Response:
        return await clerk.ask("index", after=_key(request))

    async def part(request: Request) -> Response:
        return await clerk.ask("part", key=_key(request))

    handlers = (names, trend, index, part)
    return {("GET", f"/api/history/{handler.__name__}"): handler for handler in handlers}


class Remote:
    """A running side's recording, through the routes above."""

    def __init__(self, client: Client) -> None:
        self.damage: list[str] = []
        self._client = client

    def _get(self, route: str, key: tuple[int, int]) -> Any:
        return self._client.get(f"/api/history/{route}?file={key[0]}&row={key[1]}", ANSWER_S + 5)

    def index(self) -> list[Part]:
        self._client.get("/api/status")  # a side that hangs is given up sooner than a long answer
        parts: list[Part] = []
        while True:
            page = self._get("index", parts[-1].key if parts else (0, 0))
            try:
                parts += msgspec.convert(page["parts"], list[Part])
            except (msgspec.ValidationError, KeyError, TypeError):
                raise Refused(f"{self._client.url} does not answer with a recording") from None
            if not page["more"]:
                self.damage = page["damage"]
                return parts

    def load(self, key: tuple[int, int]) -> Stored:
        try:
            stored = self._get("part", key)
        except Rejected as error:
            if error.status != 409:
                raise
            raise Damaged(str(error)) from None
        blocks = [base64.b64decode(block) for block in stored["blocks"]]
        return Stored(base64.b64decode(stored["layout"]), blocks)
