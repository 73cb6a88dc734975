// A power cut as one row of the maintenance queue. The server says which alarms it stands for.

import { get, post } from "./api.js";
import { $, clockTime, el, setText } from "./dom.js";
import { announce, live } from "./live.js";

const REFRESH_MS = 5000;
const STORM_MS = 500;

let outage = null;
let folded = new Set();
let troubles = { now: "", asked: "", at: -Infinity, busy: false };
// The alarm in hand, and the others that its acknowledgment covers.
let shown = { id: null, unseen: [] };

const summary = el("span");
const link = el("a", { target: "_blank" }, "See everything affected");
const note = el("p", { id: "outage-note", class: "say", hidden: "" }, summary, " ", link);
$("card-facts").before(note);

// Whatever the server last said, an alarm that has become loud gets its own row at once.
export const isFolded = (id) => folded.has(id) && live.alarms.get(id)?.loud === false && !live.alarms.get(id).shelf;

const isUnseen = ({ state }) => state === "unacknowledged" || state === "returned";

// One of the folded alarms stands for them all, so the row opens a card as any other does.
export function foldOutage(alarms, selected) {
  const members = alarms.filter(({ id }) => isFolded(id));
  const stand = members.find(({ id }) => id === selected) ?? members.find(isUnseen) ?? members[0];
  if (members.length < 2) return alarms;
  const sounding = members.some(({ state }) => state === "unacknowledged");
  const row = {
    ...stand,
    title: `${outage.back_at ? "Power is back" : "Power cut"}: ${members.length} alarms`,
    location: outage.where,
    summary: outage.summary,
    state: sounding ? "unacknowledged" : "acknowledged",
    count: 1,
  };
  const rest = alarms.filter(({ id }) => !isFolded(id));
  // It goes below the loud alarms, the center's own power among them, and above the other quiet ones.
  const place = rest.findLastIndex(({ loud, shelf }) => loud && !shelf) + 1;
  return [...rest.slice(0, place), row, ...rest.slice(place)];
}

// The card says that its alarm is one of many.
export function showOutage(alarms, selected) {
  const maintenance = alarms.filter(({ category }) => category === "trouble");
  troubles.now = maintenance.map(({ id, revision }) => id + revision).join();
  refresh();
  $("queues").classList.toggle(
    "outage",
    maintenance.some(({ id }) => isFolded(id)),
  );
  const members = isFolded(selected) ? maintenance.filter(({ id }) => isFolded(id)) : [];
  shown = { id: selected, unseen: members.filter(isUnseen).map(({ id }) => id) };
  note.hidden = !outage?.devices.some((device) => device.alarms.includes(selected)) && !members.length;
  if (note.hidden) return;
  const covers =
    shown.unseen.length > 1 && shown.unseen.includes(selected)
      ? ` Acknowledging covers all ${shown.unseen.length} alarms.`
      : "";
  setText(summary, `Part of the power cut that began at ${clockTime(outage.since)}. ${outage.summary}.${covers}`);
  link.href = `/outages/${outage.id}`;
}

async function refresh() {
  const age = performance.now() - troubles.at;
  const isDue = troubles.now !== troubles.asked ? age > STORM_MS : folded.size > 0 && age > REFRESH_MS;
  if (!isDue || troubles.busy || live.link !== "live") return;
  troubles = { ...troubles, asked: troubles.now, at: performance.now(), busy: true };
  const page = await get("/api/v1/outages?state=latest").catch(() => null);
  troubles.busy = false;
  if (!page) troubles.asked = "";
  if (!page || !(outage || page.items.length)) return;
  outage = page.items[0] ?? null;
  folded = new Set(outage?.folded);
  announce();
}

// The desk acknowledges the alarm in hand itself. This adds the rest of the row.
$("desk").addEventListener(
  "submit",
  async ({ target }) => {
    // A busy panel has just changed under the operator, and the desk ignores the key.
    if (target.dataset.action !== "acknowledge" || $("panels").hasAttribute("aria-busy")) return;
    const ids = shown.unseen.filter((id) => id !== shown.id);
    while (ids.length) {
      await post("/api/v1/alarms/acknowledge", { alarms: ids.splice(0, 200) }).catch((error) =>
        setText($("action-error"), error.message),
      );
    }
  },
  { capture: true },
);

live.addEventListener("pulse", refresh);
