"""Keeps the library's address space like the model, and feeds it what has changed."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import NodeData
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from hotpair.opcua.model import Key, Node, Variable
from hotpair.opcua.nodes import node_items, status
from hotpair.opcua.samples import Sample
from hotpair.opcua.variants import Kind, Unfit, to_variant


class Space:
    def __init__(self, server: InternalServer) -> None:
        self._server = server
        self._store = server.aspace
        self._nodes: dict[Key, Node] = {}
        self._ids: dict[Key, list[ua.NodeId]] = {}  # a node's own, then its properties'
        self._shown: dict[Key, tuple[Any, int]] = {}
        self._retired: set[ua.NodeId] = set()

    def find(self, wanted: ua.NodeId) -> Node | None:
        name = wanted.Identifier
        return self._nodes.get((wanted.NamespaceIndex, name)) if isinstance(name, str) else None

    def has(self, wanted: ua.NodeId) -> bool:
        return wanted in self._store and wanted not in self._retired

    async def arrange(self, nodes: Mapping[Key, Node]) -> None:
        """Clients stay subscribed through this, even to a node that goes and later returns."""
        gone: set[Key] = set()
        for key, node in self._nodes.items():
            if nodes.get(key) != node or node.parent in gone:
                gone.add(key)
        for key in gone:
            self._shown.pop(key, None)
            for each in self._ids.pop(key):
                self._retire(each)
        for key, node in nodes.items():
            if key not in self._ids:
                self._ids[key] = [await self._add(item) for item in node_items(node)]
        self._nodes = dict(nodes)
        for each in list(self._retired):
            if any(value.datachange_callbacks for value in self._store[each].attributes.values()):
                await self.put(each, ua.DataValue(StatusCode=status(StatusCodes.BadNodeIdUnknown)))
            else:
                del self._store[each]
                self._retired.remove(each)

    def _retire(self, target: ua.NodeId) -> None:
        self._retired.add(target)
        for reference in self._store[target].references:
            if not reference.IsForward and (parent := self._store.get(reference.NodeId)):
                parent.references = [r for r in parent.references if r.NodeId != target]

    async def _add(self, item: ua.AddNodesItem) -> ua.NodeId:
        target: ua.NodeId = item.RequestedNewNodeId
        before = None
        if target in self._retired:
            before = self._store[target]
            del self._store[target]
            self._retired.remove(target)
        self._server.node_mgt_service.add_nodes([item])[0].StatusCode.check()
        if before:
            await self._keep_subscribers(before, self._store[target])
        return target

    async def _keep_subscribers(self, before: NodeData, after: NodeData) -> None:
        for attribute, old in before.attributes.items():
            if attribute in after.attributes:
                after.attributes[attribute].datachange_callbacks = old.datachange_callbacks
            elif old.datachange_callbacks:  # such as the value of what has become an object
                after.attributes[attribute] = old
                lost = ua.DataValue(StatusCode=status(StatusCodes.BadAttributeIdInvalid))
                await self._store.write_attribute_value(after.nodeid, attribute, lost)

    async def put(self, target: ua.NodeId, value: ua.DataValue) -> None:
        if held := self._store[target].attributes.get(AttributeIds.Value):
            held.value = None  # or the library would refuse a null after a number
            await self._store.write_attribute_value(target, AttributeIds.Value, value)

    async def show(self, samples: Mapping[Key, Sample], otherwise: Sample | None = None) -> None:
        """`otherwise` is for every variable that has no sample."""
        now = datetime.now(UTC)
        for key in list(self._nodes if otherwise else samples):
            node, sample = self._nodes.get(key), samples.get(key, otherwise)
            if isinstance(node, Variable) and sample and self._shown.get(key) != sample[:2]:
                self._shown[key] = sample[:2]
                await self.put(self._ids[key][0], _data_value(node, sample, now))


def _data_value(node: Variable, sample: Sample, now: datetime) -> ua.DataValue:
    variant, code = ua.Variant(), sample.status
    if sample.value is not None:
        try:
            variant = to_variant(Kind.of(node.shape), sample.value)
        except Unfit as unfit:
            code = unfit.code
    elif not status(code).is_bad() and not node.role:  # a setting may rightly be null
        code = StatusCodes.BadNoData
    source: Any = now if sample.time is None else datetime.fromtimestamp(sample.time, UTC)
    served: Any = now
    return ua.DataValue(variant, status(code), SourceTimestamp=source, ServerTimestamp=served)
