"""The shipped config, rules and dashboard, against promtool and a real Prometheus."""

import contextlib
import http.client
import json
import re
import shutil
import socket
import subprocess
import time
from urllib.parse import urlencode

import pytest
import trio

from hotpair.drill.bench.rig import ARBITER, open_rig
from hotpair.plant.plant import Plant

WITH_AN_ALARM = """
from hotpair import Alarm, Unit


class Door(Unit):
    ajar: Alarm = Alarm('The "door" is ajar', priority="low")

    def step(self, cycle):
        self.ajar.update(True, cycle.dt_s)


class Heater(Heater):
    door: Door
"""


def test_each_alert_says_what_to_do_and_is_tested_and_documented(deploy):
    rules = (deploy / "prometheus/hotpair.rules.yml").read_text().split("- alert: ")[1:]
    tests = (deploy / "prometheus/hotpair.rules.test.yml").read_text()
    manual = (deploy.parent / "docs/monitoring.md").read_text()
    assert rules
    for rule in rules:
        name = rule.split()[0]
        assert all(f"{key}: " in rule for key in ("severity", "summary", "action")), name
        assert f'alertname="{name}"' in tests
        assert f"`{name}`" in manual


@pytest.mark.system
def test_promtool_accepts_the_config_and_the_rules_pass_their_tests(deploy, tool):
    assert "rules found" in tool(
        "promtool", "check", "config", deploy / "prometheus/prometheus.yml"
    )
    tool("promtool", "test", "rules", deploy / "prometheus/hotpair.rules.test.yml")


async def fetch(address, path):
    def get():
        with contextlib.closing(http.client.HTTPConnection(*address, timeout=30)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            text = response.read().decode()
            assert response.status == 200, text
            return text

    return await trio.to_thread.run_sync(get)


class Prometheus:
    def __init__(self, address):
        self.address = address
        self.began = time.time()

    async def ready(self):
        with contextlib.suppress(OSError, AssertionError):
            return await fetch(self.address, "/-/ready")

    async def _ask(self, path, **parameters):
        text = await fetch(self.address, f"/api/v1/{path}?{urlencode(parameters)}")
        return json.loads(text)["data"]["result"]

    async def now(self, query):
        return await self._ask("query", query=query)

    async def history(self, query):
        """Every value that the query has had."""
        series = await self._ask(
            "query_range", query=query, start=self.began, end=time.time(), step=0.25
        )
        return [value for one in series for _, value in one["values"] if value != "NaN"]


@contextlib.contextmanager
def scraping(rig, program, shipped, folder):
    """The shipped config, with the rig's addresses and a quicker pace."""
    config = re.sub(r"(?m): \ds$", ": 500ms", (shipped / "prometheus.yml").read_text())
    config = config.replace("- hotpair.rules.yml", f"- {shipped}/hotpair.rules.yml")
    for name, port in (("A", 9471), ("B", 9472), (ARBITER, 9470)):
        assert f'"127.0.0.1:{port}"' in config
        config = config.replace(f'"127.0.0.1:{port}"', f'"{rig.http[name]}"')
    (folder / "prometheus.yml").write_text(config)
    with socket.socket() as holder:  # held, so that no one else is given the port
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        host, port = holder.getsockname()
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=warn"]
        options += [f"--web.listen-address={host}:{port}"]
        with subprocess.Popen([program, *options], cwd=folder) as process:
            try:
                yield Prometheus((host, port))
            finally:
                process.kill()


def dashboard_queries(deploy):
    panels = json.loads((deploy / "grafana/hotpair.json").read_text())["panels"]
    return [
        target["expr"].replace("$pair", "plant").replace("$__rate_interval", "5s")
        for panel in panels
        if panel["type"] != "row"
        for target in panel["targets"]
    ]


@pytest.mark.system
async def test_prometheus_follows_a_failover(plant, deploy, need, tool, tmp_path):
    folder = shutil.copytree(plant.folder, tmp_path / "with-alarm")
    with (folder / "heater.py").open("a") as program:
        program.write(WITH_AN_ALARM)
    async with open_rig(Plant(folder / "plant.toml")) as rig:
        with scraping(rig, need("prometheus"), deploy / "prometheus", tmp_path) as prometheus:

            async def sees(query):
                assert await rig.until(lambda: prometheus.now(query), 60), query

            await rig.start_all()
            assert await rig.until(prometheus.ready, 60)
            await sees("sum(up) == 3 and sum(hotpair_failover_ready) == 2")
            await sees('hotpair_master{side="A"} == 1 and hotpair_lease_remaining_seconds > 0')
            await sees(r'hotpair_program_state{state="a \"quoted\" \\ нагрев\nin two lines"}')
            await sees('count(hotpair_program_value{side="A", name=~"profile_.*"}) == 60')
            await rig.post("B", "set", name="level", value=20)
            await sees('sum(hotpair_program_setting{name="level"}) == 40')

            rig.kill("A")
            await sees('hotpair_master{side="B"} == 1 and hotpair_switchovers_total == 1')
            await sees('hotpair_ucr_master{port="B"} == 1')
            await sees('hotpair_arbiter_status{bit="faulty_a"} == 1')
            await sees('ALERTS{alertname="HotpairRedundancyLost", pair="plant"}')
            await sees('ALERTS{alertname="HotpairUnreachable", side="A"}')
            texts = [await fetch(rig.http[name], "/metrics") for name in ("B", ARBITER)]

            rig.start("A")
            await sees("sum(hotpair_failover_ready) == 2")
            await sees('absent(ALERTS{alertname=~"Hotpair(RedundancyLost|Unreachable)"})')
            assert not await prometheus.history('ALERTS{severity="critical", alertstate="firing"}')
            await sees('ALERTS{alertname="HotpairAlarmUnattended", name="door.ajar"}')
            rig.wiring.cut("A>bus.field", "B>bus.field")
            await sees("sum(hotpair_device_up) == 0")
            await sees('hotpair_collisions_by_cause{cause="devices"} > 0')
            await sees('hotpair_bus_exchanges_total{result="timeout"} > 0')
            await sees('ALERTS{alertname="HotpairOutputNotDelivered", point="power"}')

            async def serves_the_failure():  # a change of master begins each delivery anew
                pages = [await fetch(rig.http[name], "/metrics") for name in "AB"]
                texts.extend(pages)
                return "hotpair_output_failed" in "".join(pages)

            assert await rig.until(serves_the_failure, 30)

            queries = dashboard_queries(deploy)
            assert [query for query in queries if not await prometheus.history(query)] == []
            assert {"1", "2"} <= set(await prometheus.history(queries[0]))  # master A, then B

    for text in texts:
        assert tool("promtool", "check", "metrics", input=text) == ""
    served = set(re.findall(r"# TYPE (hotpair_\w+)", "".join(texts)))
    manual = (deploy.parent / "docs/monitoring.md").read_text()
    assert set(re.findall(r"`(hotpair_\w+)`", manual)) == served
    rules = (deploy / "prometheus/hotpair.rules.yml").read_text()
    assert set(re.findall(r"hotpair_\w+", rules)) <= served
