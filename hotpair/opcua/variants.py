"""Between the API's JSON values and OPC UA's typed ones."""

import json
import math
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from hotpair.opcua.documents import Shape

_PLAIN = {
    "bool": ua.VariantType.Boolean,
    "int": ua.VariantType.Int64,
    "float": ua.VariantType.Double,
    "str": ua.VariantType.String,
}


class Unfit(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


class Kind(NamedTuple):
    plain: str  # a key of _PLAIN; empty for a structure, which travels as JSON text
    is_array: bool = False

    @classmethod
    def of(cls, shape: Shape) -> "Kind":
        if shape.type == "list" and shape.item and not shape.item.optional:
            item = cls.of(shape.item)
            return cls(item.plain, True) if item.plain and not item.is_array else cls("")
        names = {type(choice).__name__ for choice in shape.choices or ()} or {shape.type}
        return cls(names.pop() if len(names) == 1 and names <= _PLAIN.keys() else "")

    @property
    def variant_type(self) -> ua.VariantType:
        return _PLAIN[self.plain or "str"]

    @property
    def data_type(self) -> ua.NodeId:
        return ua.NodeId(ua.Int32(self.variant_type.value))

    @property
    def rank(self) -> ua.Int32:
        return ua.Int32(ua.ValueRank.OneDimension if self.is_array else ua.ValueRank.Scalar)


def to_variant(kind: Kind, value: Any) -> ua.Variant:
    if not kind.plain:
        value = json.dumps(value, ensure_ascii=False)
    return ua.Variant(_convert(kind, value), kind.variant_type, is_array=kind.is_array)


def from_variant(shape: Shape, variant: ua.Variant | None) -> Any:
    """A SCADA's tags are often narrower than ours, so any number will do that loses nothing."""
    kind, value = Kind.of(shape), variant.Value if variant else None
    if variant is None or value is None:
        if shape.optional:
            return None
        raise Unfit(StatusCodes.BadTypeMismatch, "a value is needed")
    if variant.VariantType is ua.VariantType.Float:
        value = [*map(_widen, value)] if isinstance(value, list) else _widen(value)
    value = _convert(kind, value)
    if not kind.plain:
        try:
            return json.loads(value, parse_float=_finite, parse_constant=_finite)
        except (ValueError, RecursionError) as error:
            raise Unfit(StatusCodes.BadSyntaxError, f"the text is not JSON: {error}") from None
    for each in value if kind.is_array else [value]:
        _check_range(shape.item or shape, each)
    return value


def _widen(single: Any) -> Any:
    """0.1 as a Float is 0.10000000149, which the person did not mean and a limit may forbid."""
    return float(f"{single:.7g}") if isinstance(single, float) and abs(single) < 1e7 else single


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:40]} is not a finite number")
    return number


def _convert(kind: Kind, value: Any) -> Any:
    plain = kind.plain or "str"
    if kind.is_array:
        if isinstance(value, list):
            return [_convert(Kind(plain), each) for each in value]
    elif isinstance(value, bool | str):
        if isinstance(value, bool) and plain == "bool":
            return value
        if isinstance(value, str) and plain == "str":
            return value.encode(errors="replace").decode()
    elif isinstance(value, int | float) and plain in ("int", "float"):
        if plain == "float" and (isinstance(value, float) or abs(value) < 1e308):
            return float(value)
        if not -(2**63) <= value < 2**63:
            raise Unfit(StatusCodes.BadOutOfRange, "the number does not fit 64 bits")
        if value == int(value):
            return int(value)
    wanted = f"{'an array' if kind.is_array else 'a value'} of type {kind.variant_type.name}"
    raise Unfit(StatusCodes.BadTypeMismatch, f"{wanted} is needed")


def _check_range(shape: Shape, value: Any) -> None:
    if shape.choices and value not in shape.choices:
        choices = ", ".join(map(str, shape.choices))
        raise Unfit(StatusCodes.BadOutOfRange, f"choose from: {choices}")
    if isinstance(value, int | float):
        low = -math.inf if shape.low is None else shape.low
        high = math.inf if shape.high is None else shape.high
        if not (math.isfinite(value) and low <= value <= high):
            raise Unfit(StatusCodes.BadOutOfRange, f"{value} is not within {low:g} to {high:g}")
