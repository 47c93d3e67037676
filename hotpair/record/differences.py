"""Says where a replayed step left something other than the recorded one did."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw, msgpack

from hotpair.program.codec import decode
from hotpair.program.schema import Schema
from hotpair.record.columns import flatten
from hotpair.record.format import Held


class Difference(NamedTuple):
    name: str
    recorded: Any
    replayed: Any

    def __str__(self) -> str:
        return f"{self.name}: recorded {self.recorded!r:.200}, replayed {self.replayed!r:.200}"


def in_values(name: str, recorded: Any, replayed: Any) -> Iterator[Difference]:
    if recorded == replayed:
        return
    members = [Difference(path, *pair) for path, pair in flatten(name, (recorded, replayed))]
    unlike = [each for each in members if not _alike(each.recorded, each.replayed)]
    if unlike:
        yield from unlike
    elif msgpack.encode(recorded) != msgpack.encode(replayed):  # such as [] and [None]
        yield Difference(name, recorded, replayed)


def _alike(a: Any, b: Any) -> bool:
    return bool(a == b or (a != a and b != b))  # NaN is NaN


def in_devices(recorded: Mapping[str, Held], replayed: Mapping[str, Held]) -> Iterator[Difference]:
    for device, old in recorded.items():
        if (new := replayed.get(device)) is None:
            continue
        for point in old.commanded | new.commanded:
            values = old.commanded.get(point), new.commanded.get(point)
            yield from in_values(f"{device}.{point}", *values)
        yield from in_values(f"{device}:forces", old.forces, new.forces)
        memories = old.memory, new.memory
        if isinstance(old.memory, dict) and isinstance(new.memory, dict):
            shared = [key for key in old.memory if key in new.memory]  # a driver may gain members
            memories = {k: old.memory[k] for k in shared}, {k: new.memory[k] for k in shared}
        yield from in_values(f"{device}:commands", *memories)


def in_fields(
    schema: Schema, recorded: Mapping[str, Raw], replayed: Mapping[str, Raw]
) -> Iterator[Difference]:
    for name, old in recorded.items():
        if (new := replayed.get(name)) is not None and new != old:
            kind = schema.fields[name].kind
            yield from in_values(name, _plain(old, kind), _plain(new, kind))


def _plain(raw: Raw, kind: Any) -> Any:
    """With sets in order, which differs from one process to the next."""
    try:
        return msgpack.decode(msgpack.encode(decode(raw, kind), order="deterministic"))
    except (msgspec.ValidationError, TypeError):
        return msgpack.decode(raw)
