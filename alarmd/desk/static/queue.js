// The two queues and the unit list.

import { get } from "./api.js";
import { $, dayAndTime, el, elapsed, rebuild, setAttribute, setBadge, setText } from "./dom.js";
import { find } from "./fold.js";
import { announce, live } from "./live.js";
import { foldOutage, isFolded, showOutage } from "./outage.js";

const ROWS = 150;
// Rows hold their places while the pointer is moving over them, and for this long after.
const SETTLE_MS = 3000;
const STATUS = { available: "available", dispatched: "dispatched", on_scene: "on scene" };

const rows = new Map();
let pointedAt = -Infinity;
let unsettled = false;
export let units = [];

function status(alarm) {
  if (alarm.summary) return alarm.summary;
  if (alarm.members && alarm.state === "unacknowledged") return `${alarm.members.filter(({ state }) => state === "unacknowledged").length} not acknowledged`;
  if (alarm.state === "unacknowledged") return alarm.acknowledged_at ? "Came in again" : "Not acknowledged";
  if (alarm.shelf) return `Shelved until ${dayAndTime(alarm.shelf.until)}`;
  if (alarm.state === "returned") return "Back to normal";
  if (alarm.prompts.length) return alarm.prompts[0].text;
  if (alarm.category === "trouble" && alarm.next_step !== "call_list") return `Seen by ${alarm.handler}`;
  const assigned = alarm.units.filter((unit) => !unit.cleared_at).map((unit) => unit.unit).join(", ");
  const next = alarm.steps.find((step) => step.id === alarm.next_step).name.toLowerCase();
  return [assigned, alarm.held ? "Holding" : `Next: ${next}`, alarm.handler].filter(Boolean).join(" · ");
}

function row(alarm, selected) {
  if (!rows.has(alarm.id)) {
    const parts = ["badge", "title", "age", "place", "status"].map((name) => el("span", { class: name }));
    rows.set(alarm.id, el("li", {}, el("a", { class: "alarm", href: `/#${alarm.id}`, "data-id": alarm.id }, ...parts)));
  }
  const link = rows.get(alarm.id).firstChild;
  const [badge, title, , place, state] = link.children;
  setBadge(badge, alarm.priority);
  const marks = [alarm.count > 1 && `×${alarm.count}`, alarm.unverified && "(unverified)", alarm.call?.state === "abandoned" && "(abandoned)", !alarm.recorded && "(not yet recorded)"];
  setText(title, [alarm.title, ...marks].filter(Boolean).join(" "));
  setText(place, alarm.location);
  setText(state, status(alarm));
  link.classList.remove("gone");
  link.classList.toggle("sounding", alarm.state === "unacknowledged");
  link.classList.toggle("prompting", alarm.prompts.length > 0);
  setAttribute(link, "aria-current", alarm.id === selected && "true");
  return rows.get(alarm.id);
}

// A cleared alarm keeps its row while the pointer is there, and must not look open.
function fade(link, why) {
  setText(link.querySelector(".status"), why);
  link.className = "alarm gone";
  link.removeAttribute("aria-current");
}

function fill(list, alarms, selected, frozen) {
  // However long the queue, an alarm that is sounding has a row before those that are not.
  const sounding = new Set(alarms.filter((alarm) => alarm.state === "unacknowledged").slice(0, ROWS));
  const shown = alarms.filter((alarm, n) => n < ROWS || sounding.has(alarm) || alarm.id === selected);
  const wanted = shown.map((alarm) => row(alarm, selected));
  if (alarms.length > shown.length) {
    list.more ??= el("li", { class: "overflow" });
    setText(list.more, `and ${alarms.length - shown.length} more`);
    wanted.push(list.more);
  }
  const keep = new Set(wanted);
  for (const item of [...list.children].filter((item) => !keep.has(item))) {
    if (frozen && item !== list.more && !isFolded(item.firstChild.dataset.id)) fade(item.firstChild, find(item.firstChild.dataset.id) ? "Now part of an incident" : "Cleared");
    else item.remove();
    if (!item.isConnected) rows.delete(item.firstChild.dataset?.id);
  }
  wanted.forEach((item, n) => {
    if (frozen) item.isConnected || list.append(item);
    else if (list.children[n] !== item) list.insertBefore(item, list.children[n] ?? null);
  });
}

export const quietAndUnseen = (alarms) => alarms.filter(({ loud, state }) => !loud && (state === "unacknowledged" || state === "returned"));

export function showQueue(alarms, selected) {
  const focused = document.activeElement;
  unsettled = performance.now() - pointedAt < SETTLE_MS;
  for (const category of ["emergency", "trouble"]) {
    const some = foldOutage(alarms.filter((alarm) => alarm.category === category), selected);
    fill($(`${category}-list`), some, selected, unsettled);
    setText($(`${category}-count`), some.length ? `(${some.length})` : "");
  }
  showSounding(alarms);
  showOutage(alarms, selected);
  const unseen = quietAndUnseen(alarms).length;
  $("seen-all").hidden = unseen < 2;
  setText($("seen-all"), `Acknowledge ${unseen}`);
  if (focused.isConnected && document.activeElement !== focused) focused.focus({ preventScroll: true });
  showAges();
}

let inView = new Set();
// An emergency that has begun to sound is brought into view, however many are above it.
function showSounding(alarms) {
  if (unsettled) return;
  const sounding = alarms.filter(({ category, state }) => category === "emergency" && state === "unacknowledged").map(({ id }) => id);
  const [list, item] = [$("emergency-list"), rows.get(sounding.findLast((id) => !inView.has(id)))];
  inView = new Set(sounding);
  if (!item) return;
  const [outer, inner] = [list.getBoundingClientRect(), item.getBoundingClientRect()];
  list.scrollTop += Math.max(0, inner.bottom - outer.bottom) + Math.min(0, inner.top - outer.top);
}

export const scrollTo = (id) => rows.get(id)?.scrollIntoView({ block: "nearest" });

function showAges() {
  for (const [id, item] of rows) {
    if (find(id)) setText(item.querySelector(".age"), elapsed(live.now() - find(id).raised));
  }
}

let assignments = null;
export async function showUnits(alarms) {
  const now = JSON.stringify([live.link, Math.floor(Date.now() / 60000), alarms.flatMap((alarm) => alarm.units)]);
  if (now === assignments || live.link !== "live") return;
  assignments = now;
  const page = await get("/api/v1/units").catch(() => null);
  if (assignments !== now) return;
  if (!page) return void (assignments = null);
  units = page.items;
  rebuild($("unit-list"), units, () =>
    units.map((unit) => el("li", { class: unit.status }, el("b", {}, unit.unit), ` ${STATUS[unit.status]}`)),
  );
  announce();
}

$("queues").addEventListener("pointermove", () => { pointedAt = performance.now(); });
$("queues").addEventListener("pointerleave", () => { pointedAt = -Infinity; });
live.addEventListener("pulse", () => {
  showAges();
  if (unsettled && performance.now() - pointedAt >= SETTLE_MS) announce();
});
