"""The library's subscriptions, with bounds, and a deadband that lets no drift go unreported."""

import math
import secrets
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.server.subscription_service import SubscriptionService
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; `ua` has a subclass

from hotpair.opcua.nodes import status

FASTEST_MS, SLOWEST_MS = 100.0, 60_000.0
MOST_ITEMS = 20_000  # in one session


class Subscriptions(SubscriptionService):
    """One for each session. In the library's single one, any user can delete another's."""

    def __init__(self, server: InternalServer) -> None:
        super().__init__(server.aspace, server)
        self._sub_id_counter = secrets.randbits(31)

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        session_id: ua.NodeId,
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        wanted_ms = params.RequestedPublishingInterval
        revised_ms = min(wanted_ms, SLOWEST_MS) if wanted_ms > FASTEST_MS else FASTEST_MS
        params.RequestedPublishingInterval = ua.Double(revised_ms)
        result = await super().create_subscription(params, callback, session_id, request_callback)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = _Items(subscription, self.aspace)
        return result

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        held = sum(len(s.monitored_item_srv._monitored_items) for s in self.subscriptions.values())
        if held + len(params.ItemsToCreate) > MOST_ITEMS:
            raise ServiceError(StatusCodes.BadTooManyMonitoredItems)
        return await super().create_monitored_items(params)

    async def flush(self) -> None:
        for subscription in list(self.subscriptions.values()):
            await subscription.publish_results()


class _Items(MonitoredItemService):
    async def _create_data_change_monitored_item(
        self, params: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        if params.ItemToMonitor.IndexRange:  # the library would send the whole array as the part
            return ua.MonitoredItemCreateResult(status(StatusCodes.BadNotSupported))
        return await super()._create_data_change_monitored_item(params)

    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None
    ) -> None:
        """The library measures from the last sample, so a slow ramp would never be reported."""
        number = self._monitored_datachange[handle]
        item: Any = self._monitored_items[number]
        if item.mode == ua.MonitoringMode.Disabled:
            item.mvalue.current_dvalue = None
        elif _is_news(item.mvalue.current_dvalue, value, item.filter):
            item.mvalue.current_dvalue = value
            news = ua.MonitoredItemNotification(item.client_handle, value)
            await self.isub.enqueue_datachange_event(number, news, item.queue_size)


def _is_news(reported: ua.DataValue | None, value: ua.DataValue, rule: object) -> bool:
    if reported is None or reported.StatusCode != value.StatusCode:
        return True
    old, new = (each.Value.Value if each.Value else None for each in (reported, value))
    if isinstance(rule, DataChangeFilter):
        if rule.Trigger == ua.DataChangeTrigger.Status:
            return False
        are_numbers = all(type(n) in (int, float) and math.isfinite(n or 0) for n in (old, new))
        if are_numbers and rule.DeadbandType == ua.DeadbandType.Absolute:
            return bool(abs((new or 0) - (old or 0)) > rule.DeadbandValue)
    return bool(old != new)
