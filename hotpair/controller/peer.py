"""The peer link's datagrams: authenticated, fresh, in order, or else dropped. Pure.

A message counts only if it echoes a recent reading of the receiver's clock from the receiver's
present run. That defeats replay without trusting either wall clock or anything on disk.

Messages have the header of version 1, which every release reads. Version 2 adds datagrams with
a piece or a tally (see `transfer.py`), for a peer whose brief says that it speaks it.
"""

import hmac
import math
import struct
from collections import Counter

from msgspec import msgpack

from hotpair.arbiter.frames import Side
from hotpair.controller.messages import Message
from hotpair.controller.transfer import Piece, Tally
from hotpair.health.brief import Brief
from hotpair.host.key import derive

VERSION = 2
MESSAGE_VERSION = 1
DUPLICATES_WITHIN = 16  # messages: how far one link may lag behind another
CHUNK_BYTES = 60_000
MOST_CHUNKS = 12
TAG_BYTES = 16
REJECTIONS = ("key", "version", "letter", "malformed", "stale")

_HEADER = struct.Struct("!BcQQBB")  # version, side, run, sequence, chunk, chunks
_PART_HEADER = struct.Struct("!BcQQ")  # version, side, run, the receiver's run


class PeerLink:
    def __init__(
        self, side: Side, key: bytes, run: int, cycle_s: float, *, only_fresh: bool = True
    ) -> None:
        self.brief: Brief | None = None  # the latest, however old
        self.received = 0
        self.link_heard_at: dict[int, float] = {}  # by the link's index
        self.rejected: Counter[str] = Counter(dict.fromkeys(REJECTIONS, 0))
        self.last_rejection = ("", -math.inf)
        self._letter = side.encode()
        self._mac = hmac.new(derive(key, "peer link"), digestmod="sha256")
        self._run = run
        self._cycle_s = cycle_s
        self._only_fresh = only_fresh
        self._sequence = 0
        self._heard_at = -math.inf
        self._accepted = (0, 0)  # the peer's run and sequence
        self._newest_echo = -math.inf
        self._to_echo: tuple[int, float] | None = None
        self._assembling = (0, 0)
        self._chunks: dict[int, bytes] = {}
        self._encoder = msgpack.Encoder()
        self._decoder = msgpack.Decoder(Message)
        self._part_decoder: msgpack.Decoder[Piece | Tally] = msgpack.Decoder(Piece | Tally)

    def current(self, now: float) -> Brief | None:
        """The peer's word, while the link is up."""
        if self.brief and now - self._heard_at <= self._window_s(self.brief):
            return self.brief
        return None

    @property
    def peer_run(self) -> int:
        return self._accepted[0]

    def _window_s(self, brief: Brief) -> float:
        return 0.05 + 3 * max(self._cycle_s, brief.cycle_ms / 1000)

    def seal(self, message: Message, now: float) -> list[bytes]:
        message.stamp, message.echo = now, self._to_echo
        body = self._encoder.encode(message)
        self._sequence += 1
        starts = range(0, len(body), CHUNK_BYTES)
        datagrams = []
        for index, start in enumerate(starts):
            head = _HEADER.pack(
                MESSAGE_VERSION, self._letter, self._run, self._sequence, index, len(starts)
            )
            signed = head + body[start : start + CHUNK_BYTES]
            datagrams.append(signed + self._tag(signed))
        return datagrams

    def seal_part(self, part: Piece | Tally) -> bytes:
        head = _PART_HEADER.pack(VERSION, self._letter, self._run, self.peer_run)
        signed = head + self._encoder.encode(part)
        return signed + self._tag(signed)

    def _tag(self, signed: bytes) -> bytes:
        mac = self._mac.copy()
        mac.update(signed)
        return mac.digest()[:TAG_BYTES]

    def open(self, datagram: bytes, now: float, link: int = 0) -> Message | Piece | Tally | None:
        """What this datagram completes, if it is one to act on."""
        try:
            return self._open(datagram, now, link)
        except _Rejected as rejection:
            self.rejected[rejection.args[0]] += 1
            self.last_rejection = rejection.args[0], now
            return None

    def _open(self, datagram: bytes, now: float, link: int) -> Message | Piece | Tally | None:
        signed, tag = datagram[:-TAG_BYTES], datagram[-TAG_BYTES:]
        if len(signed) < _HEADER.size or not hmac.compare_digest(tag, self._tag(signed)):
            raise _Rejected("key")
        version, letter, run, sequence, index, count = _HEADER.unpack_from(signed)
        if version == VERSION:
            return self._open_part(signed, now)
        if version != MESSAGE_VERSION:
            raise _Rejected("version")
        repeated = run == self.peer_run and sequence <= self._accepted[1]
        if repeated and self._came_by_another_link(sequence, link, now):
            self.link_heard_at[link] = now
            return None
        if repeated or run == self._run:
            raise _Rejected("stale")
        if letter == self._letter:
            raise _Rejected("letter")
        if not index < count <= MOST_CHUNKS:
            raise _Rejected("malformed")
        if (run, sequence) != self._assembling:
            self._assembling, self._chunks = (run, sequence), {}
        self._chunks[index] = signed[_HEADER.size :]
        if len(self._chunks) < count:
            return None
        chunks, self._chunks = self._chunks, {}
        try:
            message = self._decoder.decode(b"".join(chunks[n] for n in sorted(chunks)))
        except (ValueError, RecursionError):
            raise _Rejected("malformed") from None
        self._accept(message, run, sequence, now)
        self.link_heard_at[link] = now
        return message

    def _came_by_another_link(self, sequence: int, link: int, now: float) -> bool:
        recent = sequence > self._accepted[1] - DUPLICATES_WITHIN and self.current(now)
        return bool(recent) and max(link, *self.link_heard_at) > 0

    def _open_part(self, signed: bytes, now: float) -> Piece | Tally:
        *_, run, receiver = _PART_HEADER.unpack_from(signed)
        if (run, receiver) != (self.peer_run, self._run) or not self.current(now):
            raise _Rejected("stale")
        try:
            return self._part_decoder.decode(signed[_PART_HEADER.size :])
        except ValueError:
            raise _Rejected("malformed") from None

    def _accept(self, message: Message, run: int, sequence: int, now: float) -> None:
        echoed_run, echoed_at = message.echo or (None, -math.inf)
        # An earlier run of the peer cannot have heard anything newer than the present one has.
        in_order = echoed_at > self._newest_echo or run == self._accepted[0]
        recent = 0 <= now - echoed_at <= self._window_s(message.brief)
        if self._only_fresh and not (echoed_run == self._run and recent and in_order):
            if not self.current(now) or run == self._accepted[0]:
                self._to_echo = run, message.stamp  # so that its next message can be fresh
            raise _Rejected("stale")
        self._accepted, self._to_echo = (run, sequence), (run, message.stamp)
        self._newest_echo = max(self._newest_echo, echoed_at)
        self.brief, self._heard_at = message.brief, now
        self.received += 1


class _Rejected(Exception):
    pass
