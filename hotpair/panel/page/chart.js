// Draws trends: a chart for each unit of measure, a lane for each text or on/off value, and the marks.

import { html, svg } from "./dom.js";
import { timeTicks, valueScale } from "./scales.js";
import { format, number } from "./words.js";

export const LEFT = 50, RIGHT = 8;
const TOP = 8, AXIS = 20, LANE = 22, COLOURS = 8, LETTER = 7;
export const MARKS = { failover: "⇄", alarm: "▲", failure: "✕", cleared: "▽", order: "●", start: "▶", clock: "◷" };
const RULED = ["failover", "alarm", "failure"];

// A frame has from, to, width, height, cursor, selection, marks, gaps, step and title(series).
const xOf = ({ from, to, width }, time) =>
  Number((LEFT + ((Math.min(Math.max(time, from), to) - from) / (to - from)) * (width - LEFT - RIGHT)).toFixed(1));

const span = (frame, kind, [from, to], y, height) =>
  svg(`rect.${kind}`, { x: xOf(frame, from), width: Math.max(1, xOf(frame, to) - xOf(frame, from)), y, height });

function canvas(frame, name, height, top, bottom, ...children) {
  const rule = (kind, time) => svg("line", { class: kind, x1: xOf(frame, time), x2: xOf(frame, time), y1: top, y2: bottom });
  return svg("svg", { viewBox: `0 0 ${frame.width} ${height}`, height, role: "img", "aria-label": name },
    svg("g", children),
    svg("g", frame.gaps.map((gap) => span(frame, "gap", gap, top, bottom - top))),
    svg("g", frame.marks.filter(({ kind }) => RULED.includes(kind)).map(({ kind, time }) => rule(`rule ${kind}`, time))),
    frame.selection && span(frame, "selection", frame.selection.toSorted((a, b) => a - b), top, bottom - top),
    frame.cursor !== null && rule("cursor", frame.cursor));
}

const inView = (frame, { buckets }) =>
  [...buckets].filter(([bucket]) => (bucket + 1) * frame.step > frame.from && bucket * frame.step < frame.to).sort(([a], [b]) => a - b);

// Along the greatest values and back along the least, so that no peak is lost. A missing bucket breaks the line.
function outline(frame, buckets, yOf) {
  const runs = [];
  buckets.forEach(([bucket, [low, high]], index) => {
    if (buckets[index - 1]?.[0] !== bucket - 1) runs.push([]);
    const x = xOf(frame, (bucket + 0.5) * frame.step);
    runs.at(-1).push([`${x} ${yOf(high)}`, `${x} ${yOf(low)}`]);
  });
  return runs.map((run) => `M${[...run.map(([high]) => high), ...run.map(([, low]) => low).reverse()].join("L")}Z`).join("");
}

function readout(frame, series) {
  if (frame.cursor === null) return "";
  const [low, high] = series.buckets.get(Math.floor(frame.cursor / frame.step)) ?? [null, null];
  return low === null ? "no value" : number(low) === number(high) ? number(low) : `${number(low)} to ${number(high)}`;
}

function timeAxis(frame, y, top) {
  return timeTicks(frame.from, frame.to, Math.max(2, (frame.width - LEFT) / 85)).map(([time, text]) => {
    const x = xOf(frame, time);
    return [svg("line.grid", { x1: x, x2: x, y1: top, y2: y }), x < frame.width - 26 && svg("text", { x, y: y + 14, "text-anchor": "middle" }, text)];
  });
}

export function chart(frame, unit, members) {
  const visible = members.map((series) => inView(frame, series)), ranges = visible.flat().map(([, range]) => range);
  const [low, high] = ranges.length ? ranges.reduce(([a, b], [c, d]) => [Math.min(a, c), Math.max(b, d)]) : [0, 1];
  const scale = valueScale(low, high, unit), bottom = frame.height - AXIS;
  const yOf = (value) => (bottom - scale.share(value) * (bottom - TOP)).toFixed(1);
  const colour = (index) => `series-${index % COLOURS}${index < COLOURS ? "" : " dashed"}`;
  const grid = scale.ticks.map(([value, text]) => [
    svg("line.grid", { x1: LEFT, x2: frame.width - RIGHT, y1: yOf(value), y2: yOf(value) }),
    svg("text", { x: LEFT - 6, y: yOf(value), dy: 4, "text-anchor": "end" }, text),
  ]);
  return html("figure", { key: `chart ${unit}` },
    html("figcaption", html("b.unit", unit), members.map((series, index) =>
      html("span", html("i", { class: colour(index) }, index < COLOURS ? "━ " : "┅ "), frame.title(series), " ", html("b.readout", readout(frame, series))))),
    canvas(frame, `Trend in ${unit || "plain numbers"}`, frame.height, TOP, bottom, grid, timeAxis(frame, bottom, TOP),
      visible.map((buckets, index) => svg("path", { class: colour(index), d: outline(frame, buckets, yOf) }))));
}

// [[from, to, text]]. A bucket in which a value was ever on counts as on.
function stretches(frame, series, until) {
  if (series.texts.length) return series.texts.map(([time, text], index) => [time, series.texts[index + 1]?.[0] ?? until, text]);
  const found = [];
  for (const [bucket, [low, high]] of inView(frame, series)) {
    const text = low === high ? format(high > 0) : "on and off", from = bucket * frame.step, last = found.at(-1);
    if (last?.[2] === text && from - last[1] < frame.step / 2) last[1] = from + frame.step;
    else found.push([from, from + frame.step, text]);
  }
  return found;
}

export function lane(frame, series, until) {
  const all = stretches(frame, series, until).filter(([from, to]) => to > frame.from && from < frame.to);
  const isInGap = frame.gaps.some(([from, to]) => from <= frame.cursor && frame.cursor < to);
  const pointed = frame.cursor === null ? "" : (!isInGap && all.find(([from, to]) => from <= frame.cursor && frame.cursor < to)?.[2]) || "no value";
  const bars = all.map(([start, to, text], index) => {
    const from = Math.min(to, frame.gaps.find((gap) => gap[0] <= Math.max(start, frame.from) && start < gap[1])?.[1] ?? start);
    const room = xOf(frame, to) - xOf(frame, from), isStrong = series.texts.length ? index % 2 === 1 : text !== "off";
    return [
      span(frame, isStrong ? "stretch.strong" : "stretch", [from, to], 0, LANE),
      room > text.length * LETTER + 6 && svg("text.inside", { x: xOf(frame, from) + 4, y: 15 }, text),
    ];
  });
  return html("figure", { key: `lane ${series.name}` },
    html("figcaption", html("b.unit"), html("span", frame.title(series), " ", html("b.readout", pointed))),
    canvas(frame, `Trend of ${series.name}`, LANE, 0, LANE, bars));
}

export function ruler(frame) {
  const signs = frame.marks.map(({ kind, time }) => svg("text", { class: `mark ${kind}`, x: xOf(frame, time), y: 13, "text-anchor": "middle" }, MARKS[kind] ?? "●"));
  return canvas({ ...frame, gaps: [], marks: [] }, "Marks", 18, 0, 18, signs);
}

export const axis = (frame) => canvas({ ...frame, gaps: [], marks: [] }, "Time", AXIS, 0, 0, timeAxis(frame, 0, 0));
