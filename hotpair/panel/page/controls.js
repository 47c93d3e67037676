// Commands, and settings that are one number, choice or text.

import { change } from "./changes.js";
import { form, html } from "./dom.js";
import { control, valueOf } from "./fields.js";
import { user } from "./user.js";
import { exact, label, range } from "./words.js";

const roleTag = (role) => role === "engineer" && html("span.tag", role);

export function command({ name, owner, help, role, parameters }, viewed) {
  const title = ({ name, unit }) => label(name, unit);
  const submit = async (node) => {
    const inputs = [...node.querySelectorAll("input, select")];
    const given = parameters.map((p, index) => [p, inputs[index]]).filter(([p, input]) => p.required || input.value !== "");
    const value = Object.fromEntries(given.map(([p, input]) => [p.name, valueOf(p, input)]));
    const details = [help, ...given.map(([p]) => `${title(p)}: ${exact(value[p.name], p.unit)}`)].filter(Boolean);
    const question = `${owner ? `${label(owner)}: ` : ""}${label(name, "", owner)}?`;
    if (await change({ question, details }, "command", { name, value })) node.reset();
  };
  const field = (p) => html("label.field", { title: p.help || null },
    html("span", title(p), " ", html("small", [p.unit, range(p)].filter(Boolean).join(", "))),
    control(p, { required: p.required && !p.optional, ...(!p.required && { placeholder: [null, ""].includes(p.default) ? "optional" : exact(p.default) }), ...user.guard(role) }));
  return form({ key: name, class: "command" }, submit,
    parameters.length > 0 && html("div.members", parameters.map(field)),
    html("button", user.guard(role), label(name, "", viewed)), html("small", help, roleTag(role)));
}

export function setting(shape, current, viewed) {
  const { name, owner, help, unit, role } = shape, title = help || label(name, unit, owner);
  const submit = async (node) => {
    const value = valueOf(shape, node.querySelector("input, select"));
    const asking = { question: `Change ${owner ? `a setting of ${label(owner)}` : "this setting"}?`, details: [`${title}: ${exact(current, unit)} → ${exact(value, unit)}`] };
    if (await change(asking, "set", { name, value })) node.reset();
  };
  return form({ key: name, class: "setting" }, submit,
    html("div", title, roleTag(role), html("small", [name.slice(viewed ? viewed.length + 1 : 0), range(shape)].filter(Boolean).join(", "))),
    html("b", exact(current, unit)),
    control(shape, { "aria-label": `New ${name}`, ...user.guard(role) }),
    html("button", { "aria-label": `Set ${name}`, ...user.guard(role) }, "Set"));
}
