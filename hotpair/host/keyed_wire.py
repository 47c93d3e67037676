"""`tcp+key://`: the same bytes as `tcp://`, between holders of the key only.

Each end sends a version byte and a nonce. After that, data travels in records of a length
byte, the data and an HMAC over both nonces, the direction, a counter and the data.
"""

import errno
import hmac
import os

from hotpair.host.key import derive
from hotpair.host.network import TcpWire

VERSION = 1
NONCE_BYTES = 16
TAG_BYTES = 16


class KeyedWire:
    def __init__(self, wire: TcpWire, calling: bool) -> None:
        self.source = wire.source
        self._wire = wire
        self._calling = calling
        self._secret = b""
        self._buffer = b""
        self._sent = 0
        self._received = 0

    @classmethod
    async def call(cls, wire: TcpWire, key: bytes) -> "KeyedWire":
        return await cls(wire, calling=True)._greet(key)

    @classmethod
    async def answer(cls, wire: TcpWire, key: bytes) -> "KeyedWire":
        return await cls(wire, calling=False)._greet(key)

    async def _greet(self, key: bytes) -> "KeyedWire":
        """Return once the far end has shown that it holds the key. The caller sets a deadline."""
        try:
            mine = bytes([VERSION]) + os.urandom(NONCE_BYTES)
            self._wire.write(mine)
            theirs = await self._take(len(mine))
            if theirs[0] != VERSION:
                raise OSError(errno.EPROTO, "the far end does not speak tcp+key://")
            nonces = mine + theirs if self._calling else theirs + mine
            self._secret = derive(key, "arbiter port " + nonces.hex())
            self.write(b"")
            self._open(await self._take(1 + TAG_BYTES))
        except BaseException:
            self.close()
            raise
        return self

    async def _take(self, count: int) -> bytes:
        while len(self._buffer) < count:
            await self._wire.readable()
            self._buffer += self._wire.read()
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    def _tag(self, from_caller: bool, number: int, data: bytes) -> bytes:
        message = bytes([from_caller]) + number.to_bytes(8) + data
        return hmac.digest(self._secret, message, "sha256")[:TAG_BYTES]

    def _open(self, record: bytes) -> bytes:
        data, tag = record[1:-TAG_BYTES], record[-TAG_BYTES:]
        if not hmac.compare_digest(tag, self._tag(not self._calling, self._received, data)):
            raise OSError(errno.EACCES, "the far end has a different key")
        self._received += 1
        return data

    def read(self) -> bytes:
        self._buffer += self._wire.read()
        data = b""
        while self._buffer and len(self._buffer) >= (size := 1 + self._buffer[0] + TAG_BYTES):
            data += self._open(self._buffer[:size])
            self._buffer = self._buffer[size:]
        return data

    def write(self, data: bytes, within_s: float | None = None) -> int:
        record = bytes([len(data)]) + data + self._tag(self._calling, self._sent, data)
        if self._wire.write(record, within_s) < len(record):
            raise OSError(errno.ENOBUFS, "the far end has stopped reading")
        self._sent += 1
        return len(data)

    def discard(self) -> None:
        self._wire.discard()

    def close(self) -> None:
        self._wire.close()
