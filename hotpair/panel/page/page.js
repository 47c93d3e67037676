// Looks at the plant once a second, and draws the banner and the view that the address names.

import { alarmStrip, alarmsView } from "./alarms.js";
import { changes, signIn } from "./changes.js";
import { button, byId, html, render } from "./dom.js";
import { eventsView } from "./events.js";
import { Failure, link } from "./link.js";
import { pairView } from "./pair.js";
import { look } from "./plant.js";
import { trendsView } from "./trends.js";
import { overview, unitView } from "./units.js";
import { user } from "./user.js";
import { calmWords, judge } from "./verdict.js";
import { clock } from "./words.js";

const POLL_MS = 1000, STALE_MS = 3000, RECHECK_MS = 15000, MOST_FINDINGS = 4;
const TABS = { "": "Overview", alarms: "Alarms", trends: "Trends", pair: "Redundancy", events: "Events" };
let plant = null, freshAt = 0, isLocked = false, turn = Promise.resolve();

function announce(state, headline, others) {
  document.body.dataset.state = state;
  document.title = `${state === "calm" ? "" : `${headline.textContent} · `}${byId("plant").textContent}`;
  render(byId("headline"), headline);
  render(byId("findings"), others.map((each) => html("li", each)));
}

function showBanner(findings) {
  const links = findings.map(({ headline, href }) => html("a", { href }, headline));
  const most = Math.max(MOST_FINDINGS, findings.filter(({ level }) => level === "alarm").length);
  if (links.length > most + 1) links.splice(most, Infinity, html("a", { href: "#" }, `and ${links.length - most} more`));
  const level = findings[0]?.level ?? "note";
  if (level === "note") announce("calm", html("a", { href: "#pair" }, calmWords(plant)), links);
  else announce(level, links[0], links.slice(1));
}

function showHeader(tab) {
  const alarms = plant?.alarms().length ?? 0;
  render(byId("tabs"), Object.entries(TABS).map(([name, title]) =>
    html("a", { href: `#${name}`, "aria-current": name === tab && "page" }, title, name === "alarms" && alarms > 0 && html("span.tag", alarms))));
  const signOut = () => (user.signOut(), draw(), refresh());
  render(byId("user"), link.token ? [html("span", user.title), button("Sign out", signOut)] : button("Sign in", signIn));
}

function view(tab, unitName, findings) {
  if (tab === "alarms") return alarmsView(plant, draw);
  const unit = plant.topUnits.find(({ name }) => encodeURI(name) === unitName);
  const views = { trends: () => trendsView(plant, draw), pair: () => pairView(plant), events: () => eventsView(draw) };
  return [alarmStrip(plant, unit?.name ?? "", tab ? 1 : 3), tab ? views[tab]() : unit ? unitView(plant, unit) : overview(plant, findings)];
}

const isStale = () => performance.now() - freshAt > STALE_MS;

function showStaleness() {
  if (isLocked || !isStale()) return;
  const since = plant ? `What is shown is from ${clock(plant.live.time)}. ` : "";
  announce("stale", html("span", "NO LIVE DATA: no side answers this page"), [`${since}The plant may still be running.`]);
}

function draw() {
  const [place, unitName] = location.hash.slice(1).split("?")[0].split("/"), tab = Object.hasOwn(TABS, place) ? place : "";
  showHeader(tab);
  if (isLocked) {
    announce("locked", html("span", "Sign in to see this plant"), []);
    render(byId("view"), html("section.box", html("p", "Reading needs a token here. Until you sign in, this page shows no alarms."), button("Sign in", signIn, { class: "primary" })));
  } else if (plant) {
    byId("plant").textContent = plant.status.plant;
    const findings = judge(plant);
    render(byId("view"), view(tab, unitName, findings));
    if (!isStale()) showBanner(findings);
  }
}

// Resolves to whether a side answered. A look that cannot be drawn does not count as fresh.
async function lookAndDraw() {
  const before = freshAt;
  try {
    plant = await look();
    [freshAt, isLocked] = [performance.now(), false];
    draw();
    return true;
  } catch (error) {
    freshAt = before;
    if (!(error instanceof Failure)) reportError(error);
    if (error.status !== 401) return false;
    [plant, isLocked] = [null, true];
    await user.recheck();
    draw();
    return true;
  }
}

const refresh = () => (turn = turn.then(lookAndDraw));

async function poll() {
  setTimeout(poll, (await refresh()) ? POLL_MS : POLL_MS / 3);
}

changes.onChange = refresh;
addEventListener("hashchange", () => (draw(), scrollTo(0, 0)));
setInterval(showStaleness, 250);
setInterval(() => user.recheck(), RECHECK_MS);
user.recheck().then(draw);
poll();
