// What the banner says. The page is calm only when there is no finding above a note.

import { alarmTitle, count, exact, label } from "./words.js";

const finding = (level, headline, href, details = []) => ({ level, headline, href, details });
export const isUrgent = (alarm) => ["critical", "high"].includes(alarm.priority);

// "would succeed", "would lose" or "would fail".
export function failover({ failover_ready, failover_obstacles, failover_losses }) {
  if (failover_ready) return "would succeed";
  const onlyLosses = failover_losses.length > 0 && failover_obstacles.every((text) => failover_losses.includes(text));
  return onlyLosses ? "would lose" : "would fail";
}

function* ofSight({ status, live, isOld }) {
  if (!status.master && !status.arbiter && !Object.values(status.sides).every(Boolean)) {
    const why = `Side ${status.side} hears neither the arbiter nor the other side, which may or may not be in control.`;
    yield finding("alarm", "NO MASTER that this page can find", "#pair", [why]);
  } else if (!status.master) {
    yield finding("alarm", "NO MASTER: nothing controls the plant", "#pair", status.failover_obstacles);
  } else if (!live.current) {
    const why = `The page reaches only side ${status.side}, which lacks the master's present state. Values and alarms may be old.`;
    yield finding("alarm", "VALUES ARE NOT LIVE", "#pair", [why]);
  }
  if (isOld) {
    const why = "Until it is upgraded, the page cannot tell whether there are alarms, or whether outputs arrive.";
    yield finding("warning", `Side ${status.side} runs hotpair 0.1.0: alarms are not shown`, "#pair", [why]);
  }
}

function* ofAlarms(plant) {
  const alarms = plant.alarms(), waiting = alarms.filter((alarm) => !alarm.acknowledged);
  if (waiting.length) {
    const headline = count(waiting.length, "unacknowledged alarm") + (waiting.length === 1 ? ` · ${alarmTitle(waiting[0])}` : "");
    yield finding(waiting.some(isUrgent) ? "alarm" : "warning", headline, "#alarms");
  }
  const standing = alarms.length - waiting.length, shelved = plant.live.alarms.length - alarms.length;
  if (standing) yield finding("warning", `${count(standing, "acknowledged alarm")} still active`, "#alarms");
  if (shelved) yield finding("note", `${count(shelved, "alarm")} shelved`, "#alarms");
}

// What is wrong in one unit, or with "" in any.
export function* ofProcess(plant, unit = "") {
  const home = (name) => `#unit/${plant.topUnits.find((top) => `${name}.`.startsWith(`${top.name}.`))?.name ?? ""}`;
  if (plant.programFailure) {
    const fallback = plant.status.fallback ? ["The devices are in fallback: they are sent their safe outputs."] : [];
    yield finding("alarm", "PROGRAM FAILED", "#", [plant.programFailure, ...fallback]);
  } else {
    for (const [name, why] of plant.failures(unit)) {
      const fallback = "While it fails, its own devices are sent their safe outputs. Other units carry on.";
      yield finding("alarm", `${name ? label(name) : "The program's own step"} has FAILED`, home(name), [why, fallback]);
    }
  }
  const undelivered = plant.undelivered(unit);
  if (undelivered.length) {
    const details = undelivered.map(({ name, value, reason }) => `${name} should be ${exact(value)}: ${reason}`);
    yield finding("alarm", `${count(undelivered.length, "output has", "outputs have")} NOT ARRIVED`, home(undelivered[0].name), details);
  }
  const forces = plant.forces(unit);
  if (forces.length) {
    const details = forces.map(([name, value]) => `${name} is forced to ${exact(value)}`);
    yield finding("warning", `${count(forces.length, "point")} forced`, home(forces[0][0]), details);
  }
  const devices = plant.deviceProblems(unit);
  if (devices.length) yield finding("warning", count(devices.length, "device fault"), home(devices[0].split(":")[0]), devices);
}

function* ofPair(plant) {
  const { status } = plant, outlook = failover(status);
  if (status.master && outlook === "would fail") {
    yield finding("alarm", `REDUNDANCY LOST: ${status.master} has no standby to rely on`, "#pair", status.failover_obstacles);
  } else if (outlook === "would lose") {
    yield finding("warning", "A failover would work, but lose fields", "#pair", status.failover_losses);
  }
  const told = [...status.failover_obstacles, ...plant.deviceProblems("")], problems = new Map();
  for (const [letter, side] of Object.entries(status.sides)) {
    for (const [key, text] of Object.entries(side?.problems ?? {})) {
      const [kind] = key.split(":"), hasOwnFinding = ["output", "unit_failed", "program_failed"].includes(kind) && key in status.sides[status.side].problems;
      const isSecondHand = kind === "output" && letter !== status.master; // only the master sends outputs
      const isTold = hasOwnFinding || isSecondHand || told.some((each) => each.includes(text));
      if (!isTold) problems.set(text, problems.has(text) ? text : `side ${letter}: ${text}`);
    }
  }
  const details = [...problems.values(), status.access?.problem].filter(Boolean);
  if (details.length) yield finding("warning", `${count(details.length, "fault")} in the control system`, "#pair", details);
}

// The gravest first; among equals, the process before the pair.
export function judge(plant) {
  const all = [...ofSight(plant), ...ofAlarms(plant), ...ofProcess(plant), ...ofPair(plant)];
  return ["alarm", "warning", "note"].flatMap((level) => all.filter((each) => each.level === level));
}

export function calmWords({ status, about }) {
  const caveat = status.failover_unknowns.length ? ", as far as can be known" : "";
  return `${about.alarms.length ? "No alarms. " : ""}${status.master} is master. A failover would succeed${caveat}.`;
}
