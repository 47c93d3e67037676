// The overview of all units, and one unit with everything in it. A plant with no units is one unit.

import { priorityTag } from "./alarms.js";
import { command, setting } from "./controls.js";
import { device } from "./devices.js";
import { box, bullets, html } from "./dom.js";
import { isSimple } from "./fields.js";
import { PRIORITIES } from "./plant.js";
import { recipe } from "./recipe.js";
import { trendsAddress, unitTrends } from "./trends.js";
import { isUrgent, ofProcess } from "./verdict.js";
import { count, isWithin, label, shown } from "./words.js";

const MOST_ON_A_CARD = 10, MOST_IN_A_ROW = 3, MOST_DETAILS = 6;

// The text that says what a unit is doing, such as its phase. Programs of release 0.1.0 keep
// their alarm in a text called `alarm`.
const isAlarmText = ({ name, type }) => type === "str" && /(^|\.)alarm$/.test(name);
const headlineOf = (values) => values.find((each) => each.type === "str" && !isAlarmText(each));

function notices(findings) {
  const told = findings.filter(({ details }) => details.length);
  const brief = (details) =>
    details.length > MOST_DETAILS ? [...details.slice(0, MOST_DETAILS - 1), `and ${details.length - MOST_DETAILS + 1} more`] : details;
  return told.length > 0 && html("section.notices", { key: "notices", id: "notices" }, told.map(({ level, headline, href, details }) =>
    html("div.box.notice", { "data-level": level }, html("a", { href }, headline), bullets(brief(details)))));
}

function unitTags(plant, unit) {
  const alarms = plant.alarms(unit), waiting = alarms.filter((alarm) => !alarm.acknowledged).length;
  const worst = PRIORITIES.find((priority) => alarms.some((alarm) => alarm.priority === priority));
  return [
    worst && priorityTag(worst, count(alarms.length, "alarm") + (waiting ? `, ${waiting} new` : "")),
    [...ofProcess(plant, unit)].map(({ level, headline }) => html("span.tag", { class: level }, headline)),
  ];
}

function unitLevel(plant, unit) {
  const levels = [...ofProcess(plant, unit)].map(({ level }) => level), alarms = plant.alarms(unit);
  if (levels.includes("alarm") || alarms.some(isUrgent)) return "alarm";
  return levels.length || alarms.length ? "warning" : null;
}

// [[title, text]]. A short list, such as three zones, is one row.
function rows(values, plant, viewed) {
  const lists = new Map(), stem = ({ name }) => name.replace(/_\d+$/, "");
  for (const each of values) lists.set(`${stem(each)} ${each.unit}`, [...(lists.get(`${stem(each)} ${each.unit}`) ?? []), each]);
  const now = (each, unit) => shown({ ...each, unit }, plant.live.values[each.name]);
  return [...lists.values()].flatMap((list) => {
    const [first] = list, isRow = list.length > 1 && list.length <= MOST_IN_A_ROW && list.every((each, n) => each.name.endsWith(`_${n + 1}`));
    if (isRow) return [[label(stem(first), first.unit, viewed), `${list.map((each) => now(each, "")).join(" / ")}\u00a0${first.unit}`]];
    return list.map((each) => [label(each.name, each.unit, viewed), now(each, each.unit)]);
  });
}

function card({ name }, plant) {
  const values = plant.about.values.filter(({ owner }) => isWithin(owner, name)), own = values.filter(({ owner }) => owner === name);
  const ordered = [...own, ...values.filter((each) => !own.includes(each))], headline = headlineOf(ordered);
  const rest = rows(ordered.filter((each) => each !== headline), plant, name);
  return html("a.box.card", { key: name, href: `#unit/${name}`, "data-level": unitLevel(plant, name), class: !plant.isRunning(name) && "frozen" },
    html("div.title", html("h3", label(name)), headline && html("b.value", shown(headline, plant.live.values[headline.name]))),
    html("dl", rest.slice(0, MOST_ON_A_CARD).map(([title, text]) => html("div", html("dt", title), html("dd.value", text)))),
    html("div.tags", unitTags(plant, name)),
    html("span.more", rest.length > MOST_ON_A_CARD ? `${rest.length - MOST_ON_A_CARD} more ›` : "Open ›"));
}

function tile(each, plant, viewed) {
  const value = plant.live.values[each.name];
  const look = [!plant.isRunning(each.owner) && "frozen", isAlarmText(each) && value && "bad", String(value).length > 16 && each.type === "str" && "wide"];
  return html("a.tile", { key: each.name, href: trendsAddress([each.name]), title: [each.name, each.help].filter(Boolean).join(": "), class: look.filter(Boolean).join(" ") },
    html("span.soft", label(each.name, each.unit, viewed)), html("span.value", shown(each, value)));
}

function body(plant, unit) {
  const mine = (things) => things.filter(({ owner }) => (unit ? isWithin(owner, unit) : owner === ""));
  const [values, commands, settings, devices] = ["values", "commands", "settings", "devices"].map((kind) => mine(plant.about[kind]));
  const simple = settings.filter(isSimple), measured = values.filter((each) => each.unit && each.unit !== "s" && each.type !== "str");
  const trended = measured.length ? [headlineOf(values), ...measured].filter(Boolean) : [];
  const left = [
    values.length > 0 && box(unit || !plant.topUnits.length ? "Process" : "The whole plant", {}, html("div.tiles", values.map((each) => tile(each, plant, unit)))),
    trended.length > 0 && box("Trends", { class: "later" }, unitTrends(plant, unit, trended.map(({ name }) => name))),
    settings.filter((each) => !isSimple(each)).map((each) => recipe(each, plant, unit)),
  ];
  const right = [
    commands.length > 0 && box("Commands", {}, commands.map((each) => command(each, unit))),
    simple.length > 0 && box("Settings", {}, simple.map((each) => setting(each, plant.live.settings[each.name], unit))),
    devices.length > 0 && box("Devices", { class: "last" }, devices.map((each) => device(each, plant, unit))),
  ];
  const columns = [left, right].filter((column) => column.flat().some(Boolean));
  return html("div.columns", { key: `columns ${unit}` }, columns.map((column) => html("div", column)));
}

export const overview = (plant, findings) => [
  notices(findings),
  plant.topUnits.length > 0 && html("section.cards", { key: "cards", "aria-label": "Units" }, plant.topUnits.map((unit) => card(unit, plant))),
  body(plant, ""),
];

export const unitView = (plant, { name, help }) => [
  html("div.toolbar.units", { key: "units" },
    html("nav.segments", { "aria-label": "Units" }, plant.topUnits.map((each) =>
      html("a", { href: `#unit/${each.name}`, "aria-current": each.name === name && "page", "data-level": unitLevel(plant, each.name) }, label(each.name)))),
    html("span.soft", help)),
  notices([...ofProcess(plant, name)]),
  body(plant, name),
];
