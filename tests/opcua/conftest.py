"""The server against a side that does what a test tells it to."""

import asyncio
import copy
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties
from real_pair import eventually

from hotpair.arbiter.frames import Side
from hotpair.host.key import create_key
from hotpair.opcua import certificate
from hotpair.opcua.gateway import Gateway
from hotpair.panel.access import operator_token, user_token
from hotpair.plant.site import Site

CONFIG = """
program = "none.py:None"
cycle_ms = 1000

[side.A]
arbiter = "/dev/null"
http = "127.0.0.1:{http}"
opcua = "127.0.0.1:{a}"

[side.B]
arbiter = "/dev/null"
opcua = "127.0.0.1:{b}"

[opcua]
update_ms = 100
{options}
"""
ROLES = {"vera": "viewer", "anna": "operator", "emil": "engineer"}


def owned(name, **members):
    return {"name": f"left.{name}", "owner": "left", **members}


DESCRIPTION = {
    "layout": "1",
    "units": [{"name": "left", "owner": ""}, {"name": "right", "owner": ""}],
    "values": [owned("celsius", type="float", unit="°C"), owned("lot", type="str")],
    "settings": [
        owned("soak_c", type="float", low=0.1, high=900, unit="°C"),
        owned("gain", type="float", role="engineer"),
        owned("passes", type="int"),
        owned("gas", type="choice", choices=["N2", "O2"]),
        owned("trim", type="list", item={"type": "float"}),
        owned("recipe", type="list", item={"type": "structure"}),
    ],
    "commands": [
        owned(
            "start",
            parameters=[
                {"name": "lot", "type": "str", "required": True},
                {"name": "wafers", "type": "int", "required": False},
            ],
        )
    ],
    "devices": [
        owned(
            "heater",
            points=[
                {"name": "water", "type": "bool"},
                {"name": "on", "type": "bool", "output": True},
            ],
        )
    ],
    "alarms": [owned("dry", text="No water", priority="high")],
}
LIVE = {
    "time": 1_700_000_000.0,
    "side": "A",
    "master": "A",
    "failover_ready": True,
    "synchronized": True,
    "current": True,
    "values": {"left.celsius": 20, "left.lot": ""},
    "settings": {
        "left.soak_c": 500.0,
        "left.gain": 1.0,
        "left.passes": 1,
        "left.gas": "N2",
        "left.trim": [],
        "left.recipe": [{"celsius": 200.0}],
    },
    "inputs": {"left.heater.water": [True, "good", 2.0]},
    "outputs": {"left.heater.on": [True, "good", "confirmed", ""]},
}


class ScriptedSide(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def reply(self, document, status=200):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    @property
    def user(self):
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        return self.server.bench.users.get(token)

    def do_GET(self):
        bench = self.server.bench
        bench.answering.wait(60)
        if self.path == "/api/user":
            self.reply(self.user or {"error": "wrong token"}, 200 if self.user else 401)
        elif self.path == "/api/description":
            self.reply(bench.description)
        else:
            bench.looks += 1
            self.reply(
                bench.live | {"layout": bench.description["layout"], "heartbeat": bench.looks}
            )

    def do_POST(self):
        bench, body = self.server.bench, self.rfile.read(int(self.headers["Content-Length"]))
        order = json.loads(body)
        bench.orders.append((self.path, self.user["name"], order))
        bench.deciding.wait(60)
        if bench.outcome == "done" and self.path == "/api/set":
            bench.live["settings"][order["name"]] = order["value"]
        if bench.outcome:  # or else it dies before it answers
            self.reply({"outcome": bench.outcome, "text": "as scripted"})


def spare_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def write_site(folder, http=1, options=""):
    a, b = spare_ports(2)
    create_key(folder / "pair.key")
    (folder / "plant.toml").write_text(CONFIG.format(http=http, a=a, b=b, options=options))
    return Site(folder / "plant.toml")


class Bench:
    def __init__(self, folder, options):
        self.http = ThreadingHTTPServer(("127.0.0.1", 0), ScriptedSide)
        self.http.bench, self.http.handle_error = self, lambda *_: None
        self.site = write_site(folder, self.http.server_port, options)
        for side in Side:  # B's certificate serves as the client's
            certificate.make(self.site, side)
        self.identity, self.other = (certificate.load(self.site, side) for side in Side)
        self.answering, self.deciding = threading.Event(), threading.Event()
        self.looks = 0
        self.reset()

    def reset(self):
        key = self.site.key()
        self.users = {user_token(key, n): {"name": n, "role": role} for n, role in ROLES.items()}
        self.users[operator_token(key)] = {"name": "", "role": "engineer"}
        self.description, self.live = copy.deepcopy((DESCRIPTION, LIVE))
        self.orders, self.outcome = [], "done"
        self.answering.set()
        self.deciding.set()

    def listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(self.identity.endpoint.address) == 0

    async def until(self, condition):
        await asyncio.to_thread(eventually, condition)

    async def shown(self):
        """Until the server has shown what the side says at this moment."""
        looks = self.looks
        await self.until(lambda: self.looks >= looks + 2)

    async def client(self, name="anna", password=None, encrypted=True, **options):
        client = Client(self.identity.endpoint.url, timeout=60, watchdog_intervall=600, **options)
        client.application_uri = self.other.endpoint.uri
        if name is not None:
            client.set_user(name)
            client.set_password(password or user_token(self.site.key(), name))
        if encrypted:
            await client.set_security(
                SecurityPolicyBasic256Sha256,
                self.other.path,
                CertProperties(self.site.folder / "opcua-B.key", "pem"),
                server_certificate=self.identity.path,
                mode=ua.MessageSecurityMode.SignAndEncrypt,
            )
        return client


def serving(folder, options=""):
    bench, done = Bench(folder, options), threading.Event()

    async def serve():
        stop = asyncio.Event()
        task = asyncio.create_task(Gateway(bench.site, Side.A, bench.identity).serve(stop))
        await asyncio.to_thread(done.wait)
        stop.set()
        await task

    threads = [
        threading.Thread(target=bench.http.serve_forever),
        threading.Thread(target=asyncio.run, args=[serve()]),
    ]
    for thread in threads:
        thread.start()
    yield bench
    done.set()
    bench.http.shutdown()
    for thread in threads:
        thread.join()
    bench.http.server_close()


@pytest.fixture(scope="module")
def strict_server(tmp_path_factory):
    yield from serving(tmp_path_factory.mktemp("opcua"))


@pytest.fixture
def open_bench(tmp_path):
    for bench in serving(tmp_path, "allow_unencrypted = true\nallow_anonymous = true"):
        eventually(bench.listening)
        yield bench


@pytest.fixture
def bench(strict_server):
    strict_server.reset()
    asyncio.run(strict_server.shown())
    eventually(strict_server.listening)
    yield strict_server
    strict_server.reset()


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path)


@pytest.fixture
def opcua_addresses():
    return {side: f"127.0.0.1:{port}" for side, port in zip("AB", spare_ports(2), strict=True)}
