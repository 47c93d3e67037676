// Everything that reaches the page goes through these, as text and never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Leaves unchanged content alone, so that focus, selection and screen readers are not disturbed.
export function fill(node, content, build) {
  const signature = JSON.stringify(content);
  if (node.signature !== signature) {
    node.signature = signature;
    node.replaceChildren(...build(content));
  }
}

export const list = (node, texts) => fill(node, texts, () => texts.map((t) => element("li", {}, t)));

export function format(value, unit = "") {
  if (value === null || value === undefined || value === "") return "–";
  if (Array.isArray(value)) return `${value.map((each) => format(each)).join(" / ")} ${unit}`;
  if (typeof value === "boolean") return value ? "on" : "off";
  let text = String(value);
  if (typeof value === "number" && !Number.isInteger(value)) {
    const size = Math.abs(value);
    text = size >= 1 ? value.toFixed(1) : size >= 0.01 ? value.toFixed(3) : value.toExponential(1);
  }
  return `${text} ${unit}`.trim();
}
