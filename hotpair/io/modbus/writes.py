"""Which request carries an output, and which outputs a request carries."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hotpair.io.modbus import pdu
from hotpair.io.modbus.pdu import Span
from hotpair.io.modbus.settings import ModbusDeviceSettings

MOST_CELLS_WRITTEN = 16  # a write has to fit into the lease
_SINGLE = {"coil": pdu.WRITE_BIT, "holding": pdu.WRITE_WORD}
_GROUP = {"coil": pdu.WRITE_BITS, "holding": pdu.WRITE_WORDS}


class PlannedWrite(NamedTuple):
    request: bytes
    values: dict[str, Any]


class Writer:
    def __init__(self, settings: ModbusDeviceSettings) -> None:
        self._settings = settings
        self._points = {n: point for n, point in settings.all_points.items() if point.output}
        self._at: dict[tuple[str, int], list[str]] = {}  # several, where they are a register's bits
        self._ending_at: dict[tuple[str, int], list[str]] = {}
        for name, point in self._points.items():
            self._at.setdefault((point.table, point.address), []).append(name)
            self._ending_at.setdefault((point.table, point.cells.stop), []).append(name)
        self._singly = dict.fromkeys(_SINGLE, settings.single_writes)
        self._proven: set[int] = set()  # the functions that the device has taken
        self._lacking: set[int] = set()  # and those that it has called illegal
        self._heard_at: dict[int, float] = {}  # at the latest silence, by function
        self.words: dict[int, int] = {}  # as last seen, of the registers that hold output bits

    @property
    def longest_request(self) -> int:
        """In bytes, on RTU."""
        sizes = [point.size for point in self._points.values()]
        return 9 + 2 * max(min(sum(sizes), MOST_CELLS_WRITTEN), *sizes, 0)

    def can_write(self, name: str) -> bool:
        """A bit's register is written whole, so its other bits must be known."""
        point = self._points[name]
        return point.bit is None or point.write_only or point.address in self.words

    def plan(
        self, due: Mapping[str, Any], alone: Callable[[str], bool], held: Callable[[str], Any]
    ) -> PlannedWrite:
        """A request for the first of `due`, and for the due neighbours that may go with it.

        `held` gives the value at which a bit that is not due should be kept, or None.
        """
        first = next(iter(due))
        table, cells = self._points[first].place
        if not alone(first) and not self._singly[table]:
            cells = self._widened(table, cells, lambda name: name in due and not alone(name))
        values: dict[str, Any] = {}
        words: list[int] = []
        while len(words) < len(cells):
            address = cells.start + len(words)
            own = [self.words.get(address, 0)]
            for name in self._at[table, address]:
                if name in due and (name == first or not (alone(first) or alone(name))):
                    values[name] = due[name]
                if (value := values[name] if name in values else held(name)) is not None:
                    own = self._points[name].encode(value, over=own[0])
            words += own
        single = self._singly[table] and len(cells) == 1
        span = Span((_SINGLE if single else _GROUP)[table], cells.start, len(cells))
        return PlannedWrite(pdu.write_request(span, words), values)

    def _widened(self, table: str, cells: range, joins: Callable[[str], bool]) -> range:
        most = min(MOST_CELLS_WRITTEN, self._settings.most_cells(table))
        start, stop = cells.start, cells.stop

        def room_for(names: list[str]) -> int:
            size = max((self._points[name].size for name in names if joins(name)), default=0)
            return size if stop - start + size <= most else 0

        while size := room_for(self._at.get((table, stop), [])):
            stop += size
        while size := room_for(self._ending_at.get((table, start), [])):
            start -= size
        return range(start, stop)

    def carried(self, request: bytes) -> dict[str, Any] | None:
        """The outputs in a write, ours or the other side's; None if it is no sound write."""
        if (cells := pdu.written_cells(request)) is None:
            return None
        span, values = Span.of(request), {}
        for at, address in enumerate(span.cells):
            for name in self._at.get((_table_of(span), address), ()):
                point = self._points[name]
                if at + point.size <= span.size:
                    values[name] = point.decode(cells[at : at + point.size])
        return values

    def taken(self, request: bytes) -> None:
        span = Span.of(request)
        self._proven.add(span.function)
        for address, word in zip(span.cells, pdu.written_cells(request) or (), strict=False):
            names = self._at.get((_table_of(span), address))
            if names and self._points[names[0]].bit is not None:
                self.words[address] = word

    def unanswered(self, span: Span, heard_at: float) -> None:
        """Two silences, between which the device was heard, may mean that it lacks the function."""
        if self._heard_at.setdefault(span.function, heard_at) != heard_at:
            del self._heard_at[span.function]
            self.try_other_function(span, is_illegal=False)

    def try_other_function(self, span: Span, is_illegal: bool) -> bool:
        """Many devices have only 5 and 6, or only 15 and 16, so the two take turns until one works.

        Returns whether the other is yet to be refused.
        """
        table, singly = _table_of(span), span.function in pdu.GROUP_WRITES
        if self._settings.single_writes or span.function in self._proven:
            return False
        functions = {span.function, (_SINGLE if singly else _GROUP)[table]}
        is_untried = self._lacking.isdisjoint(functions)
        if is_illegal:
            self._lacking.add(span.function)
        self._singly[table] = singly
        return is_untried


def _table_of(span: Span) -> str:
    return "coil" if span.of_bits else "holding"
