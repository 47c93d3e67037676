// Controls for a structured value. Each editor is {node, read}; `edited` is called when rows change.

import { button, html } from "./dom.js";
import { control, isSimple, valueOf } from "./fields.js";
import { exact, label, range } from "./words.js";

const KEY = { type: "str" }, LONGEST_TITLE = 24;
const hasMembers = (shape) => Boolean(shape.members) && !shape.optional;
const hasRows = (shape) => Boolean(shape.item) && !shape.optional;
const keyOf = (shape, member, index) => (shape.type === "tuple" ? index : member.name);
const isTitle = (help) => help && help.length <= LONGEST_TITLE;
const titleOf = (shape, member, index) =>
  shape.type === "tuple" ? String(index + 1) : isTitle(member.help) ? member.help : label(member.name, member.unit);
const assemble = (shape, values) =>
  shape.type === "tuple" ? values : Object.fromEntries(shape.members.map((member, index) => [member.name, values[index]]));
const hint = (shape) => [shape.unit, range(shape)].filter(Boolean).join(", ");
const sorted = (_, value) =>
  value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;

export const isSame = (a, b) => JSON.stringify(a, sorted) === JSON.stringify(b, sorted);

function blank(shape) {
  if (shape.default !== null && shape.default !== undefined) return shape.default;
  if (hasMembers(shape)) return assemble(shape, shape.members.map(blank));
  return hasRows(shape) ? (shape.type === "dict" ? {} : []) : null;
}

// A row's columns: the members of a structure, and those of structures within it.
function columns(shape, title = "") {
  if (!hasMembers(shape)) return [{ shape, title: title || "Value" }];
  return shape.members.flatMap((member, index) => columns(member, `${title} ${titleOf(shape, member, index)}`.trim()));
}

function cells(shape, value) {
  if (!hasMembers(shape)) {
    const input = control(shape, {}, value);
    return { inputs: [input], read: () => valueOf(shape, input) };
  }
  const parts = shape.members.map((member, index) => cells(member, value?.[keyOf(shape, member, index)]));
  return { inputs: parts.flatMap((part) => part.inputs), read: () => assemble(shape, parts.map((part) => part.read())) };
}

function table(shape, value, edited) {
  const isDict = shape.type === "dict", body = html("tbody");
  const heads = [...(isDict ? [{ shape: KEY, title: "Name" }] : []), ...columns(shape.item)];
  const renumber = () => [...body.rows].forEach((tr, index) => {
    tr.cells[0].textContent = index + 1;
    tr.querySelectorAll("[data-name]").forEach((each) => (each.ariaLabel = `${each.dataset.name}, row ${index + 1}`));
  });
  const refuseTwins = () => {
    const names = [...body.rows].map((tr) => tr.querySelector("input"));
    names.forEach((input) => input.setCustomValidity(names.find((other) => other.value === input.value) === input ? "" : "This name is taken."));
  };
  const changing = (action) => ({ target }) => {
    action();
    renumber();
    if (isDict) refuseTwins();
    target.focus();
    edited();
  };
  function row(key, item) {
    const { inputs, read } = cells(shape.item, item), name = isDict && control(KEY, { required: true, oninput: refuseTwins }, key);
    const all = isDict ? [name, ...inputs] : inputs;
    all.forEach((input, index) => (input.dataset.name = heads[index].title));
    const tool = (sign, title, action) => button(sign, changing(action), { title, "data-name": title });
    const tr = html("tr", html("th", { scope: "row" }), all.map((input) => html("td", input)), html("td.tools",
      tool("↑", "Move up", () => tr.previousSibling?.before(tr)),
      tool("↓", "Move down", () => tr.nextSibling?.after(tr)),
      tool("+", "Copy below", () => tr.after(row("", read()))),
      tool("✕", "Remove", () => tr.remove())));
    return Object.assign(tr, { read: () => (isDict ? [name.value, read()] : read()) });
  }
  body.append(...Object.entries(value ?? []).map(([key, item]) => row(key, item)));
  renumber();
  const head = heads.map((each) => html("th", { scope: "col", title: each.shape.help || null }, each.title, html("small", each.shape.unit), html("small", range(each.shape))));
  const scroller = html("div.scroller", html("table", html("thead", html("tr", html("th", "#"), head, html("th"))), body));
  const add = button("Add a row", changing(() => {
    body.append(row("", blank(shape.item)));
    scroller.scrollTop = scroller.scrollHeight;
  }));
  const read = () => [...body.rows].map((tr) => tr.read());
  return { node: html("div.rows", scroller, add), read: isDict ? () => Object.fromEntries(read()) : read };
}

export function editor(shape, value, edited, title) {
  if (hasRows(shape)) return table(shape, value, edited);
  if (!hasMembers(shape)) {
    const input = control(shape, { "aria-label": title, class: !isSimple(shape) && "wide" }, value);
    return { node: input, read: () => valueOf(shape, input) };
  }
  const titles = shape.members.map((member, index) => titleOf(shape, member, index));
  const parts = shape.members.map((member, index) => editor(member, value?.[keyOf(shape, member, index)], edited, titles[index]));
  const fields = shape.members.map((member, index) =>
    html("div.field", { class: !isSimple(member) && "wide", title: member.help || null }, html("span", titles[index], " ", html("small", hint(member))), parts[index].node));
  return { node: html("div.members", fields), read: () => assemble(shape, parts.map((part) => part.read())) };
}

// What would change, in words.
export function differences(shape, before, after, place = "") {
  if (isSame(before, after)) return [];
  const at = (title) => (place ? `${place}, ${title}` : title);
  if (before === undefined) return [`${place} is added: ${exact(after)}`];
  if (after === undefined) return [`${place} is removed: ${exact(before)}`];
  if (hasMembers(shape)) {
    return shape.members.flatMap((member, index) => {
      const key = keyOf(shape, member, index);
      return differences(member, before[key], after[key], at(titleOf(shape, member, index)));
    });
  }
  if (!hasRows(shape)) return [`${place || "Value"}: ${exact(before)} → ${exact(after, shape.unit)}`];
  if (shape.type === "dict") {
    return Object.keys({ ...before, ...after }).flatMap((key) => differences(shape.item, before[key], after[key], at(key)));
  }
  let tail = 0; // rows that have only moved up or down, because others came or went
  while (tail < Math.min(before.length, after.length) && isSame(before.at(-1 - tail), after.at(-1 - tail))) tail++;
  const [old, fresh] = [before, after].map((rows) => rows.slice(0, rows.length - tail));
  const rows = Array.from({ length: Math.max(old.length, fresh.length) }, (_, n) => differences(shape.item, old[n], fresh[n], at(`Row ${n + 1}`)));
  return [...(before.length === after.length ? [] : [at(`${before.length} → ${after.length} rows`)]), ...rows.flat()];
}
