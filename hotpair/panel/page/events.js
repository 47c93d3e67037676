// The journals of both sides as one list. They are read only while it is open.

import { box, html } from "./dom.js";
import { link } from "./link.js";
import { clock } from "./words.js";

const LIMIT = 200, EVERY_MS = 3000, SAME_S = 3;
const journals = new Map(); // by origin; null if it did not answer
let askedAt = -Infinity, filter = "";

function read(redraw) {
  askedAt = performance.now();
  for (const origin of link.origins) {
    link.ask(origin, `/api/events?limit=${LIMIT}`).catch(() => null).then((events) => {
      journals.set(origin, events);
      redraw();
    });
  }
}

// Newest first. What both sides noted is one line.
function merged() {
  const lines = [], latest = new Map();
  for (const event of [...journals.values()].flatMap((events) => events ?? []).sort((a, b) => a.time - b.time)) {
    const key = `${event.kind} ${event.text}`, twin = latest.get(key);
    if (twin && !twin.side.includes(event.side) && event.time - twin.time < SAME_S) twin.side = "A B";
    else latest.set(key, lines[lines.push({ ...event }) - 1]);
  }
  return lines.reverse();
}

export function eventsView(redraw) {
  if (performance.now() - askedAt > EVERY_MS) read(redraw);
  const words = ({ kind, text }) => (kind === "cleared" ? `cleared: ${text}` : text);
  const lines = merged().filter((event) => words(event).toLowerCase().includes(filter.toLowerCase()));
  const oninput = ({ target }) => ((filter = target.value), redraw());
  return box("Events", { id: "events" },
    html("div.toolbar",
      html("input.search", { type: "search", placeholder: "Filter", "aria-label": "Filter the events", value: filter, oninput }),
      html("small", `The last ${LIMIT} of each side.`, [...journals.values()].includes(null) && " One side does not answer, so its events are missing.")),
    html("ol", lines.map((event) =>
      html("li", html("time", clock(event.time)), html("b", event.side), html("span", { class: ["fault", "alarm"].includes(event.kind) && "bad" }, words(event))))));
}
