// The press page. It makes no sound, and says "received" only once alarmd has stored the press.

import { $, setText } from "./dom.js";
import { ask, isRefused, token } from "./press-link.js";
import { afterPress, followTest } from "./self-test.js";

const PATIENCE_MS = 3000;
const RETRY_MS = 1000;
const CHECK_MS = 30_000;
// After this an old "received" could be taken for the answer to a new press.
const SHOWN_MS = 15 * 60_000;
const NOT_SET_UP = "This link is not valid, so it cannot send for help. In an emergency, call 911.";
const KEPT = `press ${token.slice(-8)}`;

let key = null;
let sending = false;
let shownUntil = 0;

function say(text, tone = "") {
  setText($("outcome"), text);
  $("outcome").dataset.tone = tone;
}

// So that reloading the page does not drop a press that is still being sent.
function kept(change) {
  try {
    if (change !== undefined) sessionStorage.setItem(KEPT, JSON.stringify(change));
    return JSON.parse(sessionStorage.getItem(KEPT));
  } catch {
    return null;
  }
}

async function describe() {
  const reply = await ask("press/check-in");
  if (reply.status === 200 && reply.data.device) {
    key = reply.data;
    setText($("site"), key.site);
    setText($("place"), `Registered to ${key.location || key.device}`);
  }
  return reply;
}

async function attempt({ id, at }) {
  const described = key ? null : await describe();
  if (!key) return described;
  const minutes = Math.floor((Date.now() - at) / 60_000);
  const late = minutes > 0 ? ` It was pressed ${minutes} min before it got through.` : "";
  const text = `From the press page registered to this place. A laptop or phone may have moved.${late}`;
  return ask("signals", { device: key.device, condition: "panic", id, text });
}

async function send(press) {
  sending = true;
  kept(press);
  say("Sending…");
  const failing = () => say("Not getting through. Call 911. This page keeps trying.", "bad");
  const timer = setTimeout(failing, PATIENCE_MS);
  let reply = await attempt(press);
  while (reply.status !== 202 && !isRefused(reply)) {
    failing();
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    reply = await attempt(press);
  }
  clearTimeout(timer);
  kept(null);
  sending = false;
  if (isRefused(reply)) return say(NOT_SET_UP, "bad");
  const time = new Date().toLocaleTimeString([], { timeStyle: "short" });
  shownUntil = Date.now() + SHOWN_MS;
  say(`Alarm received at ${time}. Call 911 too, if it is safe to.`, "good");
  const held = await afterPress(key);
  if (held && !sending) say(held);
}

async function check() {
  const reply = await describe();
  const works = reply.status === 200 && key;
  if (!sending) {
    if (isRefused(reply)) say(NOT_SET_UP, "bad");
    else if (!works) say("This page cannot reach the police desk. In an emergency, call 911.", "bad");
    else if (Date.now() > shownUntil || $("outcome").dataset.tone === "bad") ready();
  }
  if (works) followTest(key, testEnded);
}

function ready() {
  say("One press sends a silent alarm to the police desk.");
}

function testEnded(becameReal) {
  if (sending) return;
  shownUntil = becameReal ? Date.now() + SHOWN_MS : 0;
  if (becameReal) say("Your press was received as a real alarm. Call 911 too, if it is safe to.", "good");
  else ready();
}

$("press").addEventListener("click", () => {
  // randomUUID() is missing from a page that is served without HTTPS.
  if (!sending) send({ id: crypto.getRandomValues(new Uint32Array(4)).join("-"), at: Date.now() });
});
$("press").disabled = false;
const unsent = kept();
if (unsent) send(unsent);
check();
setInterval(check, CHECK_MS);
addEventListener("online", check);
