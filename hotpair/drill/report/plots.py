"""Inline SVG: a drill's timeline, and its outputs and process values on the same time axis."""

from collections.abc import Iterable
from html import escape
from itertools import pairwise

from hotpair.arbiter.frames import Side
from hotpair.drill.verdict.evidence import Recording, Trace

WIDTH, LEFT, RIGHT = 900, 150, 12
TOP, ROW, PLOT, AXIS = 24, 20, 64, 22
MOST_PLOTS = 3  # of each kind
JOINED_S = 0.15  # commands closer than this are drawn as one bar


def _spans(changes: Iterable[tuple[float, object]], end: float, value: object) -> Trace:
    return [(a, b) for (a, held), (b, _) in pairwise([*changes, (end, None)]) if held == value]


def _bursts(times: Iterable[float]) -> Trace:
    bursts: Trace = []
    for time in times:
        if bursts and time - bursts[-1][1] < JOINED_S:
            bursts[-1] = (bursts[-1][0], time)
        else:
            bursts.append((time, time))
    return bursts


def _liveliest(traces: dict[str, Trace]) -> list[str]:
    """Those that moved, taking each device's first before any device's second."""
    moved = [name for name, trace in traces.items() if len({value for _, value in trace}) > 1]
    devices = [name.rpartition(".")[0] for name in moved]
    ranks = {name: devices[:index].count(devices[index]) for index, name in enumerate(moved)}
    return sorted(moved, key=ranks.__getitem__)[:MOST_PLOTS]


class Chart:
    def __init__(self, recording: Recording, reference: Recording | None) -> None:
        self._run = recording
        self._reference = reference or Recording(recording.lease_s)
        self._end = max(recording.end, 1.0)
        self._parts: list[str] = []
        self._y = TOP

    def svg(self) -> str:
        run, end = self._run, self._end
        for side in Side:
            bursts = _bursts(each.time for each in run.sent if each.side is side)
            self._row(f"{side} writes", [(side.lower(), bursts)])
        if run.named:
            self._row("arbiter names", [(s.lower(), _spans(run.named, end, s)) for s in Side])
        self._row("redundant", [("ok", _spans(run.redundant, end, True))])
        self._commands()
        for name in _liveliest(run.analog):
            self._plot(name, run.analog[name], self._reference.analog.get(name, []))
        for name in _liveliest(run.process):
            self._plot(name, run.process[name], self._reference.process.get(name, []))
        self._axis()
        size = f'viewBox="0 0 {WIDTH} {self._y + AXIS}"'
        return f'<svg {size} role="img" aria-label="Timeline">{"".join(self._parts)}</svg>'

    def _x(self, time: float) -> float:
        return round(LEFT + (WIDTH - LEFT - RIGHT) * min(1, max(0, time / self._end)), 1)

    def _text(self, x: float, y: float, text: str, style: str = "") -> None:
        self._parts.append(f'<text class="{style}" x="{x}" y="{y}">{escape(text)}</text>')

    def _row(self, label: str, bars: list[tuple[str, Trace]]) -> None:
        self._text(0, self._y + 12, label)
        for style, spans in [("track", [(0.0, self._end)]), *bars]:
            path = "".join(
                f"M{left} {self._y + 2}H{max(left + 1, right):.1f}v12H{left}z"
                for left, right in (map(self._x, span) for span in spans)
            )
            self._parts.append(f'<path class="{style}" d="{path}"/>')
        self._y += ROW

    def _commands(self) -> None:
        given = [(t, f"{n}: {text}") for n, each in self._run.commands.items() for t, text in each]
        if given:
            for time, text in given:
                dot = f'<circle cx="{self._x(time)}" cy="{self._y + 8}" r="3.5">'
                self._parts.append(f"{dot}<title>{escape(text)}</title></circle>")
            self._text(0, self._y + 12, "one-shot commands")
            self._y += ROW

    def _plot(self, name: str, trace: Trace, undisturbed: Trace) -> None:
        undisturbed = [point for point in undisturbed if point[0] <= self._end]
        values = [value for _, value in trace + undisturbed]
        low, high, top = min(values), max(values), self._y + 8
        frame = f'x="{LEFT}" y="{top}" width="{WIDTH - LEFT - RIGHT}" height="{PLOT}"'
        self._parts.append(f'<rect class="track" {frame}/>')
        for style, points in (("undisturbed", undisturbed), ("trace", trace)):
            heights = [round(top + 3 + (PLOT - 6) * (high - v) / (high - low)) for _, v in points]
            moves = [f"M{self._x(t)} {y}" for (t, _), y in zip(points[:1], heights, strict=False)]
            for (time, _), (before, y) in zip(points[1:], pairwise(heights), strict=True):
                moves += [f"H{self._x(time)}V{y}"] * (y != before)
            if moves:
                path = f"{''.join(moves)}H{self._x(self._end)}"
                self._parts.append(f'<path class="{style}" d="{path}"/>')
        self._text(0, top + PLOT / 2 + 4, name if len(name) < 26 else f"…{name[-24:]}")
        self._text(LEFT - 5, top + 10, f"{high:.4g}", "scale")
        self._text(LEFT - 5, top + PLOT, f"{low:.4g}", "scale")
        self._y = top + PLOT

    def _axis(self) -> None:
        step = next((s for s in (1, 2, 5, 10, 30, 60, 300) if self._end / s <= 14), 1800)
        for second in range(0, int(self._end) + 1, step):
            self._text(self._x(second), self._y + 16, f"{second} s", "tick")
        for number, phase in enumerate(self._run.phases[1:], 1):
            x = self._x(phase.start)
            self._parts.append(f'<path class="act" d="M{x} {TOP - 6}V{self._y}"/>')
            self._text(x, TOP - 10, str(number), "number")
