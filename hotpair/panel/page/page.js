import { Controls } from "./controls.js";
import { byId, element, fill, format, list } from "./dom.js";
import { Link } from "./link.js";
import { Trends } from "./trends.js";

const POLL_MS = 1000, STALE_S = 3;
const link = new Link(), controls = new Controls(link), trends = new Trends();
const now = () => performance.now() / 1000;
let freshAt = -Infinity;

function announce(state, headline, reasons) {
  document.body.dataset.state = state;
  document.querySelector("main").inert = state === "stale";
  document.title = `${state === "calm" ? "" : `${headline} · `}${byId("plant").textContent}`;
  fill(byId("headline"), headline, () => [headline]);
  list(byId("reasons"), reasons);
}

function judge(status) {
  const problems = new Set(Object.values(status.sides).flatMap((side) => Object.values(side?.problems ?? {})));
  const forces = Object.entries(status.forces).map(([name, value]) => `${name} is forced to ${format(value)}`);
  const obstacles = [...status.failover_obstacles, ...forces];
  if (!status.master) return ["alarm", "NO MASTER: nothing controls the plant", obstacles];
  if (status.fallback) return ["alarm", "PROGRAM FAILED: the devices are in fallback", [...problems]];
  if (!status.failover_ready) return ["alarm", `REDUNDANCY LOST: ${status.master} has no standby to rely on`, obstacles];
  if (problems.size || forces.length) return ["warning", "Redundant, but needs attention", [...problems, ...forces]];
  return ["calm", `${status.master} is master. A failover would succeed.`, []];
}

function showBox(id, role, title, facts) {
  const box = byId(id);
  box.dataset.role = role;
  box.querySelector("b").textContent = title;
  box.querySelector("p").textContent = facts.filter(Boolean).join(" · ");
  return box;
}

function showPair(status) {
  byId("plant").textContent = status.plant;
  byId("source").textContent = `from side ${status.side} · ${status.cycle_ms} ms cycle`;
  for (const [letter, side] of Object.entries(status.sides)) {
    const facts = side ? [`${side.collisions} collisions`, `program ${side.program}`, side.holding && "holding"] : [];
    const unlinked = status.peer_link === null && status.arbiter && !status.arbiter[`faulty_${letter.toLowerCase()}`];
    const role = side?.role ?? (status.master === letter ? "master" : unlinked ? "standby" : "lost");
    const box = showBox(`side-${letter}`, role, role === "lost" ? "not heard" : role, facts);
    list(box.querySelector("ul"), Object.values(side?.problems ?? {}));
  }
  const arbiter = status.arbiter, peer = { true: "peer link up", false: "peer link down", null: "no peer link" };
  const facts = [arbiter && `names ${arbiter.master ?? "nobody"}`, arbiter?.right_block && "right block", peer[status.peer_link]];
  const mode = !arbiter ? "not heard" : arbiter.manual ? "MANUAL" : "automatic";
  showBox("arbiter", mode === "automatic" ? "" : "lost", mode, facts);
  byId("switchover").disabled = status.switchover_obstacles.length > 0;
  byId("obstacles").textContent = status.switchover_obstacles.join("; ");
  announce(...judge(status));
}

function showProcess(process) {
  const tile = ({ name, value, unit, help }) =>
    element("div", { title: help }, element("dt", {}, name), element("dd", {}, format(value, unit)));
  fill(byId("values"), process.values, (values) => values.map(tile));
  trends.add(process.values, now());
  trends.draw(byId("trends"), process.values, now());
  controls.show(process);
}

function showEvents(events) {
  const row = ({ time, side, kind, text }) => {
    const date = new Date(time * 1000), isToday = date.toDateString() === new Date().toDateString();
    const when = element("time", {}, date[isToday ? "toLocaleTimeString" : "toLocaleString"]("sv"));
    const words = element("span", { className: kind === "fault" ? "bad" : "" }, kind === "cleared" ? `cleared: ${text}` : text);
    return element("li", {}, when, element("b", {}, side), words);
  };
  fill(byId("events"), events, () => events.map(row).reverse());
}

async function refresh() {
  const askedAt = now();
  let status = await link.get("/api/status");
  if (link.follow(status)) status = await link.get("/api/status");
  const process = await link.get("/api/values");
  if (askedAt - freshAt > STALE_S) trends.load(await link.get("/api/trends"), now());
  freshAt = now();
  showPair(status);
  showProcess(process);
  showEvents(await link.get("/api/events?limit=50"));
}

async function poll() {
  const waitMs = await refresh().then(() => POLL_MS, () => POLL_MS / 3);
  setTimeout(poll, waitMs);
}

function watchForStaleness() {
  if (now() - freshAt > STALE_S && now() > STALE_S) {
    const since = new Date(Date.now() - 1000 * (now() - freshAt));
    const reason = Number.isFinite(freshAt) ? `What is shown is from ${since.toLocaleTimeString("sv").slice(0, 5)}.` : "";
    announce("stale", "NO LIVE DATA: no side answers this page", [`${reason} The plant may still be running.`]);
  }
}

setInterval(watchForStaleness, 250);
poll();
