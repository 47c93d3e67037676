"""`/api/heard`: the latest exchanges on this side's buses. A live drill judges by them."""

from typing import Any

import msgspec

from hotpair.controller.window import Window
from hotpair.panel.pacer import Pacer
from hotpair.panel.server import HttpError, Request, Response


async def serve(window: Window, pacer: Pacer, request: Request) -> Response:
    try:
        since = float(request.query.get("since", "-inf"))
    except ValueError:
        raise HttpError(400, "since is a time on this side's clock, in seconds") from None
    now = window.now()
    rows: dict[str, list[tuple[float, msgspec.Raw]]] = {"requests": [], "outputs": []}

    def add(kind: str, *row: Any) -> None:
        rows[kind].append((row[0], msgspec.Raw(msgspec.json.encode(row))))

    for bus in window.field.buses:
        for exchange in [each for each in bus.monitor.history if each.began > since]:
            await pacer.breathe()
            time, own = exchange.began, exchange.own
            add("requests", time, bus.name, own, exchange.request.hex(), exchange.ok)
            for device, outputs in exchange.outputs.items():
                if outputs:
                    add("outputs", time, own, device, outputs)
    ordered = {kind: [raw for _, raw in sorted(r, key=lambda e: e[0])] for kind, r in rows.items()}
    return Response.json({"now": now, **ordered})
