// A control for one value of a given shape, and the value that it holds.

import { html } from "./dom.js";
import { exact } from "./words.js";

export const isSimple = ({ type }) => ["float", "int", "bool", "str", "choice"].includes(type);
const isNumber = ({ type }) => type === "float" || type === "int";
const choicesOf = (shape) => (shape.type === "bool" ? [true, false] : shape.type === "choice" ? shape.choices : null);

// With `value` left out it starts empty. Whatever is not simple is typed as JSON.
export function control(shape, attributes, value) {
  const choices = choicesOf(shape), isEmpty = value === undefined || value === null;
  const all = { required: !shape.optional && shape.type !== "str", autocomplete: "off", ...attributes };
  if (choices) {
    const options = choices.map((choice) => html("option", { value: JSON.stringify(choice), selected: choice === value }, exact(choice)));
    return html("select", all, (!choices.includes(value) || shape.optional) && html("option", { value: "" }), options);
  }
  if (isNumber(shape)) {
    return html("input", { type: "number", step: shape.type === "int" ? 1 : "any", min: shape.low, max: shape.high, value, ...all });
  }
  const text = isEmpty ? "" : typeof value === "string" ? value : JSON.stringify(value);
  return html("input.text", { value: text, placeholder: !isSimple(shape) && "JSON", ...all });
}

// Text that is not JSON stays text: the program judges it, and says what is wrong.
export function valueOf(shape, { value }) {
  if (shape.type === "str") return value === "" && shape.optional ? null : value;
  if (value === "") return null;
  if (isNumber(shape)) return Number.isSafeInteger(Number(value)) || shape.type === "float" ? Number(value) : value;
  try {
    return JSON.parse({ on: "true", off: "false" }[value.trim().toLowerCase()] ?? value);
  } catch {
    return value;
  }
}
