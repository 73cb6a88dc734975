// What a page does about its sign-in: asks when it is due, hides itself when idle, and changes operator by
// single sign-on. The banner, the sound and the desk itself are never touched.

import { HOME, post, route } from "./api.js";
import { $, setText } from "./dom.js";
import { connect, live } from "./live.js";

const ACTIVE_MS = 20000;
const ASKS = {
  code: ["Set up a second factor", "/second-factor"],
  password: ["Change your password", "/password"],
  held: ["Account locked: desk only"],
};
const openedWhileDue = "due" in $("locked").dataset;
let saidActive = -Infinity;

const hasEmergency = () => [...live.alarms.values()].some((alarm) => alarm.category === "emergency");

function show() {
  const { due, due_text: why } = live.user ?? {};
  const [words, page] = ASKS[due] ?? ["Sign in again"];
  const again = `/sign-in?next=${encodeURIComponent(location.pathname + location.search)}`;
  $("sign-in-due").hidden = !due;
  $("sign-in-due").title = why ?? "";
  setText($("sign-in-due"), words);
  setText($("unlock"), page ? words : "Sign in again");
  for (const link of [$("sign-in-due"), $("unlock")]) link.setAttribute("href", page ?? again);
  // On a phone the tester's page has no bar to ask in.
  const covered = due === "idle" || (due && !$("top").checkVisibility());
  // The desk shows only what is open, and is never hidden. Another page that an emergency calls for, such as
  // a map, is served only while there is one.
  const isNeeded = location.pathname === "/" || (openedWhileDue && live.user?.operates && hasEmergency());
  $("locked").hidden = !covered || Boolean(isNeeded);
  setText($("locked-why"), why ?? "");
}

// The sign-in page sounds no alarm, so wherever there is a bar the form opens in place.
function askInPlace(event) {
  if (ASKS[live.user?.due]?.[1] || !$("top").checkVisibility()) return;
  event.preventDefault();
  $("operator").click();
}

function sayActive(event) {
  if (!event.isTrusted || !live.user?.locks_when_idle || performance.now() - saidActive < ACTIVE_MS) return;
  saidActive = performance.now();
  post("/sign-in/active").catch(() => {});
}

function takeOver(ticket) {
  $("operator-dialog").close();
  // Else the next Enter would press the button that opened the form.
  document.activeElement.blur();
  connect(ticket);
}

$("operator-dialog").addEventListener("click", (event) => {
  const link = event.target.closest("#single-sign-on");
  if (!link) return;
  event.preventDefault();
  // Small and low, so that the banner stays in sight.
  const place = `popup,width=480,height=600,left=${screenX + 40},top=${screenY + 220}`;
  open(route.node + link.getAttribute("href"), "single-sign-on", place)?.focus();
});
// Someone may have set up a second factor since this page was loaded.
$("operator-dialog").addEventListener("submit", () => {
  $("operator-form").elements.code.closest("label").hidden = false;
});

new BroadcastChannel("sign-in").onmessage = () => takeOver();
addEventListener("message", async ({ origin, data }) => {
  if (origin === HOME || origin !== route.node || !data?.ticket) return;
  // That node had no cookie of the outgoing operator's to end.
  await post("/sign-out").catch(() => {});
  takeOver(data.ticket);
});

$("sign-in-due").onclick = askInPlace;
$("unlock").onclick = askInPlace;
for (const kind of ["pointerdown", "keydown", "wheel"])
  addEventListener(kind, sayActive, { capture: true, passive: true });
live.addEventListener("change", show);
