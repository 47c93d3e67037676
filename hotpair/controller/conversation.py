"""What is said over the peer link, in datagrams that fit the path. Pure.

A message holds the claim or the grant, and is always one small datagram. What does not fit beside
them, the state or long notes, goes by `transfer`. A peer of version 1 gets it all in one message.
"""

import math
from typing import NamedTuple

from msgspec import msgpack
from msgspec.structs import replace

from hotpair.controller.messages import FIRST_ACTIONS, Message, Notes, Parcel, Snapshot
from hotpair.controller.peer import VERSION, PeerLink
from hotpair.controller.transfer import Piece, Receiver, Sender, Tally
from hotpair.health.brief import Brief

MESSAGE_BYTES = 1100  # with its header and tag, within the 1232 that every IP path carries
STATE, NOTES = 0, 1


class Offer(NamedTuple):
    sender: Brief  # as of this state
    state: Snapshot


class Heard(NamedTuple):
    message: Message | None = None
    offer: Offer | None = None
    replies: tuple[bytes, ...] = ()


class Conversation:
    def __init__(self, link: PeerLink) -> None:
        self.link = link
        self._senders = Sender(STATE), Sender(NOTES)
        self._receivers = Receiver(), Receiver()
        self._peer_run = 0
        self._notes = Notes()
        self._encoder = msgpack.Encoder()
        self._parcels = msgpack.Decoder(Parcel)

    def say(self, message: Message, state: Snapshot | None, now: float) -> list[bytes]:
        peer = self.link.current(now)
        if peer and peer.speaks < VERSION:
            message.state = state
            message.orders = [order for order in message.orders if order.action in FIRST_ACTIONS]
            return self.link.seal(message, now)
        message.have = self._receivers[STATE].have, self._receivers[NOTES].have
        pieces = []
        if (size := len(self._encoder.encode(message))) > MESSAGE_BYTES:
            notes = self._encoder.encode(_take_notes(message))
            pieces += self._senders[NOTES].offer(notes, now) if peer else []
            size = len(self._encoder.encode(message))
        if state:
            parcel = Parcel(message.brief.leading, message.brief.live, state)
            of_state = self._senders[STATE].offer(self._encoder.encode(parcel), now)
            if len(of_state) == 1 and size + len(of_state[0].data) <= MESSAGE_BYTES:
                message.piece = of_state.pop()
            pieces += of_state
        return [*self.link.seal(message, now), *map(self.link.seal_part, pieces)]

    @property
    def retry_at(self) -> float:
        return min(sender.retry_at for sender in self._senders)

    def retry(self, now: float) -> list[bytes]:
        if not self.link.current(now):
            for sender in self._senders:
                if sender.retry_at < math.inf:
                    sender.reset()
        return [self.link.seal_part(piece) for s in self._senders for piece in s.retry(now)]

    def hear(self, datagram: bytes, now: float, link: int = 0) -> Heard:
        match self.link.open(datagram, now, link):
            case Message() as message:
                return self._hear_message(message)
            case Piece() as piece if piece.stream in (STATE, NOTES):
                return self._hear_piece(piece)
            case Tally() as tally if tally.stream in (STATE, NOTES):
                pieces = self._senders[tally.stream].tally(tally, now)
                return Heard(replies=tuple(map(self.link.seal_part, pieces)))
        return Heard()

    def _hear_message(self, message: Message) -> Heard:
        if self.link.peer_run != self._peer_run:
            self._peer_run, self._notes = self.link.peer_run, Notes()
            self._receivers = Receiver(), Receiver()
            for sender in self._senders:
                sender.reset()
        for sender, have in zip(self._senders, message.have, strict=True):
            sender.confirm(have)
        if message.notes_apart:
            _put_notes(message, self._notes)
            self.link.brief = message.brief
        else:  # these stand until notes that travel apart have arrived
            brief = message.brief
            self._notes = Notes(brief.failed, brief.answering, brief.problems, brief.silenced)
        if message.state:
            return Heard(message, Offer(message.brief, message.state))
        if message.piece and message.piece.stream == STATE:
            return self._hear_piece(message.piece)._replace(message=message)
        return Heard(message)

    def _hear_piece(self, piece: Piece) -> Heard:
        data, tally = self._receivers[piece.stream].take(piece)
        heard = Heard(replies=(self.link.seal_part(tally),) if tally else ())
        try:
            if data is not None and piece.stream == STATE:
                return heard._replace(offer=self._offer(self._parcels.decode(data)))
            if data is not None:
                self._notes = msgpack.decode(data, type=Notes)
        except (ValueError, RecursionError):
            self.link.rejected["malformed"] += 1
        return heard

    def _offer(self, parcel: Parcel) -> Offer:
        latest, state = self.link.brief, parcel.state
        assert latest  # parts are accepted only while the peer is heard
        leading = parcel.leading and latest.leading
        sender = replace(
            latest, leading=leading, live=parcel.live, turn=state.turn, revision=state.revision
        )
        return Offer(sender, state)


def _take_notes(message: Message) -> Notes:
    brief = message.brief
    notes = Notes(brief.failed, brief.answering, brief.problems, brief.silenced, message.orders)
    _put_notes(message, Notes())
    message.notes_apart = True
    return notes


def _put_notes(message: Message, notes: Notes) -> None:
    message.brief = replace(
        message.brief,
        failed=notes.failed,
        answering=notes.answering,
        problems=notes.problems,
        silenced=notes.silenced,
    )
    message.orders = notes.orders
