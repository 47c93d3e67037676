// Everything that reaches the page goes through these, as text and never as markup.

export const byId = (id) => document.getElementById(id);

const HANDLERS = ["onclick", "onsubmit", "oninput", "onchange"];
const isGiven = (value) => value !== false && value !== null && value !== undefined;
const flat = (children) => children.flat(Infinity).filter((child) => isGiven(child) && child !== "");

function build(create, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const node = create(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  if (attributes.class) classes.push(attributes.class);
  for (const [name, value] of Object.entries({ ...attributes, class: classes.join(" ") || null })) {
    if (HANDLERS.includes(name) || name === "key") node[name] = value;
    else if (isGiven(value)) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...flat(children));
  return node;
}

// html("a.button", {href}, "Open"). The attributes may be left out, and so are children that are false.
export const html = (selector, ...children) => build((tag) => document.createElement(tag), selector, children);
export const svg = (selector, ...children) =>
  build((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), selector, children);

// A place for a node that looks after itself, and that `render` leaves alone.
export const slot = (key, held) => Object.assign(html("div.slot", { key }), { held });

// Makes a node's children like these by changing as little as it can, so that typing, focus,
// scrolling and a click in progress outlive a refresh. A node is reused only for the same `key`.
export function render(parent, ...children) {
  const identity = (node) => `${node.nodeName} ${node.key ?? ""}`;
  const spare = new Map();
  for (const node of parent.childNodes) {
    if (!spare.has(identity(node))) spare.set(identity(node), []);
    spare.get(identity(node)).push(node);
  }
  const wanted = flat(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const kept = wanted.map((node) => spare.get(identity(node))?.shift());
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  wanted.forEach((model, index) => {
    const node = kept[index] ?? model;
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
    if (node !== model) copy(model, node);
    else if (node instanceof Element) [node, ...node.querySelectorAll(".slot")].forEach((each) => hold(each, each.held));
  });
}

function hold(node, held) {
  if (held && node.firstChild !== held) node.replaceChildren(held);
}

function copy(model, node) {
  if (node instanceof Text) {
    if (node.data !== model.data) node.data = model.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value && name !== "open") node.setAttribute(name, value);
  }
  for (const name of HANDLERS) node[name] = model[name];
  if (model.held) hold(node, model.held);
  else render(node, [...model.childNodes]);
}

export const box = (title, attributes, ...children) => html("section.box", { key: title, ...attributes }, html("h2", title), children);
export const bullets = (texts) => texts.length > 0 && html("ul.bullets", texts.map((text) => html("li", text)));
export const button = (text, onclick, attributes = {}) => html("button", { type: "button", onclick, ...attributes }, text);

export function form(attributes, submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(event.target);
  };
  return html("form", { onsubmit, ...attributes }, children);
}
