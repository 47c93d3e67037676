// Trends that follow the present, or stand still on a span that the operator has zoomed to.

import { LEFT, MARKS, RIGHT, axis, chart, lane, ruler } from "./chart.js";
import { bullets, button, html, render } from "./dom.js";
import { load } from "./history.js";
import { capital, clock, isWithin, label, stamp } from "./words.js";

const SPANS = { "2 min": 120, "10 min": 600, "1 h": 3600, "8 h": 28800, "1 day": 86400, "7 days": 604800 };
const SHORTEST_S = 5, LONGEST_S = 90 * 86400, EVERY_MS = 5000, DRAG_PX = 12, NEAR_PX = 8, MOST_LISTED = 100;
const LEGEND = { failover: "failover", alarm: "alarm", cleared: "alarm gone", order: "operator's change", failure: "program failed", start: "side started", clock: "clock set" };

export class Plot {
  spanS = 600;
  isChosen = false; // until it is, a young recording gets a shorter span
  until = null; // null follows the present
  onMove = () => {};
  #tools = html("div.toolbar");
  #figures = html("div.figures", { tabindex: 0, role: "group", "aria-label": "Trends. The arrow keys move the cursor." });
  #foot = html("div");
  node = html("div.plot", this.#tools, this.#figures, this.#foot);
  #data = null;
  #wanted = ""; // what #data is of
  #askedAt = -Infinity;
  #isLoading = false;
  #problem = "";
  #cursor = null;
  #selection = null;

  // In a unit's view, names are shortened and other units' marks left out.
  constructor(height, unit = null) {
    Object.assign(this, { height, unit });
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(this.#figures);
    this.#listen(this.#figures);
  }

  show(plant, names) {
    Object.assign(this, { plant, names });
    this.#refresh();
    this.#draw();
  }

  get #span() {
    const to = this.until ?? this.plant.live.time;
    return [to - this.spanS, to];
  }

  async #refresh() {
    const asked = () => JSON.stringify([this.names, this.spanS, this.until]), wanted = asked(), isNew = wanted !== this.#wanted;
    const isDue = (this.until === null || this.#problem) && performance.now() - this.#askedAt > EVERY_MS && !document.hidden;
    if (this.#isLoading || !this.names.length || !(isNew || isDue)) return;
    this.#isLoading = true;
    this.#askedAt = performance.now();
    try {
      this.#data = await load(this.names, ...this.#span, this.plant, isNew || this.#problem ? null : this.#data);
      this.#problem = "";
    } catch (error) {
      if (isNew) this.#data = null;
      this.#problem = `The trends could not be read: ${error.message}`;
    }
    this.#wanted = wanted;
    if (!this.isChosen && this.#data) this.spanS = this.plant.live.time - this.#data.first < SPANS["2 min"] ? SPANS["2 min"] : SPANS["10 min"];
    this.#isLoading = false;
    if (asked() !== wanted) this.#refresh();
    this.#draw();
  }

  #move(spanS, until) {
    this.spanS = Math.min(Math.max(spanS, SHORTEST_S), LONGEST_S);
    this.until = until !== null && until < this.plant.live.time ? until : null;
    this.#cursor = null;
    this.isChosen = true;
    this.onMove();
    this.show(this.plant, this.names);
  }

  #zoom(factor) {
    this.#move(this.spanS * factor, this.until && this.until + (this.spanS * (factor - 1)) / 2);
  }

  #listen(node) {
    const timeAt = ({ clientX }) => {
      const share = (clientX - node.getBoundingClientRect().left - LEFT) / (node.clientWidth - LEFT - RIGHT);
      return this.#span[0] + Math.min(Math.max(share, 0), 1) * this.spanS;
    };
    let start = null;
    const point = (cursor, selection = null) => {
      [this.#cursor, this.#selection] = [cursor, selection];
      this.#draw();
    };
    node.onpointerdown = (event) => {
      if (event.button !== 0) return;
      start = { x: event.clientX, time: timeAt(event) };
      node.setPointerCapture(event.pointerId);
      point(start.time);
    };
    node.onpointermove = (event) => point(timeAt(event), start && Math.abs(event.clientX - start.x) > DRAG_PX ? [start.time, timeAt(event)] : null);
    node.onpointerup = () => {
      const selection = this.#selection;
      start = this.#selection = null;
      if (selection) this.#move(Math.abs(selection[1] - selection[0]), Math.max(...selection));
    };
    node.onpointercancel = () => point((start = null));
    node.onpointerleave = ({ pointerType }) => pointerType === "mouse" && point(null);
    node.onkeydown = ({ key }) => {
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[key], [from, to] = this.#span;
      if (direction) point(Math.min(Math.max((this.#cursor ?? to) + (direction * this.spanS) / 100, from), to));
    };
  }

  #toolbar() {
    const tool = (sign, name, action, disabled) => button(sign, action, { "aria-label": name, title: name, disabled });
    const isLive = this.until === null, to = this.#span[1];
    const onchange = ({ target }) => target.value && this.#move(this.spanS, new Date(target.value) / 1000);
    return [
      html("div.segments", Object.entries(SPANS).map(([text, seconds]) =>
        button(text, () => this.#move(seconds, this.until), { "aria-pressed": String(seconds === this.spanS) }))),
      html("div.segments",
        tool("‹", "Earlier", () => this.#move(this.spanS, to - this.spanS / 2)), tool("−", "Zoom out", () => this.#zoom(2)),
        tool("+", "Zoom in", () => this.#zoom(0.5)), tool("›", "Later", () => this.#move(this.spanS, to + this.spanS / 2), isLive),
        button("Now", () => this.#move(this.spanS, null), { "aria-pressed": String(isLive) })),
      this.unit === null && html("label", "Up to ", html("input", { type: "datetime-local", onchange })),
    ];
  }

  #isOurs({ kind, name, text }) {
    if (!this.unit) return true;
    if (name) return isWithin(name, this.unit) || !name.includes(".");
    const names = (unit) => new RegExp(`(^|\\W)${unit}[.:]`).test(text);
    return !["order", "failure"].includes(kind) || names(this.unit) || !this.plant.topUnits.some((other) => names(other.name));
  }

  #isSwitch(name) {
    const { live } = this.plant;
    return typeof (live.values[name] ?? live.inputs[name]?.[0] ?? live.outputs[name]?.[0]) === "boolean";
  }

  #draw() {
    const width = this.#figures.clientWidth, data = this.#data;
    if (!this.plant || !width) return;
    render(this.#tools, this.#toolbar());
    const problem = this.#problem && html("p.bad", this.#problem);
    if (!data || !this.names.length) {
      render(this.#figures);
      return render(this.#foot, this.names.length ? problem || html("p.soft", "Reading the recording…") : html("p.soft", "Choose the values to show."));
    }
    const [from, to] = this.#span, cursor = this.#cursor !== null && this.#cursor >= from ? this.#cursor : null;
    const marks = data.marks.filter((mark) => mark.time >= from && mark.time <= to && this.#isOurs(mark));
    const title = ({ name, unit }) => (this.unit === null ? name : label(name, unit, this.unit));
    const gaps = data.gaps.filter((gap) => gap[1] > from && gap[0] < to);
    const frame = { from, to, width, height: this.height, cursor, selection: this.#selection, marks, gaps, step: data.step, title };
    const all = this.names.map((name) => data.series.get(name)).filter(Boolean);
    const lanes = all.filter((series) => series.texts.length || this.#isSwitch(series.name)), lines = all.filter((series) => !lanes.includes(series));
    const units = [...new Set(lines.map(({ unit }) => unit))];
    const words = ({ time, kind, name, text }) => {
      const owner = name.includes(".") ? `${label(name.replace(/\.[^.]*$/, ""))}: ` : "";
      return `${clock(time)} ${MARKS[kind] ?? ""} ${kind === "cleared" ? "Gone: " : ""}${owner}${capital(text)}`;
    };
    const near = cursor === null ? [] : marks.filter(({ time }) => Math.abs(time - cursor) < (NEAR_PX * this.spanS) / width);
    render(this.#figures,
      html("p.pointed", cursor === null
        ? html("span.soft", `${stamp(from)} to ${this.until === null ? "now" : stamp(to)}. Drag to zoom.`)
        : [html("b", stamp(cursor)), near.slice(0, 3).map((mark) => ` · ${words(mark)}`), near.length > 3 && ` · ${near.length - 3} more`]),
      ruler(frame),
      lanes.map((series) => lane(frame, series, data.to)),
      units.length ? units.map((unit) => chart(frame, unit, lines.filter((series) => series.unit === unit))) : axis(frame));
    const key = Object.entries(LEGEND).filter(([kind]) => marks.some((mark) => mark.kind === kind));
    render(this.#foot, problem, data.notes.map((note) => html("p.soft", note)),
      html("div.key", key.map(([kind, text]) => html("span", html("i", { class: `mark ${kind}` }, MARKS[kind]), ` ${text}`)),
        gaps.length > 0 && html("span", html("i.gap"), " not recorded")),
      marks.length > 0 && html("details", html("summary", `What happened (${marks.length})`), bullets(marks.slice(-MOST_LISTED).reverse().map(words))));
  }
}
