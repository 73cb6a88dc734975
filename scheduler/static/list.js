// The Tests page: it saves the walk for where there is no network, and sends what was entered there.

import { $, clockTime, setText } from "/static/dom.js";
import { recorded, sendWaiting } from "./queue.js";
import { canSave, isCopy, nextSaved, savedWalk, saveWalk, stillDue } from "./saved.js";

const RESULTS = { pass: "Passed", fail: "Failed", skip: "Skipped" };
if (!isCopy) localStorage.clockOffset = Date.parse($("on-this-phone").dataset.now) - Date.now();
// A saved list gives way to the live one by itself, once the network is back.
const copied = isCopy && document.querySelector("main > *");

async function describe() {
  const walk = await savedWalk();
  if (!canSave) return "This list cannot be saved for use with no network, because the site is not on HTTPS.";
  if (!walk) return "Not yet saved for use with no network.";
  const at = clockTime(walk.savedAt).slice(0, 5);
  return copied?.isConnected
    ? `No connection. This list was saved at ${at}.`
    : `Saved at ${at}: it works with no network.`;
}

async function markWhatIsDone() {
  // The month's figures know nothing of what is on this phone.
  document.querySelector(".figures").hidden = true;
  for (const row of document.querySelectorAll("tr[data-test]")) {
    const result = recorded(row.dataset.test);
    if (result) setText(row.cells[2], `${RESULTS[result]}, on this phone`);
  }
  const [walk, next] = [await savedWalk(), await nextSaved()];
  if (!walk || !$("begin")) return;
  setText($("left"), String(stillDue(walk.tonight).length));
  $("begin").href = next;
  $("begin").hidden = next === "/tests";
}

async function follow() {
  setText($("saved"), await describe());
  await sendWaiting();
  setTimeout(follow, 1000);
}

if (isCopy) markWhatIsDone();
saveWalk(30000);
follow();
