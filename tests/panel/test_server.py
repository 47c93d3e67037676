"""The HTTP server's guards, on a mock clock and loopback."""

import contextlib
import ssl

import pytest
import trio
import trustme

from hotpair.panel import server
from hotpair.panel.access import Access, User
from hotpair.panel.pacer import CLEARANCE_S, SPACING_S, Pacer
from hotpair.panel.server import Response, Server

PEER = "http://pc-b:9472"
TOKEN = "Authorization: Bearer secret\r\n"


@contextlib.asynccontextmanager
async def serving(tls=None, open_to_read=True):
    access = Access({"secret": User("anna", "operator")}, open_to_read)

    async def fine(request):
        return Response.json("fine")

    async def change(request):
        return Response.json(request.json(dict))

    async def broken(request):
        raise ZeroDivisionError

    routes = {("GET", "/"): fine, ("POST", "/change"): change, ("GET", "/broken"): broken}
    routes |= {("GET", "/api/status"): fine, ("GET", "/metrics"): fine}
    listeners = await trio.open_tcp_listeners(0, host="127.0.0.1")
    async with trio.open_nursery() as nursery:
        nursery.start_soon(Server(routes, Pacer(), lambda: access, [PEER], tls).serve, listeners)
        yield lambda: trio.open_tcp_stream(*listeners[0].socket.getsockname())
        nursery.cancel_scope.cancel()


def get(path="/", headers="", host="localhost"):
    return f"GET {path} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n"


def post(headers, body="{}"):
    return get("/change", f"{headers}Content-Length: {len(body)}\r\n").replace("GET", "POST") + body


async def ask(stream, text):
    await stream.send_all(text.encode("latin-1"))
    return (await stream.receive_some()).decode()


CASES = {
    "a read": (get(), 200),
    "a read by address": (get(host="127.0.0.1:80"), 200),
    "a name pointed at loopback": (get(host="elsewhere.example"), 421),
    "no such page": (get("/../plant.toml"), 404),
    "a change by GET": (get("/change", TOKEN), 405),
    "a failing handler": (get("/broken"), 500),
    "a change": (post(TOKEN), 200),
    "from the other side's page": (post(f"{TOKEN}Origin: {PEER}\r\n"), 200),
    "no token": (post(""), 401),
    "a wrong token": (post("Authorization: Bearer s\xe9cret\r\n"), 401),
    "a token in a cookie": (post("Cookie: token=secret\r\n"), 401),
    "from another site": (post(f"{TOKEN}Origin: http://elsewhere.example\r\n"), 403),
    "a recipe's worth": (post(TOKEN, "{" + " " * 65534 + "}"), 200),
    "not JSON": (post(TOKEN, "{"), 400),
    "deep JSON": (post(TOKEN, '{"a":' + "[" * 4000), 400),
    "a large body, announced": (post(TOKEN).replace("Length: 2", "Length: 99999999"), 413),
    "a large body, chunked": (
        post(TOKEN, "").replace("Content-Length: 0", "Transfer-Encoding: chunked")
        + "20000\r\n"
        + "x" * (server.MOST_BODY_BYTES + 1),
        413,
    ),
    "a large head": (get(headers="X: " + "x" * 13000)[:-2], 431),
    "not HTTP": ("\x16\x03\x01 hello\r\n\r\n", 400),
    "a bad target": (get("//["), 400),
}


@pytest.mark.parametrize("case", CASES)
async def test_answers(case):
    text, status = CASES[case]
    async with serving() as connect, await connect() as stream:
        answer = await ask(stream, text)
    assert answer.startswith(f"HTTP/1.1 {status} ")
    assert ("Access-Control-Allow-Origin" in answer) == (PEER in text)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (get("/api/status"), 401),
        (get("/metrics"), 401),
        (get("/metrics").replace("GET", "HEAD"), 401),
        (get("/metrics", "Authorization: Bearer other\r\n"), 401),
        (get("/metrics", TOKEN), 200),
        (get("/"), 200),
    ],
)
async def test_reading_can_need_a_token_but_the_page_loads_to_ask_for_it(text, status):
    async with serving(open_to_read=False) as connect, await connect() as stream:
        assert (await ask(stream, text)).startswith(f"HTTP/1.1 {status} ")


async def test_a_slow_request_is_cut_off(mock_clock):
    mock_clock.autojump_threshold = 0.2
    async with serving() as connect, await connect() as stream:
        assert (await ask(stream, "GET / HT")).startswith("HTTP/1.1 408 ")
    assert trio.current_time() < server.REQUEST_S + 0.1


async def test_idle_connections_do_not_lock_an_operator_out(monkeypatch):
    monkeypatch.setattr(server, "REQUEST_S", 600)
    async with serving() as connect:
        idle = [await connect() for _ in range(server.MOST_CONNECTIONS + 5)]
        assert "fine" in await ask(await connect(), get())
        assert await idle[0].receive_some() == b""


async def test_tls():
    authority, ours, theirs = (
        trustme.CA(),
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.create_default_context(),
    )
    authority.issue_cert("localhost").configure_cert(ours)
    authority.configure_trust(theirs)
    async with serving(ours) as connect:
        assert "fine" in await ask(
            trio.SSLStream(await connect(), theirs, server_hostname="localhost"), get()
        )
        assert "fine" not in repr(
            await (plain := await connect()).send_all(get().encode()) or await plain.receive_some()
        )


async def test_a_flood_gets_spaced_turns_and_none_just_before_a_cycle(autojump_clock):
    pacer, turns = Pacer(lambda: (trio.current_time() // 0.01 + 1) * 0.01), []

    async def scrape():
        for _ in range(20):
            await pacer.turn()
            turns.append(trio.current_time())

    async with trio.open_nursery() as nursery:
        for _ in range(30):
            nursery.start_soon(scrape)
    assert turns[-1] > 599 * SPACING_S
    assert max(time % 0.01 for time in turns) <= 0.01 - CLEARANCE_S + 1e-9
