// The monthly test, done by the person at the desk. The server holds its state, and this shows it.

import { $, setText } from "./dom.js";
import { ask } from "./press-link.js";

const RUNNING_MS = 1000;
let test = { stage: "none" };
let key;
let ended;
let timer;
let asked = 0;

function show(latest) {
  const before = test;
  test = latest;
  $("test").hidden = ["none", "tester"].includes(test.stage);
  for (const part of $("test").children) part.hidden = part.dataset.stage !== test.stage;
  const how = key.has_button ? "Press the panic button itself." : "Press your panic key, or the red button above.";
  setText($("how"), `${how} ${key.has_button ? "The red button above" : "A second press"} is a real alarm.`);
  setText($("left"), `${test.seconds_left} s`);
  setText($("listed"), key.location + (key.extension ? `, extension ${key.extension}` : ""));
  setText($("checklist"), test.checklist.length ? `Also check: ${test.checklist.join(". ")}.` : "");
  if (before.stage === "confirm" && test.stage !== "confirm") ended?.(test.alarm_open);
}

// An answer that was overtaken by a later request is not shown.
async function request(action = "/poll", body = {}) {
  const turn = ++asked;
  clearTimeout(timer);
  const reply = await ask(`press/self-test${action}`, body);
  if (turn !== asked) return reply;
  if (reply.status === 200 && reply.data.stage) show(reply.data);
  if (["press", "confirm"].includes(test.stage)) timer = setTimeout(request, RUNNING_MS);
  return reply;
}

async function act(action, body = {}, done = "") {
  const { status, data } = await request(action, body);
  const failed = data.detail ?? "That did not get through. In an emergency, call 911.";
  setText($("test-said"), status === 200 ? done : failed);
  if (status !== 200) request();
}

export function followTest(described, onEnd) {
  [key, ended] = [described, onEnd];
  request();
}

// If a test is holding the press that was just stored, gives the words that say so.
export async function afterPress(described) {
  key = described;
  setText($("test-said"), "");
  const { data } = await request();
  if (data.stage === "tester" && data.presses) {
    return "This key is being tested. Unless the tester confirms the press, it becomes a real alarm shortly.";
  }
  if (data.stage !== "confirm") return "";
  if (data.presses === 1 && !data.confirmed && !key.has_button) return "The test press arrived. Answer below.";
  await act("/stop");
  return "";
}

// Each step's buttons take the place of the last one's, so a double click would answer the next question too.
$("test").addEventListener("click", (event) => event.detail > 1 && event.stopPropagation(), { capture: true });
$("start").onclick = () => act("/start");
$("confirm").onclick = () => act("/confirm", { pressed_at: test.pressed_at });
$("right").onclick = () => act("/result", {}, "The test is passed. Thank you.");
const REPORTED = "That is reported for repair. Until it is put right, call 911 in an emergency.";
$("silent").onclick = () => act("/result", { problem: "I pressed it, and nothing happened." }, REPORTED);
$("room").onsubmit = (event) => {
  event.preventDefault();
  act("/result", { problem: $("correction").value }, REPORTED);
};
for (const button of document.querySelectorAll("[data-stop]")) button.onclick = () => act("/stop");
