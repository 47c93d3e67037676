"""Fits HTTP work into the time between cycles."""

import math
from collections.abc import Callable

import trio

CLEARANCE_S = 0.002  # no piece of work begins this close to a cycle
SPACING_S = 0.001  # between turns, so that any flood takes a bounded share of the core
SLICE_S = 0.0005


class Pacer:
    def __init__(self, next_cycle_at: Callable[[], float] = lambda: math.inf) -> None:
        self._next_cycle_at = next_cycle_at
        self._queue = trio.StrictFIFOLock()
        self._turn_at = -math.inf

    async def turn(self) -> None:
        """Wait for the right to do about a millisecond of work."""
        async with self._queue:
            if trio.current_time() < self._turn_at + SPACING_S:
                await trio.sleep_until(self._turn_at + SPACING_S)
            for _ in range(3):  # a cycle that is always due must not hang the status page
                now = trio.current_time()
                if (free_s := self._next_cycle_at() - now) > CLEARANCE_S:
                    break
                await trio.sleep(max(0, free_s) + SLICE_S)
            self._turn_at = trio.current_time()

    async def breathe(self) -> None:
        """Call often in long work: takes a new turn once this one is used up."""
        if trio.current_time() > self._turn_at + SLICE_S:
            await self.turn()


class PacedStream(trio.abc.Stream):
    """Input is handed on only in a turn, which paces parsing and TLS handshakes too."""

    def __init__(self, stream: trio.SocketStream, pacer: Pacer) -> None:
        self._stream = stream
        self._pacer = pacer

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        data = await self._stream.receive_some(max_bytes)
        if data:
            await self._pacer.turn()
        return data

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        await self._stream.send_all(data)

    async def wait_send_all_might_not_block(self) -> None:
        await self._stream.wait_send_all_might_not_block()

    async def aclose(self) -> None:
        await self._stream.aclose()
