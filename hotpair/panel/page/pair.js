// The two sides and the arbiter, and what a failover would do.

import { change } from "./changes.js";
import { box, bullets, button, html } from "./dom.js";
import { user } from "./user.js";
import { failover } from "./verdict.js";
import { capital, count } from "./words.js";

const ROLES = {
  master: "It commands the devices.",
  standby: "It listens, and takes over if the master is lost.",
  starting: "It does not have the plant's state yet.",
  "not heard": "It is off, or its cables are.",
};
const OUTLOOKS = {
  "would succeed": ["A failover would succeed", "If the master were lost now, the standby would carry on from the same state."],
  "would lose": ["A failover would work, but would lose these fields", "The standby runs another program, which has no place for them."],
  "would fail": ["A failover would FAIL", "Leave the master alone, and have these put right:"],
};

function collisions(score) {
  const meaning = { 0: "healthy", 128: "not synchronized", 255: "unfit to be master" }[score] ?? "it has faults";
  return html("p", `${count(score, "collision")}: ${meaning}`,
    html("small", "“Collisions” is this side's score of faults, such as devices that it cannot reach. The arbiter prefers the lower score."));
}

function side(letter, status) {
  const own = status.sides[letter], arbiterHears = status.arbiter && !status.arbiter[`faulty_${letter.toLowerCase()}`];
  const role = own?.role ?? (status.master === letter ? "master" : arbiterHears ? "standby" : "not heard");
  return box(`Side ${letter}`, { id: `side-${letter}`, "data-role": role },
    html("b.large", role),
    html("p", own || role === "not heard" ? ROLES[role] : "Only the arbiter hears it, so no more is known."),
    own && [
      collisions(own.collisions),
      own.holding && html("p", "The program is holding the master: no switchover until a move is over."),
      html("small", `Program ${own.program}`),
      html("div.bad", bullets(Object.values(own.problems))),
    ]);
}

function arbiter({ arbiter, peer_link, peer_links = [] }) {
  const mode = !arbiter ? "not heard" : arbiter.manual ? "MANUAL" : "automatic";
  const links = peer_links.length > 1 ? ` (${peer_links.filter(({ up }) => up).length} of ${peer_links.length} paths)` : "";
  return box("Arbiter", { id: "arbiter", "data-role": mode === "automatic" ? null : "not heard" },
    html("b.large", mode),
    html("p", "It decides which side is master.", arbiter && ` It names ${arbiter.master ?? "nobody"}.`, arbiter?.right_block && " Its right block is active."),
    html("p", { class: peer_link === false && "bad" }, { true: `Peer link up${links}`, false: "Peer link DOWN", null: "No peer link" }[peer_link],
      html("small", "The peer link carries the state from the master to the standby.")));
}

function switchover({ switchover_obstacles, failover_losses }) {
  const obstacles = switchover_obstacles.filter((text) => !failover_losses.includes(text)), loses = failover_losses.length > 0;
  const asking = loses
    ? { question: "Make the standby master, and lose these fields?", details: failover_losses, verb: "Switch and lose them" }
    : { question: "Make the standby master?", verb: "Switch over" };
  return html("div.toolbar",
    button("Switch over", () => change(asking, "switchover", { anyway: loses }), { id: "switchover", disabled: obstacles.length > 0, ...user.guard("engineer") }),
    html("small", { id: "obstacles" }, obstacles.length ? `Not now: ${obstacles.join("; ")}` : "Makes the standby master. It needs an engineer."));
}

export function pairView({ status, isOld }) {
  const outlook = failover(status), [headline, meaning] = OUTLOOKS[outlook], { failover_losses: losses, failover_unknowns: unknowns } = status;
  const reasons = status.failover_obstacles.filter((text) => !losses.includes(text));
  const level = { "would fail": "alarm", "would lose": "warning" }[outlook];
  return [
    box("Failover", { id: "failover", "data-level": level },
      html("b.large", headline, outlook === "would succeed" && (unknowns.length > 0 || isOld) && ", as far as can be known"),
      html("p", meaning),
      bullets(reasons.map(capital)),
      reasons.length > 0 && losses.length > 0 && html("h3", "It would also lose these fields"),
      bullets(losses.map(capital)),
      unknowns.length > 0 && [html("h3", "What cannot be known without trying"), bullets(unknowns.map(capital))],
      isOld && html("p", `Side ${status.side} runs hotpair 0.1.0, which checks less before it says so.`),
      switchover(status)),
    html("div.three", { key: "pair" }, side("A", status), arbiter(status), side("B", status)),
    html("p.soft", { key: "source" }, `This page reads side ${status.side}. The program runs every ${status.cycle_ms} ms.`),
    status.access?.problem && html("p.bad", status.access.problem),
  ];
}
