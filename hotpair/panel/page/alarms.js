// Process alarms: the most urgent few above every view, and all of them in a view of their own.

import { change, confirm, labelled, send } from "./changes.js";
import { box, button, html } from "./dom.js";
import { user } from "./user.js";
import { alarmTitle, clock, count, duration, isWithin } from "./words.js";

const SHELVING = { "10 minutes": 600, "30 minutes": 1800, "1 hour": 3600, "8 hours": 28800, "24 hours": 86400 };
const SIGNS = { critical: "◆", high: "▲", medium: "■", low: "●" };
const STATES = {
  unacknowledged: "active",
  acknowledged: "active, acknowledged",
  latched: "cause gone; in force until acknowledged",
  returned: "gone, not acknowledged",
};
const narrow = matchMedia("(max-width: 800px)");

export const priorityTag = (priority, text = priority) =>
  html("span.tag.priority", { "data-priority": priority }, `${SIGNS[priority]} ${text}`);

// By name, so that an alarm which comes while the operator reads the question is not acknowledged unseen.
function acknowledge(alarms) {
  const details = alarms.map((alarm) => alarmTitle(alarm) + (alarm.state === "latched" ? ". This ends it, and the program may go on." : ""));
  const question = `Acknowledge ${alarms.length === 1 ? "this alarm" : `these ${alarms.length} alarms`}?`;
  change({ question, details, verb: "Acknowledge" }, "acknowledge", alarms.map(({ name }) => ({ name })));
}

async function shelve(alarm) {
  const choice = html("select", Object.entries(SHELVING).map(([text, value]) => html("option", { value }, text)));
  const details = [alarmTitle(alarm), "It is hidden from everybody for that time. The program still acts on it."];
  if (await confirm({ question: "Shelve this alarm?", details, field: labelled("For", choice), verb: "Shelve" })) {
    send("shelve", { name: alarm.name, value: Number(choice.value) });
  }
}

const unshelve = (alarm) =>
  change({ question: "Show this alarm again?", details: [alarmTitle(alarm)], verb: "Unshelve" }, "shelve", { name: alarm.name, value: 0 });

function row(alarm, plant) {
  const isShelved = alarm.state === "shelved", isWaiting = !alarm.acknowledged && !isShelved;
  const act = (text, action, look) => button(text, action, { class: look, "aria-label": `${text} ${alarm.name}`, ...user.guard("operator") });
  const state = isShelved ? `${alarm.active ? "active" : "not active"}; shelved for ${duration(alarm.shelved_s)} more` : STATES[alarm.state];
  const facts = [alarm.raised_at !== null && clock(alarm.raised_at), state, alarm.times > 1 && `${alarm.times} times`];
  const hasCompany = plant.live.alarms.some((other) => other !== alarm && other.owner === alarm.owner);
  return html("li.alarm", { key: alarm.name, "data-priority": alarm.priority, class: isWaiting && "waiting" },
    priorityTag(alarm.priority),
    html("div.what",
      html("b", alarmTitle(alarm)),
      alarm.first_out && hasCompany && html("span.tag.first", { title: "The first in its unit, and so the likely cause" }, "came first"),
      html("small", facts.filter(Boolean).join(" · ")),
      alarm.action && html("p", html("span.soft", "What to do: "), alarm.action)),
    html("div.buttons",
      isWaiting && act("Acknowledge", () => acknowledge([alarm]), "primary"),
      isShelved ? act("Unshelve", () => unshelve(alarm)) : act("Shelve", () => shelve(alarm))));
}

const rows = (alarms, plant) => html("ul", alarms.map((alarm) => row(alarm, plant)));

function acknowledgeAll(alarms) {
  const waiting = alarms.filter((alarm) => !alarm.acknowledged);
  return waiting.length > 1 && button(`Acknowledge all ${waiting.length}`, () => acknowledge(waiting), user.guard("operator"));
}

// In a unit's view, other units' alarms are left out once they are acknowledged.
export function alarmStrip(plant, unit, most) {
  const all = plant.alarms(), ordered = all.filter((alarm) => isWithin(alarm.owner, unit) || !alarm.acknowledged);
  const shown = ordered.slice(0, narrow.matches ? Math.min(most, 2) : most), more = all.length - shown.length;
  return shown.length > 0 && html("section.box.alarms", { key: "alarms", id: "alarm-strip", "aria-label": "Alarms" },
    rows(shown, plant),
    more > 0 && html("a.more", { href: "#alarms" }, `${count(more, "more alarm")} ›`));
}

let order = "priority";

export function alarmsView(plant, redraw) {
  const alarms = plant.alarms(), shelved = plant.live.alarms.filter((alarm) => alarm.state === "shelved");
  if (order === "time") alarms.sort((a, b) => a.raised_at - b.raised_at || b.first_out - a.first_out);
  const sorter = (text, value) => button(text, () => ((order = value), redraw()), { "aria-pressed": String(order === value) });
  const nothing = plant.isOld ? `Side ${plant.status.side} runs hotpair 0.1.0, which cannot report alarms.`
    : !plant.live.current ? "None is known, but the values are not live."
    : plant.about.alarms.length ? "No alarm needs attention." : "This program declares no alarms.";
  return [
    box("Alarms", { id: "alarms", class: "alarms" },
      alarms.length > 1 && html("div.toolbar",
        html("div.segments", sorter("Most urgent first", "priority"), sorter("As they came", "time")), acknowledgeAll(alarms)),
      alarms.length ? rows(alarms, plant) : html("p.soft", nothing)),
    shelved.length > 0 && box("Shelved", { id: "shelved", class: "alarms" }, rows(shelved, plant)),
  ];
}
