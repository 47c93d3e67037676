// Every change is confirmed first, and its answer shown.

import { bullets, byId, html, render } from "./dom.js";
import { link } from "./link.js";
import { user } from "./user.js";
import { capital } from "./words.js";

const MOST_DETAILS = 40, FADE_MS = 6000, AT_ONCE = 3;
const OUTCOMES = { done: "Done", refused: "Refused", unconfirmed: "NOT CONFIRMED. Check whether it happened" };
let fading;

export const changes = { onChange: async () => {} };

function say(text, kind) {
  Object.assign(byId("answer"), { className: kind, hidden: false });
  byId("answer-text").textContent = text;
  clearTimeout(fading);
  if (kind === "done") fading = setTimeout(() => (byId("answer").hidden = true), FADE_MS);
}

// Resolves to whether the operator agreed, by then with a token. `field` is a control that they fill in.
export async function confirm({ question, details = [], field = null, verb = "Confirm" }) {
  const dialog = byId("confirm"), more = details.length - MOST_DETAILS;
  if (document.body.dataset.state === "stale") {
    say("Not sent: the page has no live data. What you have typed is kept.", "bad");
    return false;
  }
  if (dialog.open) return false; // a question must not change while somebody reads it
  byId("question").textContent = question;
  render(byId("details"), bullets([...details.slice(0, MOST_DETAILS), ...(more > 0 ? [`and ${more} more`] : [])]));
  byId("field").replaceChildren(field ?? "");
  byId("yes").textContent = verb;
  byId("token-row").hidden = Boolean(link.token);
  byId("token").value = byId("token-problem").textContent = dialog.returnValue = "";
  byId("no").onclick = () => dialog.close();
  dialog.querySelector("form").onsubmit = async (event) => {
    event.preventDefault();
    try {
      if (!link.token) await user.signIn(byId("token").value.trim());
      dialog.close("yes");
    } catch (error) {
      byId("token-row").hidden = false;
      byId("token-problem").textContent = capital(error.message);
    }
  };
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      byId("token").value = "";
      resolve(dialog.returnValue === "yes");
    };
  });
}

export async function signIn() {
  if (await confirm({ question: "Sign in", verb: "Sign in" })) changes.onChange();
}

// Stops at the first that is not done.
async function postAll(action, bodies) {
  const answers = [];
  for (let start = 0; start < bodies.length && answers.every(({ outcome }) => outcome === "done"); start += AT_ONCE) {
    answers.push(...(await Promise.all(bodies.slice(start, start + AT_ONCE).map((body) => link.post(action, body)))));
  }
  const done = answers.filter(({ outcome }) => outcome === "done");
  const answer = answers.find(({ outcome }) => outcome !== "done") ?? answers.at(-1);
  if (bodies.length === 1) return answer;
  const tally = `${action}: ${done.length} of ${bodies.length} done`;
  return { ...answer, text: answer.outcome === "done" ? `${action} all ${bodies.length}` : `${answer.text} (${tally})` };
}

// For one body or several that have been confirmed. Resolves to whether all was done, once the page
// shows the result. `doneText` stands in for the plant's own account.
export async function send(action, body, doneText) {
  const bodies = [body].flat();
  say("Waiting for both sides…", "waiting");
  const answer = await postAll(action, bodies);
  if (answer.status === 401) user.signOut();
  const warnings = answer.warnings ?? [], isDone = answer.outcome === "done";
  const text = (isDone && doneText) || String(answer.text), [objection, override] = text.split(", or repeat it with --anyway");
  say([`${OUTCOMES[answer.outcome]}: ${override === undefined ? text : objection}`, ...warnings].join("; "), !isDone ? "bad" : warnings.length ? "warning" : "done");
  if (answer.outcome === "refused" && override !== undefined && !bodies[0].anyway) {
    const agreed = await confirm({ question: "Do it on the master alone?", details: [capital(objection)], verb: "Do it anyway" });
    return agreed && send(action, bodies.map((each) => ({ ...each, anyway: true })), doneText);
  }
  await changes.onChange();
  return isDone;
}

export const change = async (asking, ...sending) => (await confirm(asking)) && send(...sending);

export const labelled = (text, control) => html("label.field", html("span", text), control);

byId("answer-close").onclick = () => (byId("answer").hidden = true);
