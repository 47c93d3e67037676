// Settings, commands and forces. Every change is confirmed first, and its answer shown.

import { byId, element, fill, format } from "./dom.js";

const shown = (value) => (typeof value === "boolean" ? format(value) : String(value));

function parseForce(text) {
  try {
    return JSON.parse({ on: "true", off: "false" }[text.trim().toLowerCase()] ?? text);
  } catch {
    return text;
  }
}

function inputFor(field, label) {
  const choices = field.type === "bool" ? ["true", "false"] : field.choices.map(String);
  const options = ["", ...choices].map((choice) => element("option", {}, choice));
  const input = choices.length ? element("select", {}, ...options) : element("input");
  if (!choices.length && ["int", "float"].includes(field.type)) {
    Object.assign(input, { type: "number", step: field.type === "int" ? 1 : "any" });
    Object.assign(input, { min: field.low ?? "", max: field.high ?? "" });
  }
  return Object.assign(input, { name: field.name, ariaLabel: label });
}

function form(submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(event.target);
  };
  return element("form", { onsubmit }, ...children);
}

export class Controls {
  constructor(link) {
    this.link = link;
    byId("switchover").onclick = () => this.change("Make the standby master?", "switchover", {});
    byId("answer").onclick = () => (byId("answer").hidden = true);
  }

  // With `suggestion`, the dialog asks for the value too.
  async change(question, action, change, suggestion) {
    const dialog = byId("confirm");
    byId("question").textContent = question;
    byId("token-row").hidden = Boolean(sessionStorage.token);
    byId("value-row").hidden = suggestion === undefined;
    byId("value").value = suggestion ?? "";
    dialog.returnValue = "";
    dialog.showModal();
    await new Promise((resolve) => (dialog.onclose = resolve));
    if (dialog.returnValue !== "yes") return;
    if (suggestion !== undefined) change.value = parseForce(byId("value").value);
    sessionStorage.token ||= byId("token").value.trim();
    byId("token").value = "";
    this.say("Waiting for both sides…", false);
    const answer = await this.link.post(action, change, sessionStorage.token);
    if (answer.status === 401) sessionStorage.token = "";
    const words = [`${answer.outcome ?? "refused"}: ${answer.text ?? answer.error}`, ...(answer.warnings ?? [])];
    this.say(words.join("; "), answer.outcome !== "done" || words.length > 1);
  }

  say(text, isBad) {
    Object.assign(byId("answer"), { textContent: text, className: isBad ? "bad" : "", hidden: false });
    clearTimeout(this.fading);
    if (text.startsWith("done") && !isBad) this.fading = setTimeout(() => (byId("answer").hidden = true), 5000);
  }

  show({ settings, commands, devices }) {
    fill(byId("commands"), commands, () => commands.map((command) => this.command(command)));
    const declared = settings.map(({ value, ...rest }) => rest); // typing must outlive a refresh
    fill(byId("settings"), declared, () => declared.map((setting) => this.setting(setting)));
    byId("settings").querySelectorAll("b").forEach((node, index) => {
      node.textContent = `${shown(settings[index].value)} ${settings[index].unit}`;
    });
    const layout = devices.map(({ name, points }) => [name, points.map((point) => point.name)]);
    fill(byId("devices"), layout, () => layout.map(([name, points]) => this.device(name, points)));
    devices.forEach((device, index) => this.refresh(byId("devices").children[index], device));
  }

  command({ name, help, parameters }) {
    const inputs = parameters.map((p) => Object.assign(inputFor(p, p.name), { placeholder: p.name }));
    const submit = () => {
      const value = Object.fromEntries(inputs.filter((i) => i.value).map((i) => [i.name, i.value]));
      const given = Object.entries(value).map((pair) => ` ${pair.join("=")}`).join("");
      this.change(`Give the command ${name}${given}?`, "command", { name, value });
    };
    return form(submit, element("button", {}, name.replaceAll("_", " ")), ...inputs, element("small", {}, help));
  }

  setting(field) {
    const { name, help, low, high, unit } = field;
    const input = Object.assign(inputFor(field, `New ${name}`), { required: field.type !== "str" });
    const range = low === null && high === null ? "" : `, ${low ?? "…"} to ${high ?? "…"}`;
    const submit = async (node) => {
      await this.change(`Set ${name} to ${input.value} ${unit}`.trim() + "?", "set", { name, value: input.value });
      node.reset();
    };
    const label = element("label", {}, help || name, element("small", {}, name + range));
    return form(submit, label, element("b"), input, element("button", {}, "Set"));
  }

  device(name, points) {
    const row = (point) => {
      const cells = [point, "", "", element("button")].map((content) => element("td", {}, content));
      return element("tr", {}, ...cells);
    };
    return element("details", {}, element("summary"), element("table", {}, ...points.map(row)));
  }

  refresh(node, { name, type, bus, ok, problem, points }) {
    const [summary, table] = node.children;
    summary.textContent = `${name} · ${type} on ${bus} · ${problem || (ok ? "answering" : "NOT ANSWERING")}`;
    summary.className = ok && !problem ? "" : "bad";
    points.forEach(({ name: point, value, unit, quality, output }, index) => {
      const row = table.rows[index], path = `${name}.${point}`, forced = quality === "forced";
      row.className = forced ? "forced" : ["stale", "bad"].includes(quality) ? "bad" : "";
      row.cells[1].textContent = quality === "good" || forced ? format(value, unit) : `last: ${format(value, unit)}`;
      row.cells[2].textContent = quality === "good" ? (output ? "output" : "") : quality;
      Object.assign(row.querySelector("button"), {
        textContent: forced ? "Release" : "Force",
        ariaLabel: `${forced ? "Release" : "Force"} ${path}`,
        onclick: () => forced
          ? this.change(`Give ${path} back to the program?`, "release", { name: path })
          : this.change(`Force ${path}? The program's interlocks will not apply to it.`, "force", { name: path }, JSON.stringify(value)),
      });
    });
  }
}
