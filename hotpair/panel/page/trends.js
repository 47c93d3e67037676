// One chart for each unit, over the last ten minutes at most.

import { element, format } from "./dom.js";

const LONGEST_S = 600, GAP_S = 4, HEIGHT = 130, LEFT = 54, TOP = 8, BOTTOM = 20;

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export class Trends {
  samples = []; // [time, {name: value}]

  load({ ages_s, series }, now) {
    const row = (index) => Object.fromEntries(Object.entries(series).map(([n, v]) => [n, v[index]]));
    const history = ages_s.map((age, index) => [now - age, row(index)]);
    const first = history[0]?.[0] ?? Infinity; // a side that has just restarted knows less than we do
    this.samples = [...this.samples.filter(([time]) => time < first), ...history];
  }

  add(values, now) {
    this.samples = this.samples.filter(([time]) => now - time < LONGEST_S);
    this.samples.push([now, Object.fromEntries(values.map((v) => [v.name, v.value]))]);
  }

  draw(node, values, now) {
    const units = new Map();
    for (const { name, unit, value } of values) {
      if (unit && typeof value !== "string") units.set(unit, [...(units.get(unit) ?? []), name]);
    }
    const charts = [...units].slice(0, 6);
    node.replaceChildren(...charts.map(([u, names]) => this.chart(u, names.slice(0, 6), node.clientWidth, now)));
  }

  chart(unit, names, width, now) {
    const known = this.samples.flatMap(([, row]) => names.map((n) => row[n])).filter(Number.isFinite);
    let low = known.length ? Math.min(...known) : 0, high = known.length ? Math.max(...known) : 1;
    if (low === high) high = low + (Math.abs(low) / 10 || 1);
    const logarithmic = low > 0 && high / low > 1000; // a vacuum spans decades
    const [warp, unwarp] = logarithmic ? [Math.log, Math.exp] : [Number, Number];
    const spanS = Math.max(60, 60 * Math.ceil((now - this.samples[0][0]) / 60));
    const x = (time) => width - ((now - time) / spanS) * (width - LEFT);
    const y = (v) => TOP + ((warp(high) - warp(v)) / (warp(high) - warp(low))) * (HEIGHT - TOP - BOTTOM);
    const svg = shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": `Trend in ${unit}` });
    for (const level of [low, unwarp((warp(low) + warp(high)) / 2), high]) {
      svg.append(
        shape("line", { x1: LEFT, x2: width, y1: y(level), y2: y(level) }),
        shape("text", { x: LEFT - 6, y: y(level) + 4, "text-anchor": "end" }, format(level)),
      );
    }
    svg.append(
      shape("text", { x: LEFT, y: HEIGHT - 4 }, `${spanS / 60} min ago`),
      shape("text", { x: width, y: HEIGHT - 4, "text-anchor": "end" }, "now"),
    );
    names.forEach((name, index) => {
      let d = "", drawnAt = -Infinity;
      for (const [time, row] of this.samples.filter(([, row]) => Number.isFinite(row[name]))) {
        d += `${time - drawnAt > GAP_S ? "M" : "L"}${x(time).toFixed(1)} ${y(row[name]).toFixed(1)}`;
        drawnAt = time;
      }
      svg.append(shape("path", { d, class: `series-${index}` }));
    });
    const legend = names.map((name, index) => element("span", { className: `series-${index}` }, `━ ${name}`));
    return element("figure", {}, element("figcaption", {}, element("b", {}, unit), ...legend), svg);
  }
}
