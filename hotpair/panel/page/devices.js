// A device and its points: how good each input is, and whether each output has arrived.

import { change, confirm, labelled, send } from "./changes.js";
import { button, html } from "./dom.js";
import { control, valueOf } from "./fields.js";
import { trendsAddress } from "./trends.js";
import { user } from "./user.js";
import { count, format, label } from "./words.js";

const QUALITIES = { good: "", stale: "STALE: too old to trust", bad: "BAD: the device disowns it", unknown: "never read" };
const DELIVERIES = { confirmed: "arrived", pending: "on its way", unknown: "not confirmed" };

async function force(name, shape, value) {
  const input = control(shape, { id: "value" }, value);
  const details = [shape.output ? "The program's interlocks will not apply to it." : "The program will see this value, and not the real one."];
  if (await confirm({ question: `Force ${name}?`, details, field: labelled("Value", input), verb: "Force" })) {
    send("force", { name, value: valueOf(shape, input) });
  }
}

function reading(plant, name, { output, unit }) {
  const [value, quality, delivery, reason] = plant.live[output ? "outputs" : "inputs"][name] ?? [null, "unknown", "unknown"];
  const isForced = name in plant.status.forces, text = format(value, unit);
  if (output && delivery === "failed") return { value, isForced, text, look: "undelivered", word: `NOT ARRIVED: ${reason}` };
  if (isForced) return { value, isForced, text, look: "forced", word: "FORCED" };
  if (output) return { value, text, look: "", word: DELIVERIES[delivery] };
  const isDoubtful = quality === "stale" || quality === "bad";
  return { value, text: isDoubtful ? `last: ${text}` : text, look: isDoubtful ? "doubtful" : "", word: QUALITIES[quality], isGood: quality === "good" };
}

function row({ name, shape, value, text, look, word, isForced }) {
  const members = Array.isArray(value) ? value.map((_, index) => `${name}.${index + 1}`) : [name];
  const verb = isForced ? "Release" : "Force";
  const act = () => (isForced ? change({ question: `Give ${name} back to the program?`, verb }, "release", { name }) : force(name, shape, value));
  return html("tr", { key: name, class: look },
    html("td", html("a", { href: trendsAddress(members) }, shape.name)), html("td", text), html("td.word", word),
    html("td", button(verb, act, { "aria-label": `${verb} ${name}`, ...user.guard("engineer") })));
}

export function device({ name, type, bus, points }, plant, viewed) {
  const all = points.map((shape) => ({ shape, name: `${name}.${shape.name}`, ...reading(plant, `${name}.${shape.name}`, shape) }));
  const tally = (look) => all.filter((point) => point.look === look).length;
  const problem = plant.deviceProblem(name).replace(`${name}: `, ""), undelivered = tally("undelivered");
  const group = (title, output) => {
    const members = all.filter(({ shape }) => shape.output === output);
    return members.length > 0 && html("tbody", html("tr", html("th", { colspan: 4 }, title)), members.map(row));
  };
  // Its key changes, so that it opens by itself when an output goes missing.
  return html("details.device", { key: `${name} ${undelivered > 0}`, open: undelivered > 0 },
    html("summary", html("b", label(name, "", viewed)), html("span.soft", { title: type }, ` on bus ${bus} `),
      problem ? html("span.tag.alarm", problem) : all.some((point) => point.isGood) && html("span.soft", "· answering "),
      undelivered > 0 && html("span.tag.alarm", `${count(undelivered, "output")} not arrived`),
      tally("forced") > 0 && html("span.tag.warning", `${tally("forced")} forced`),
      tally("doubtful") > 0 && html("span.tag", `${count(tally("doubtful"), "input")} not good`)),
    html("table", group("Outputs", true), group("Inputs", false)));
}
