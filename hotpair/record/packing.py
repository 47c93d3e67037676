"""Every stored blob is msgpack in one zstd frame, whose checksum reveals damage."""

from typing import Any, TypeVar

import zstandard
from msgspec import msgpack

T = TypeVar("T")

MOST_UNPACKED_BYTES = 64 << 20

_quick = zstandard.ZstdCompressor(level=1, write_checksum=True)
_tight = zstandard.ZstdCompressor(level=7, write_checksum=True)
_decompressor = zstandard.ZstdDecompressor()


class Damaged(Exception):
    pass


def pack(value: Any, *, tightly: bool = False) -> bytes:
    return (_tight if tightly else _quick).compress(msgpack.encode(value))


def unpack(blob: bytes, kind: type[T]) -> T:
    try:
        if not 0 <= zstandard.frame_content_size(blob) <= MOST_UNPACKED_BYTES:
            raise Damaged("its size is wrong")
        return msgpack.decode(_decompressor.decompress(blob), type=kind)
    except (zstandard.ZstdError, ValueError, TypeError, RecursionError) as error:
        raise Damaged(str(error)) from None
