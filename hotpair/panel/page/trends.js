// The trends of any recorded value. The address holds the choice, so it can be bookmarked or sent.

import { box, button, html, slot } from "./dom.js";
import { fromEither } from "./history.js";
import { link } from "./link.js";
import { Plot } from "./plot.js";

const MOST_NAMES = 16, MOST_OFFERED = 40, CATALOG_MS = 60000, WAIT_MS = 20000;

export const trendsAddress = (names, more = {}) => `#trends?${new URLSearchParams({ names: names.slice(0, MOST_NAMES), ...more })}`;

const unitPlots = new Map();

export function unitTrends(plant, unit, names) {
  if (!unitPlots.has(unit)) unitPlots.set(unit, new Plot(150, unit));
  const plot = unitPlots.get(unit);
  plot.show(plant, names.slice(0, MOST_NAMES));
  return [slot(`trends ${unit}`, plot.node), html("a.more", { href: trendsAddress(names) }, "Other values, and larger ›")];
}

const plot = new Plot(220);
let names = null, search = "", catalog = [], catalogAt = -Infinity, address = "";

function remember() {
  address = trendsAddress(names, { ...(plot.isChosen && { span: Math.round(plot.spanS) }), ...(plot.until && { to: Math.round(plot.until) }) });
  history.replaceState(null, "", address);
}
plot.onMove = remember;

function recall(plant) {
  const query = new URLSearchParams(location.hash.split("?")[1]);
  const positive = (key) => (Number(query.get(key)) > 0 && Number(query.get(key)) < 1e11 ? Number(query.get(key)) : null);
  if (query.has("names")) {
    names = [...new Set(query.get("names").split(",").filter(Boolean))].slice(0, MOST_NAMES);
    Object.assign(plot, { spanS: positive("span") ?? plot.spanS, until: positive("to"), isChosen: plot.isChosen || query.has("span") });
  }
  const measured = plant.about.values.filter(({ unit }) => unit && unit !== "s");
  names ??= measured.filter(({ unit }) => unit === measured[0].unit).slice(0, 8).map(({ name }) => name);
  remember();
}

async function readCatalog(redraw) {
  catalogAt = performance.now();
  catalog = await fromEither((origin) => link.ask(origin, "/api/history/names", { waitMs: WAIT_MS })).then((answer) => answer.names, () => []);
  redraw();
}

// Shown values first, under the names that they have elsewhere on the page.
function offers(plant) {
  const plain = (name) => name.replace(/\.step$/, "").replaceAll(".", "_");
  const shown = new Set(plant.about.values.map(({ name }) => plain(name))), chosen = new Set(names.map(plain));
  const words = search.toLowerCase().split(/\s+/);
  return [...plant.about.values, ...catalog.filter(({ name }) => !shown.has(plain(name)))]
    .filter(({ name, unit }) => !chosen.has(plain(name)) && words.every((word) => `${name} ${unit}`.toLowerCase().includes(word)));
}

export function trendsView(plant, redraw) {
  if (location.hash !== address) recall(plant);
  if (search && performance.now() - catalogAt > CATALOG_MS) readCatalog(redraw);
  const choose = (chosen) => () => {
    names = chosen;
    remember();
    redraw();
  };
  const found = search ? offers(plant) : [], isFull = names.length >= MOST_NAMES;
  const oninput = ({ target }) => ((search = target.value), redraw());
  plot.show(plant, names);
  return [
    box("Values", {},
      html("div.chips",
        html("input.search", { type: "search", placeholder: "Add a value: type part of its name", "aria-label": "Add a value", value: search, oninput }),
        names.map((name) => button(`${name} ✕`, choose(names.filter((other) => other !== name)), { key: name, "aria-label": `Remove ${name}` })),
        names.length > 1 && button("Remove all", choose([]), { class: "quiet" })),
      search && html("div.chips.offers", { key: "offers" },
        found.slice(0, MOST_OFFERED).map(({ name, unit }) =>
          button([`+ ${name} `, html("small", unit)], choose([...names, name]), { key: name, "aria-label": `Add ${name}`, disabled: isFull })),
        html("small", isFull ? `${MOST_NAMES} values is the most at once.`
          : found.length > MOST_OFFERED ? `and ${found.length - MOST_OFFERED} more` : !found.length && "No other value has such a name."))),
    box("Trends", {}, slot("trends", plot.node)),
  ];
}
