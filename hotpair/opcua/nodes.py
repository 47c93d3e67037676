"""Spells a node of the model as OPC UA has it: attributes, references and properties."""

from collections.abc import Iterator
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from hotpair.opcua.documents import Shape
from hotpair.opcua.model import Method, Node, Variable, node_id
from hotpair.opcua.variants import Kind

READ, WRITE = 1, 2  # bits of AccessLevel
_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
# The common codes of UNECE Recommendation 20. Any other unit has its text alone.
_UNIT_CODES = {
    "°C": "CEL", "K": "KEL", "%": "P1", "s": "SEC", "min": "MIN", "h": "HUR", "Hz": "HTZ",
    "V": "VLT", "A": "AMP", "W": "WTT", "kW": "KWT", "Pa": "PAL", "mbar": "MBR", "bar": "BAR",
    "mm": "MMT", "m": "MTR",
}  # fmt: skip


def standard(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def node_items(node: Node) -> Iterator[ua.AddNodesItem]:
    item = ua.AddNodesItem()
    item.RequestedNewNodeId = node_id(node.key)
    item.BrowseName = ua.QualifiedName(node.label, node.key[0])
    item.ParentNodeId = node_id(node.parent) if node.parent else standard(ObjectIds.ObjectsFolder)
    item.ReferenceTypeId = standard(ObjectIds.HasComponent if node.parent else ObjectIds.Organizes)
    properties: dict[str, tuple[int, Any]] = {}
    attributes: Any
    if isinstance(node, Variable):
        kind, properties = Kind.of(node.shape), _properties(node.shape)
        access = READ | WRITE if node.role else READ
        attributes = _variable(kind.data_type, ua.Variant(), kind.is_array, access)
        is_analog = "EURange" in properties or "EngineeringUnits" in properties
        analog = ObjectIds.AnalogItemType if "EURange" in properties else ObjectIds.BaseAnalogType
        item.NodeClass = ua.NodeClass.Variable
        item.TypeDefinition = standard(analog if is_analog else ObjectIds.BaseDataVariableType)
    elif isinstance(node, Method):
        attributes = ua.MethodAttributes(Executable=True, UserExecutable=True)
        item.NodeClass = ua.NodeClass.Method
        answer = Shape(name="answer", type="str", help="What was done")
        for name, shapes in {
            "InputArguments": node.parameters,
            "OutputArguments": [answer],
        }.items():
            if shapes:
                properties[name] = ObjectIds.Argument, [*map(_argument, shapes)]
    else:
        attributes = ua.ObjectAttributes()
        item.NodeClass = ua.NodeClass.Object
        item.TypeDefinition = standard(ObjectIds.BaseObjectType)
    attributes.DisplayName = ua.LocalizedText(node.label)
    attributes.Description = ua.LocalizedText(node.help)
    item.NodeAttributes = attributes
    yield item
    for name, (data_type, value) in properties.items():
        own_id = node_id((node.key[0], f"{node.key[1]}#{name}"))
        namespace = node.key[0] if name == "Choices" else 0
        label = ua.QualifiedName(name, namespace)
        yield property_item(item.RequestedNewNodeId, own_id, label, data_type, value)


def property_item(
    parent: ua.NodeId, own_id: ua.NodeId, name: ua.QualifiedName, data_type: int, value: Any
) -> ua.AddNodesItem:
    item = ua.AddNodesItem()
    item.RequestedNewNodeId, item.ParentNodeId, item.BrowseName = own_id, parent, name
    item.ReferenceTypeId = standard(ObjectIds.HasProperty)
    item.TypeDefinition = standard(ObjectIds.PropertyType)
    item.NodeClass = ua.NodeClass.Variable
    attributes = _variable(standard(data_type), ua.Variant(value), isinstance(value, list), READ)
    attributes.DisplayName = ua.LocalizedText(name.Name)
    item.NodeAttributes = attributes
    return item


def _variable(data_type: ua.NodeId, value: ua.Variant, is_array: bool, access: int) -> Any:
    attributes: Any = ua.VariableAttributes(Value=value, DataType=data_type, Historizing=False)
    attributes.ValueRank = ua.ValueRank.OneDimension if is_array else ua.ValueRank.Scalar
    attributes.ArrayDimensions = [0] if is_array else None
    attributes.AccessLevel = attributes.UserAccessLevel = access
    return attributes


def _properties(shape: Shape) -> dict[str, tuple[int, Any]]:
    properties: dict[str, tuple[int, Any]] = {}
    if shape.choices:
        properties["Choices"] = ObjectIds.String, [*map(str, shape.choices)]
    if Kind.of(shape).plain in ("int", "float"):
        if shape.unit:
            code, text = _UNIT_CODES.get(shape.unit), ua.LocalizedText(shape.unit)
            number = ua.Int32(int.from_bytes(code.encode()) if code else -1)
            unit = ua.EUInformation(ua.String(_UNECE), number, text, text)
            properties["EngineeringUnits"] = ObjectIds.EUInformation, unit
        if shape.low is not None and shape.high is not None:
            limits = ua.Range(ua.Double(shape.low), ua.Double(shape.high))
            properties["EURange"] = ObjectIds.Range, limits
    return properties


def _argument(shape: Shape) -> ua.Argument:
    kind = Kind.of(shape)
    notes = [shape.help, shape.unit, " or ".join(map(str, shape.choices or ()))]
    notes += ["" if kind.plain else "JSON text", "" if shape.required else "may be left out"]
    help = ua.LocalizedText("; ".join(filter(None, notes)))
    dimensions = [ua.UInt32(0)] if kind.is_array else []
    return ua.Argument(ua.String(shape.name), kind.data_type, kind.rank, dimensions, help)
