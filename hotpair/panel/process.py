"""The routes that show the process: its description, its values and its alarms."""

import zlib
from collections.abc import Sequence
from typing import Any

import msgspec

from hotpair.controller.window import Window
from hotpair.health import readiness
from hotpair.health.standing import Standing
from hotpair.io.device.driver import Device
from hotpair.panel.alarms import alarms
from hotpair.panel.description import Document, describe
from hotpair.panel.pacer import Pacer
from hotpair.panel.server import Handler, Request, Response
from hotpair.panel.values import Value, shown_values
from hotpair.program.shapes import plain

_encode = msgspec.json.Encoder(enc_hook=str).encode


class Process:
    def __init__(self, window: Window, pacer: Pacer) -> None:
        self._window = window
        self._runner = window.runner
        self._pacer = pacer
        self._described = describe(window.runner, window.field.devices.values())
        self._setting_marks: dict[str, bytes] = {}
        self._setting_values: dict[str, msgspec.Raw] = {}

    def routes(self) -> dict[tuple[str, str], Handler]:
        return {
            ("GET", "/api/description"): self._description,
            ("GET", "/api/live"): self._live,
            ("GET", "/api/values"): self._values,
            ("GET", "/api/alarms"): self._alarms,
        }

    def _layout(self, shown: Sequence[Value]) -> str:
        """Shown lists grow and shrink, so the program alone does not fix the description."""
        names = zlib.crc32(_encode([(value.name, value.type) for value in shown]))
        return f"{self._window.plant.fingerprint}-{names:08x}"

    async def _settings(self) -> dict[str, msgspec.Raw]:
        """`plain` is slow for a long recipe, so it is called only for one that has changed."""
        for name in self._runner.schema.settings:
            await self._pacer.breathe()
            value = self._runner.read(name)
            if (mark := _encode(value)) != self._setting_marks.get(name):
                self._setting_marks[name] = mark
                self._setting_values[name] = msgspec.Raw(_encode(plain(value)))
        return dict(self._setting_values)

    async def _description(self, request: Request) -> Response:
        s, shown = self._window.standing(), shown_values(self._runner)
        values = [{k: v for k, v in value._asdict().items() if k != "value"} for value in shown]
        document = {"layout": self._layout(shown), "plant": s.identity.plant, "values": values}
        about = {"program": s.brief.program, "cycle_ms": s.brief.cycle_ms}
        await self._pacer.breathe()
        return Response.json(document | about | self._described)

    async def _live(self, request: Request) -> Response:
        s, shown = self._window.standing(), shown_values(self._runner)
        inputs: Document = {}
        outputs: Document = {}
        document = {
            "layout": self._layout(shown),
            "time": s.wall_time,
            "side": s.side,
            "master": s.master,
            "failover_ready": not readiness.failover_obstacles(s),
            "synchronized": s.brief.live,
            "current": _is_current(s),
            "heartbeat": s.brief.revision,
            "fallback": s.program.fallback,
            "values": {value.name: value.value for value in shown},
            "failed_units": {name: f.text for name, f in self._runner.failures.items()},
            "alarms": alarms(self._runner, s.wall_time),
        }
        settings = await self._settings()
        for name, device in self._window.field.devices.items():
            await self._pacer.breathe()
            inputs |= {f"{name}.{point}": _input(device, point) for point in device.image.inputs}
            outputs |= {f"{name}.{point}": _output(device, point) for point in device.image.outputs}
        return Response.json(
            document | {"settings": settings, "inputs": inputs, "outputs": outputs}
        )

    async def _values(self, request: Request) -> Response:
        described, failures = self._described, self._runner.failures
        document: Document = {
            "values": [value._asdict() for value in shown_values(self._runner)],
            "alarms": alarms(self._runner, self._window.standing().wall_time),
            "units": [
                unit | {"failure": failures[unit["name"]].text if unit["name"] in failures else ""}
                for unit in described["units"]
            ],
            "commands": described["commands"],
            "devices": [],
        }
        settings = await self._settings()
        document["settings"] = [
            setting | {"value": settings[setting["name"]]} for setting in described["settings"]
        ]
        for about in described["devices"]:
            await self._pacer.breathe()
            device = self._window.field.devices[about["name"]]
            points = [point | _point(device, point["name"]) for point in about["points"]]
            now = {"ok": device.ok, "problem": device.problem, "points": points}
            document["devices"].append(msgspec.Raw(_encode(about | now)))
        return Response.json(document)

    async def _alarms(self, request: Request) -> Response:
        now = self._window.standing().wall_time
        return Response.json({"time": now, "alarms": alarms(self._runner, now, normal_too=True)})


def _is_current(s: Standing) -> bool:
    if s.brief.master:
        return s.brief.live
    most_s = max(readiness.MOST_LAG_S, readiness.MOST_LAG_CYCLES * s.cycle_s)
    has_master = s.brief.live and s.master is not None
    return has_master and s.state_lag_s is not None and s.state_lag_s <= most_s


def _input(device: Device, name: str) -> tuple[Any, str, float]:
    reading = device.image.read(name)
    return reading.last, reading.quality, reading.age_s


def _output(device: Device, name: str) -> tuple[Any, str, str, str]:
    delivery = device.delivery_of(name)
    if delivery.failed:
        return device.image.output(name), "bad", delivery.state, delivery.text
    quality = "forced" if name in device.image.forces else "good"
    return device.image.output(name), quality, delivery.state, ""


def _point(device: Device, name: str) -> Document:
    if name in device.image.outputs:
        keys = "value", "quality", "delivery", "reason"
        return dict(zip(keys, _output(device, name), strict=True))
    return dict(zip(("value", "quality", "age_s"), _input(device, name), strict=True))
