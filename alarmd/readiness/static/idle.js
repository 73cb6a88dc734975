// The shift's picture, while the desk has no alarm in hand.

import { get } from "./api.js";
import { $, el, isTyping, rebuild, setText } from "./dom.js";
import { hand, isSettled, putDown } from "./hand.js";
import { leftBy, noteLine } from "./handover.js";
import { live } from "./live.js";

const REFRESH_MS = 5000;
const PUT_DOWN_MS = 120000;
const WORDS = { ready: "Ready", unproven: "Unproven", at_risk: "At risk", down: "Down" };
const NO_DATABASE = "Not known while the database is not answering.";

let askedAt = -Infinity;
let asking = false;
let touchedAt = performance.now();

function touched() {
  touchedAt = performance.now();
}

const hint = (text) => el("li", { class: "hint" }, text);
const more = (count, href) => count > 0 && el("li", {}, el("a", { href }, `And ${count.toLocaleString("en")} more`));

function deviceLine({ device, name, state, text }) {
  const link = el("a", { href: `/devices/${encodeURIComponent(device)}`, "data-id": device }, name);
  const word = el("span", { class: "readiness", "data-state": state }, WORDS[state]);
  return el("li", {}, el("div", { class: "heading" }, link, word), el("p", { class: "hint" }, text));
}

function tonightLine(tonight) {
  if (!tonight) return [NO_DATABASE];
  const { left, passed, failed } = tonight;
  const parts = [
    left ? `${left} to do` : "None left to do",
    passed && `${passed} passed`,
    failed && `${failed} failed`,
  ];
  return [`${parts.filter(Boolean).join(", ")}. `, el("a", { href: "/tests" }, "The list")];
}

function show({ counts, attention, power, more_power, tonight, handovers }) {
  for (const node of $("shift").querySelectorAll("[data-count]")) {
    setText(node, counts[node.dataset.count].toLocaleString("en"));
  }
  const unlisted = counts.down + counts.at_risk - attention.length;
  rebuild($("shift-attention"), [attention, unlisted], () =>
    attention.length ? [...attention.map(deviceLine), more(unlisted, "/health#listed")] : [hint("None is known.")],
  );
  rebuild($("shift-power"), [power, more_power], () =>
    power.length ? [...power.map(deviceLine), more(more_power, "/power")] : [hint("No generator or UPS is listed.")],
  );
  rebuild($("shift-tonight"), tonight, () => tonightLine(tonight));
  rebuild($("shift-handovers"), handovers, () => {
    if (!handovers?.length) return [hint(handovers ? "No handover has been logged." : NO_DATABASE)];
    return handovers.filter(({ note }, n) => note || !n).map((each) => noteLine(each, leftBy(each)));
  });
}

async function refresh() {
  const wanted = !hand.alarm && live.link === "live";
  // An old picture would say that devices are ready when nobody knows.
  if (!wanted) $("shift").hidden = true;
  if (!wanted) askedAt = -Infinity;
  if (!wanted || asking || performance.now() - askedAt < REFRESH_MS) return;
  asking = true;
  askedAt = performance.now();
  const shift = await get("/api/v1/shift").catch(() => null);
  asking = false;
  if (shift) show(shift);
  $("shift-stale").hidden = Boolean(shift);
  $("shift").hidden = Boolean(hand.alarm) || live.link !== "live";
}

function follow() {
  const mayPutDown = Boolean(hand.alarm) && isSettled(hand.alarm) && !hand.sending;
  $("put-down").hidden = !mayPutDown;
  if (mayPutDown && !isTyping() && performance.now() - touchedAt > PUT_DOWN_MS) putDown();
  refresh();
}

function refreshNow() {
  askedAt = -Infinity;
  follow();
}

for (const touch of ["keydown", "pointerdown", "wheel"]) {
  addEventListener(touch, touched, { capture: true, passive: true });
}
$("put-down").onclick = () => {
  putDown();
  follow();
};
live.addEventListener("pulse", follow);
live.addEventListener("change", follow);
hand.addEventListener("sent", follow);
addEventListener("handed-over", refreshNow);
