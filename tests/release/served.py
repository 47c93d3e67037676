"""The routes, JSON keys and metrics of a real pair and its arbiter, as lines of text."""

import json
import shutil
import subprocess
import sys
import tomllib
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families
from real_pair import eventually, real_pair

READS = ("status", "values", "trends", "events?limit=100", "heard?since=0")
CHANGES = {
    "set": {"name": "soak_c", "value": 200, "id": "mine", "anyway": True},
    "command": {"name": "abort", "value": {}},
    "force": {"name": "heater.sound", "value": True},
}
LAST_CHANGES = {"release": {"name": "heater.sound"}, "switchover": {}}


def _ask(address, path, body=None, token=""):
    data = None if body is None else json.dumps(body).encode()
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    request = urllib.request.Request(f"http://{address}{path}", data, headers)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(request, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def _keys(path, value):
    yield path
    if isinstance(value, dict) and not path.endswith(".problems"):  # those come and go
        for key, member in value.items():
            yield from _keys(f"{path}.{key}", member)
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict):
                yield from _keys(f"{path}[]", item)


def _answer(who, address, path, body=None, token=""):
    code, text = _ask(address, path, body, token)
    return _keys(f"{who} {'GET' if body is None else 'POST'} {path} {code} ", json.loads(text))


def _metrics(who, address):
    for family in text_string_to_metric_families(_ask(address, "/metrics")[1]):
        name = f"{who} metric {family.name} {family.type}"
        yield name
        if not family.name.startswith("hotpair_problem"):
            yield from (f"{name} label {key}" for s in family.samples for key in s.labels)


def served(furnace, scratch):
    config = shutil.copytree(furnace.parent, scratch / "furnace") / "plant.toml"
    config.write_text(config.read_text().replace("cycle_ms = 100", "cycle_ms = 500"))
    lines = set()
    with real_pair(config) as pair:
        sides = tomllib.loads(Path(pair.config).read_text())["side"]
        command = [sys.executable, "-m", "hotpair", "token", pair.config]
        token = subprocess.check_output(command, text=True).strip()
        a, b = sides["A"]["http"], sides["B"]["http"]
        for changes in (CHANGES, LAST_CHANGES):
            for action, body in changes.items():
                pair.await_redundancy()
                lines.update(_answer("side", b, f"/api/{action}", body, token))
            if changes is CHANGES:
                for address in (a, b):
                    eventually(lambda at=address: json.loads(_ask(at, "/api/trends")[1])["series"])
                    lines.add(f"side GET / {_ask(address, '/')[0]}")
                    lines.update(_metrics("side", address))
                    for route in READS:
                        lines.update(_answer("side", address, f"/api/{route}"))
        lines.update(_answer("side", a, "/api/set", {"name": "soak_c", "value": -1}, token))
        lines.update(_answer("side", a, "/api/set", CHANGES["set"]))
        arbiter = pair.rig.http["arbiter"]
        lines.update(_metrics("arbiter", arbiter))
        lines.update(_answer("arbiter", arbiter, "/api/status"))
        pressed = pair.rig.clients["arbiter"].post("/api/press", {"button": "auto"})
        lines.update(_keys("arbiter POST /api/press ", pressed))
    return {line.strip() for line in lines}
