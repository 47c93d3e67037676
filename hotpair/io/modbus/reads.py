"""Which reads make up a scan.

Neighbouring points are read together. A group that the device refuses or ignores is halved, again
and again, until the points at fault stand alone or the pieces are as short as the device wants.
"""

from collections import deque
from collections.abc import Generator, Iterable
from enum import Enum, auto

from hotpair.io.modbus.pdu import READ_FUNCTIONS, Span
from hotpair.io.modbus.points import Place
from hotpair.io.modbus.settings import Condition, ModbusDeviceSettings

FIRST_REJOIN_S, LAST_REJOIN_S = 0.5, 300.0  # between tries of a halved group as a whole
LASTING_FAILURES = 3
REFUSALS_A_SCAN = 8  # enough to find one point in 125; a device that refuses all costs no more


class Result(Enum):
    ANSWERED = auto()
    REFUSED = auto()
    SILENT = auto()


Reads = Generator[Span, Result, None]


class _Piece:
    def __init__(self, function: int, parts: list[range]) -> None:
        start, stop = parts[0].start, max(part.stop for part in parts)
        self.span = Span(function, start, stop - start)
        self.parts = parts
        self.failures = 0  # in a row

    def halves(self) -> list["_Piece"]:
        middle, function = len(self.parts) // 2, self.span.function
        return [_Piece(function, self.parts[:middle]), _Piece(function, self.parts[middle:])]


class Group:
    """Points that one request should bring."""

    def __init__(self, function: int, parts: list[range]) -> None:
        self._whole = _Piece(function, parts)
        self.span = self._whole.span
        self._join()

    def _join(self) -> None:
        self._whole.failures = 0
        self._sound = [self._whole]
        self._doubtful: deque[_Piece] = deque()  # new halves first, then failures in turn
        self.is_halved = False
        self.try_whole()

    def try_whole(self) -> None:
        """The next scan begins with it."""
        self._rejoin_at, self._rejoin_s = 0.0, FIRST_REJOIN_S

    def reads(self, now: float) -> Reads:
        if self.is_halved and now >= self._rejoin_at:
            self._rejoin_s = min(2 * self._rejoin_s, LAST_REJOIN_S)
            self._rejoin_at = now + self._rejoin_s
            if (yield self.span) is Result.ANSWERED:
                self._join()
                return
        failed: list[_Piece] = []
        for piece in tuple(self._sound):
            if (result := (yield piece.span)) is not Result.ANSWERED:
                self._sound.remove(piece)
                self._doubt(piece, result, now)
                failed.append(piece)
        if self._doubtful:
            yield from self._try_doubtful(failed, now)

    def _try_doubtful(self, failed: list[_Piece], now: float) -> Reads:
        """Go on while the device answers, but ask again for one lasting failure at most."""
        refusals = 0
        while self._doubtful and refusals < REFUSALS_A_SCAN:
            if (piece := self._doubtful[0]) in failed:
                return
            result = yield piece.span
            self._doubtful.popleft()
            if result is Result.ANSWERED:
                failures, piece.failures = piece.failures, 0
                self._sound.append(piece)
                if not failures:
                    continue
                if failures >= LASTING_FAILURES:  # whatever had it halved may be over
                    self._join()
                self.try_whole()
                return
            self._doubt(piece, result, now)
            failed.append(piece)
            refusals += 1
            if result is Result.SILENT or piece.failures > 1:
                return

    def _doubt(self, piece: _Piece, result: Result, now: float) -> None:
        piece.failures += 1
        if len(piece.parts) == 1:
            self._doubtful.append(piece)
            return
        # After a silence the other half goes first, lest a run of silences pass for a dead device.
        at = 1 if result is Result.SILENT and self._doubtful else 0
        for half in reversed(piece.halves()):
            self._doubtful.insert(at, half)
        if not self.is_halved:
            self.is_halved, self._rejoin_at = True, now + self._rejoin_s


def _groups(places: Iterable[Place], settings: ModbusDeviceSettings) -> Iterable[Group]:
    """As few as cover the places, never splitting one, nor bridging more than `read_gap`."""
    places = set(places)
    for table, function in READ_FUNCTIONS.items():
        parts: list[range] = []
        end, most = 0, settings.most_cells(table)
        own = (place.cells for place in places if place.table == table)
        for cells in sorted(own, key=lambda cells: (cells.start, cells.stop)):
            near = cells.start <= end + settings.read_gap
            if parts and not (near and cells.stop - parts[0].start <= most):
                yield Group(function, parts)
                parts, end = [], 0
            parts.append(cells)
            end = max(end, cells.stop)
        if parts:
            yield Group(function, parts)


def plan_reads(settings: ModbusDeviceSettings) -> list[Group]:
    points = settings.all_points
    places = [place for point in points.values() if (place := point.read_place)]
    # With nothing to read we still ask: even a refusal shows that the device is there.
    groups = _groups(places or [next(iter(points.values())).place], settings)
    conditions = {settings.ok_if, *(point.good_if for point in points.values())} - {""}
    flags = [points[Condition.of(text).name] for text in conditions]

    def has_flag(group: Group) -> bool:
        function, cells = group.span.function, group.span.cells
        return any(READ_FUNCTIONS[p.table] == function and p.address in cells for p in flags)

    return sorted(groups, key=has_flag)  # a value waits for a flag that is read after it
