"""The server's life: look at the side, show what it says, and listen only while it can serve."""

import asyncio
import contextlib
import logging
import math
import signal
import time
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from hotpair.arbiter.frames import Side
from hotpair.errors import Refused
from hotpair.health.systemd import Notifier
from hotpair.opcua import model, samples
from hotpair.opcua.certificate import Identity, endpoints
from hotpair.opcua.documents import Description, Live
from hotpair.opcua.listener import Listener
from hotpair.opcua.nodes import standard
from hotpair.opcua.orders import Orders
from hotpair.opcua.samples import Sample
from hotpair.opcua.service_level import Fitness, Level
from hotpair.opcua.sessions import Library, Services
from hotpair.opcua.setup import start_library
from hotpair.opcua.side import SideLink
from hotpair.opcua.space import Space
from hotpair.plant.site import Site

log = logging.getLogger(__name__)

REVIEW_S = 2.0  # how often each session's token is checked
REMINDER_S = 86_400.0


def _quiet_library() -> None:
    """It logs each refused request as an error. Its crashes are still worth having."""
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    logging.getLogger("asyncua.server.uaprocessor").addFilter(lambda entry: bool(entry.exc_info))


class Gateway:
    def __init__(self, site: Site, side: Side, identity: Identity) -> None:
        _quiet_library()
        self._site = site
        self._side = side
        self._identity = identity
        self._link = SideLink(site, side)
        self._fitness = Fitness(site.cycle_s)
        self._library = Library()
        self._space = Space(self._library)
        self._orders = Orders(self._space, self._link, self._can_serve)
        rules = site.table.opcua
        self._library.services = Services(
            rules, self._space, self._link, self._orders, self.refresh
        )
        self._plant: Description | None = None
        self._live: Live | None = None
        self._looking = asyncio.Lock()
        self._looked_at = -math.inf
        self._summary = ""
        self._reminded_at = -math.inf

    def _can_serve(self) -> bool:
        return self._fitness.level > Level.NO_DATA

    async def run(self) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await self.serve(stop)

    async def serve(self, stop: asyncio.Event) -> None:
        if not (self._site.table.user or self._site.table.opcua.allow_anonymous):
            log.warning("nobody can log in until %s has a [user.NAME]", self._site.path)
        pair = list(endpoints(self._site).values())
        policies = await start_library(self._library, self._identity, pair)
        listener = Listener(self._library, self._identity.endpoint.address, policies)
        notifier = Notifier(self._site.cycle_s)
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._follow(listener, notifier))]
            tasks.append(group.create_task(self._review_logins()))
            await stop.wait()
            for task in tasks:
                task.cancel()
        notifier.stopping()
        async with self._looking:
            self._fitness.level = Level.NO_DATA
            await self._show(answering=False)
            await listener.close()
        await self._library.stop()

    async def _follow(self, listener: Listener, notifier: Notifier) -> None:
        period_s = self._site.table.opcua.update_ms / 1000
        while True:
            began = time.monotonic()
            await self.refresh()
            summary = f"not serving: {self._fitness.reason}"
            try:
                if self._can_serve():
                    summary = f"serving {self._identity.endpoint.url}: {self._fitness.reason}"
                    await listener.open()
                else:
                    await listener.close()
            except Refused as refusal:  # an address may come late at boot
                summary = f"not serving: {refusal}"
            listener.tidy()
            self._report(summary, notifier)
            await asyncio.sleep(max(period_s / 2, began + period_s - time.monotonic()))

    def _report(self, summary: str, notifier: Notifier) -> None:
        now, warning = time.monotonic(), self._identity.warning()
        if summary != self._summary:
            self._summary = summary
            log.info("%s", summary)
        if warning and now - self._reminded_at > REMINDER_S:
            self._reminded_at = now
            log.warning("%s", warning)
        notifier.progress(now, f"{summary}; {warning}" if warning else summary)

    async def refresh(self) -> None:
        """Show how the side stands at this call or later. Callers share one look where they can."""
        called_at = time.monotonic()
        async with self._looking:
            if self._looked_at > called_at:
                return
            self._looked_at = time.monotonic()
            try:
                live = await self._link.live()
                if self._plant is None or self._plant.layout != live.layout:
                    plant = await self._link.describe()
                    await self._space.arrange(model.nodes(plant))
                    self._plant = plant
            except Refused as refusal:
                self._fitness.missed(str(refusal), time.monotonic())
                await self._show(answering=False)
            else:
                self._live = live
                self._fitness.answered(live, time.monotonic())
                await self._show(answering=True)

    async def _show(self, answering: bool) -> None:
        level, found = self._fitness.level, {}
        if self._plant and self._live and level > Level.NO_DATA:
            found = samples.of_plant(self._plant, self._live, self._fitness.stepping)
            if level is Level.DOUBTFUL:
                found = {key: sample.doubted() for key, sample in found.items()}
            found |= samples.of_pair(self._live, answering)
        own = {
            "side": str(self._side),
            "last_answer": self._orders.last_answer,
            "certificate_days_left": self._identity.days_left(),
        }
        found |= {(model.PAIR, name): Sample(value) for name, value in own.items()}
        lacking = StatusCodes.BadNoData if level > Level.NO_DATA else StatusCodes.BadNoCommunication
        await self._space.show(found, otherwise=Sample(None, lacking))
        now: Any = datetime.now(UTC)
        byte = ua.Variant(int(level), ua.VariantType.Byte)
        value = ua.DataValue(byte, SourceTimestamp=now, ServerTimestamp=now)
        await self._space.put(standard(ObjectIds.Server_ServiceLevel), value)

    async def _review_logins(self) -> None:
        """A revoked token ends its sessions, or they could go on reading."""
        while True:
            await asyncio.sleep(REVIEW_S)
            for session in list(self._library.services.sessions):
                if login := session.login:
                    with contextlib.suppress(Refused):  # a silent side ends them all soon enough
                        user = await self._link.review(login)
                        if session.login is not login:
                            continue
                        if user:
                            session.login = login._replace(user=user)
                        else:
                            log.info("%s's token is revoked: the session ends", login.user.name)
                            await session.close_session()
