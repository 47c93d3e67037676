// One look at the plant: `status`, `about` and `live` are the API's status, description and live values.

import { link } from "./link.js";
import { isWithin } from "./words.js";

export const PRIORITIES = ["critical", "high", "medium", "low"];

class Plant {
  constructor(status, about, live, isOld) {
    Object.assign(this, { status, about, live, isOld });
  }

  get topUnits() {
    return this.about.units.filter((unit) => unit.owner === "");
  }

  // Why no step runs at all, if that is so. `status.fallback` is set by the failure of one unit too.
  get programFailure() {
    return this.status.sides[this.status.master ?? this.status.side]?.problems.program_failed ?? "";
  }

  // Those that people are to see, the most urgent first.
  alarms(unit = "") {
    return this.live.alarms.filter((alarm) => alarm.state !== "shelved" && isWithin(alarm.owner, unit));
  }

  failures(unit = "") {
    return Object.entries(this.live.failed_units).filter(([name]) => isWithin(name, unit));
  }

  undelivered(unit = "") {
    return Object.entries(this.live.outputs)
      .filter(([name, [, , delivery]]) => delivery === "failed" && isWithin(name, unit))
      .map(([name, [value, , , reason]]) => ({ name, value, reason }));
  }

  forces(unit = "") {
    return Object.entries(this.status.forces).filter(([name]) => isWithin(name, unit));
  }

  deviceProblem(name) {
    return this.status.sides[this.status.side].problems[`device:${name}`] ?? "";
  }

  deviceProblems(unit) {
    return this.about.devices.filter(({ name }) => isWithin(name, unit)).map(({ name }) => this.deviceProblem(name)).filter(Boolean);
  }

  // Whether the step that keeps this unit's values up to date is running.
  isRunning(unit) {
    return Boolean(this.status.master) && this.live.current && !this.programFailure && !Object.hasOwn(this.live.failed_units, unit);
  }
}

let described = null;

export async function look() {
  let status = await link.get("/api/status");
  if (link.follow(status)) status = await link.get("/api/status");
  link.sourceIsOld = !("failover_losses" in status);
  if (link.sourceIsOld) return fromRelease(status, await link.get("/api/values"));
  const live = await link.get("/api/live");
  if (described?.layout !== live.layout) described = await link.get("/api/description");
  return new Plant(status, described, live, false);
}

// hotpair 0.1.0 has no units, alarms or delivery, and gives all the rest in one document.
function fromRelease(status, { values, settings, commands, devices }) {
  const shape = (field) => ({
    ...field,
    owner: "",
    role: "operator",
    required: field.default === null,
    type: ["float", "int", "bool", "str", "choice"].includes(field.type) ? field.type : "other",
  });
  const typeOf = (value) => ({ string: "str", boolean: "bool" })[typeof value] ?? "number";
  const about = {
    units: [],
    alarms: [],
    values: values.map((each) => ({ ...each, owner: "", type: typeOf(each.value) })),
    settings: settings.map(({ value, ...field }) => shape(field)),
    commands: commands.map((each) => ({ ...each, owner: "", role: "operator", parameters: each.parameters.map(shape) })),
    devices: devices.map((each) => ({ ...each, owner: "", points: each.points.map((point) => ({ ...point, type: "other" })) })),
  };
  const byName = (entries) => Object.fromEntries(entries.map(({ name, value }) => [name, value]));
  const points = (output, row) =>
    Object.fromEntries(devices.flatMap((d) => d.points.filter((p) => p.output === output).map((p) => [`${d.name}.${p.name}`, row(p)])));
  const live = {
    time: status.time,
    current: status.master === status.side || Boolean(status.master && status.peer_link && status.sides[status.side].synchronized),
    values: byName(values),
    settings: byName(settings),
    inputs: points(false, (p) => [p.value, p.quality, p.age_s]),
    outputs: points(true, (p) => [p.value, p.quality, "unknown", ""]),
    failed_units: {},
    alarms: [],
  };
  return new Plant({ ...status, failover_losses: [], failover_unknowns: [] }, about, live, true);
}
