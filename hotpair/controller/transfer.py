"""Keeps the other side's copy of some bytes current, in pieces that fit any path. Pure.

Each version is compressed against the latest that the receiver is known to have, so only what has
changed travels. A version of one piece is sent once: the next makes up for its loss. A longer one
goes a window at a time, and each window waits for a tally of what is still missing. That paces it
to the link, and keeps the queue in front of a claim or a grant short.
"""

import math

import zstandard
from msgspec import Struct

PIECE_BYTES = 1100
WINDOW = 32  # pieces: 3 ms at 100 Mbit, and a third of a default socket buffer
MOST_BYTES = 2 << 20
MOST_PIECES = MOST_BYTES // PIECE_BYTES + 8
VERSIONS_KEPT = 8
FIRST_RETRY_S, LAST_RETRY_S = 0.01, 0.25


class Piece(Struct, array_like=True, frozen=True, tag=1):
    stream: int
    version: int
    base: int  # the version that it is compressed against; 0 for none
    index: int
    count: int
    ask: int  # above 0, a tally is wanted
    data: bytes


class Tally(Struct, array_like=True, frozen=True, tag=2):
    stream: int
    ask: int
    have: int  # the latest whole version
    missing: list[int]  # the first of those pieces; none once the version is done with


def _dictionary(base: bytes) -> zstandard.ZstdCompressionDict | None:
    if len(base) < 8:  # zstd's least
        return None
    return zstandard.ZstdCompressionDict(base, dict_type=zstandard.DICT_TYPE_RAWCONTENT)


def _compress(data: bytes, base: bytes) -> bytes:
    bits = max(10, (len(data) + len(base)).bit_length())
    # The window and the table have to span the base, or only its end would be matched.
    how = zstandard.ZstdCompressionParameters(
        strategy=zstandard.STRATEGY_FAST,
        window_log=bits,
        hash_log=bits - 2,
        min_match=7,
        write_checksum=1,
        write_content_size=1,
    )
    return zstandard.ZstdCompressor(dict_data=_dictionary(base), compression_params=how).compress(
        data
    )


def _expand(packed: bytes, base: bytes) -> bytes | None:
    try:
        if not 0 <= zstandard.frame_content_size(packed) <= MOST_BYTES:
            return None
        return zstandard.ZstdDecompressor(dict_data=_dictionary(base)).decompress(packed)
    except zstandard.ZstdError:
        return None


def _keep(versions: dict[int, bytes], version: int, data: bytes, spare: int) -> None:
    versions[version] = data
    if len(versions) > VERSIONS_KEPT:
        del versions[next(each for each in versions if each != spare)]


class Sender:
    def __init__(self, stream: int) -> None:
        self.version = 0
        self.retry_at = math.inf
        self._stream = stream
        self._asks = 0
        self._first_ask = 0  # of the window that is out
        self._retry_s = FIRST_RETRY_S
        self.reset()

    def reset(self) -> None:
        """The receiver is a new process, or has not been heard for a while."""
        self.retry_at = math.inf
        self._versions: dict[int, bytes] = {}
        self._base = 0
        self._flight: tuple[int, list[bytes]] | None = None  # its base and parts
        self._last_asked = 0
        self._next: bytes | None = None

    def confirm(self, have: int) -> None:
        self._base = have if have in self._versions else 0

    def offer(self, data: bytes, now: float) -> list[Piece]:
        if self._flight:  # starting anew each cycle, a long one would never end
            self._next = data
            return []
        self.version += 1
        base = self._base
        packed = _compress(data, self._versions.get(base, b""))
        _keep(self._versions, self.version, data, spare=base)
        if len(packed) <= PIECE_BYTES:
            return [Piece(self._stream, self.version, base, 0, 1, 0, packed)]
        parts = [packed[at : at + PIECE_BYTES] for at in range(0, len(packed), PIECE_BYTES)]
        self._flight = base, parts
        return self._window(list(range(len(parts))), now)

    def tally(self, tally: Tally, now: float) -> list[Piece]:
        if not self._flight or not self._first_ask <= tally.ask <= self._asks:
            return []
        self.confirm(tally.have)
        if missing := [index for index in tally.missing if 0 <= index < len(self._flight[1])]:
            return self._window(missing, now)
        self._flight, self.retry_at = None, math.inf
        data, self._next = self._next, None
        return [] if data is None else self.offer(data, now)

    def retry(self, now: float) -> list[Piece]:
        """The request for a tally, or the tally, was lost: ask again with one piece."""
        if now < self.retry_at:
            return []
        self._retry_s = min(1.5 * self._retry_s, LAST_RETRY_S)
        return self._send([self._last_asked], now)

    def _window(self, wanted: list[int], now: float) -> list[Piece]:
        self._first_ask, self._retry_s = self._asks + 1, FIRST_RETRY_S
        return self._send(wanted[:WINDOW], now)

    def _send(self, indexes: list[int], now: float) -> list[Piece]:
        assert self._flight
        base, parts = self._flight
        self._asks += 1
        self._last_asked, self.retry_at = indexes[-1], now + self._retry_s
        asks = {indexes[-1]: self._asks}
        return [
            Piece(self._stream, self.version, base, n, len(parts), asks.get(n, 0), parts[n])
            for n in indexes
        ]


class Receiver:
    def __init__(self) -> None:
        self.have = 0
        self._versions: dict[int, bytes] = {}
        self._assembling = 0
        self._parts: dict[int, bytes] | None = None  # None once that version is done with

    def take(self, piece: Piece) -> tuple[bytes | None, Tally | None]:
        """The version that this piece completes, and the tally that it asks for."""
        if not 0 <= piece.index < piece.count <= MOST_PIECES or piece.version < self._assembling:
            return None, None
        if piece.version > self._assembling:
            self._assembling, self._parts = piece.version, {}
        data, missing = None, []
        if (parts := self._parts) is not None:
            parts[piece.index] = piece.data
            if len(parts) >= piece.count:
                data = self._finish(piece, parts)
            elif piece.ask:
                missing = [n for n in range(piece.count) if n not in parts][:WINDOW]
        return data, Tally(piece.stream, piece.ask, self.have, missing) if piece.ask else None

    def _finish(self, piece: Piece, parts: dict[int, bytes]) -> bytes | None:
        self._parts = None
        base = self._versions.get(piece.base) if piece.base else b""
        packed = b"".join(parts[n] for n in sorted(parts))
        if base is None or (data := _expand(packed, base)) is None:
            self.have = 0  # so that the next version stands alone
            return None
        self.have = piece.version
        _keep(self._versions, piece.version, data, spare=piece.base)
        return data
