"""The report as one HTML page that needs nothing else, on screen or on paper."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from hotpair.drill.report.plots import Chart
from hotpair.drill.verdict.evidence import Check, Recording, Result

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 920px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: .2em } h2 { border-top: 1px solid #c8ced6; padding-top: 1em; font-size: 1.2em }
table { border-collapse: collapse; width: 100%; margin: .8em 0; font-size: 14px }
td, th { text-align: left; padding: .2em .7em .2em 0; border-bottom: 1px solid #e4e8ed;
  vertical-align: top; overflow-wrap: break-word }
td:first-child, b { white-space: nowrap } a { color: inherit } section { break-inside: avoid }
.passed { color: #116329 } .failed { color: #b3151b } .measured, .note { color: #59636e }
.idle { color: #8a5a00 }
.basis { background: #fff6d9; padding: .7em 1em } svg { width: 100%; font-size: 12px }
.track { fill: #f0f2f5 } .a { fill: #1f66c1 } .b { fill: #d9730d } .ok { fill: #4a9d64 }
.trace, .undisturbed, .act { fill: none; stroke: #1c2430; stroke-width: 1.3 }
.undisturbed { stroke: #b4bcc7; stroke-width: 3 } .act { stroke: #b3151b; stroke-dasharray: 3 3 }
.scale, .tick { fill: #59636e; font-size: 11px } .scale { text-anchor: end }
.tick, .number { text-anchor: middle } .number { fill: #b3151b; font-weight: bold }
"""
LEGEND = (
    "Gap: the longest time in which no command reached the devices of a bus, its usual silence "
    "included. Step: the largest single move of an analog output, in its own unit. Lost and "
    "repeated: one-shot commands and changes of switches. Redundant: time from the last step of "
    "the drill. A dash was not measured. Not judged: checks that could not have failed, such as "
    "for a bump with every heater off. In timelines A is blue and B orange; in plots, a grey "
    "line is the same program left undisturbed."
)
_WRITERS = {"either": "either side writes", "nobody": "no side writes"}


class Html(str):
    """Markup. Any other text is escaped."""


def _tag(name: str, *content: object, **attributes: str) -> Html:
    inner = "".join(part if isinstance(part, Html) else escape(str(part)) for part in content)
    named = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{named}>{inner}</{name}>")


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    lines = [_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows]
    return _tag("table", _tag("thead", _tag("tr", *(_tag("th", h) for h in head))), *lines)


def _outcome(passed: bool | None) -> Html:
    word = {True: "passed", False: "failed", None: "measured"}[passed]
    return _tag("b", word, class_=word)


def _check_outcome(check: Check) -> Html:
    return (
        _tag("b", "not judged", class_="idle") if check.nothing_to_judge else _outcome(check.passed)
    )


def _figure(value: float | None, form: str, scale: int = 1) -> str:
    return "–" if value is None else form.format(value * scale)


def _summary(number: int, result: Result) -> list[object]:
    figures = result.figures
    return [
        _tag("a", result.name, href=f"#drill-{number}"),
        _outcome(result.passed),
        figures.writers_at_a_time,
        _figure(figures.gap_s, "{:.0f} ms", 1000),
        _figure(figures.largest_step, "{:.3g}"),
        _figure(figures.commands_lost, "{}"),
        _figure(figures.commands_repeated, "{}"),
        _figure(figures.redundant_after_s, "{:.1f} s"),
        _tag("span", ", ".join(result.not_judged), class_="idle"),
    ]


def _section(number: int, result: Result, reference: Recording | None) -> Html:
    run = result.recording
    steps = [
        (n, f"{p.start:.2f} s", p.text, _WRITERS.get(p.writer, f"{p.writer} writes"))
        for n, p in enumerate(run.phases)
    ]
    notes = [f"An earlier attempt was discarded: {why}." for why in result.discarded]
    if run.stall_s:
        notes.append(f"The test machine stalled for {run.stall_s * 1000:.0f} ms at most.")
    return _tag(
        "section",
        _tag("h2", result.name, " ", _outcome(result.passed)),
        _tag("p", f"Expected: {result.expects}"),
        _table(("Step", "At", "What was done", "Expected"), steps),
        Html(Chart(run, reference).svg()),
        _table(
            ("Check", "Outcome", "Found"),
            [(check.name, _check_outcome(check), check.text) for check in result.checks],
        ),
        *(_tag("p", note, class_="note") for note in notes),
        id=f"drill-{number}",
    )


def render(
    headline: str,
    basis: str,
    about: Mapping[str, str],
    results: Sequence[Result],
    reference: Recording | None,
) -> str:
    title = f"Failover drills: {about['plant']}"
    columns = (
        "Drill",
        "Outcome",
        "Writers",
        "Gap",
        "Step",
        "Lost",
        "Repeated",
        "Redundant",
        "Not judged",
    )
    meta = Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">')
    body = _tag(
        "body",
        _tag("h1", title),
        _tag("p", _tag("b", headline, class_=headline.partition(":")[0].lower())),
        _tag("p", basis, class_="basis"),
        _table((), about.items()),
        _table(columns, [_summary(n, result) for n, result in enumerate(results)]),
        _tag("p", LEGEND, class_="note"),
        *(_section(n, result, reference) for n, result in enumerate(results)),
    )
    head = _tag("head", meta, _tag("title", title), _tag("style", Html(STYLE)))
    return f"<!doctype html>\n{_tag('html', head, body, lang='en')}\n"
