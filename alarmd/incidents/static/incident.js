// What the card and the procedure show of an incident, and sending an operator's step for all of it.

import { post } from "./api.js";
import { $, clockTime, el, rebuild, setAttribute, setText } from "./dom.js";
import { find, foldedQueue, rowOf, spot, wantsCallback } from "./fold.js";
import { caughtUp } from "./live.js";

const isSounding = (alarm) => alarm.state === "unacknowledged";
// The rows shown. Any alarm that is sounding has one besides.
const ROWS = 200;

// The list stands still while the pointer is over it, so that a tick lands on the room that was meant.
let pointedAt = -Infinity;
const SETTLE_MS = 1500;
$("presses").addEventListener("pointermove", () => {
  pointedAt = performance.now();
});

export function showIncident(alarm) {
  const { members } = alarm;
  $("card").classList.toggle("incident", Boolean(members));
  $("presses").hidden = !members;
  $("incident-warning").hidden = !(members && alarm.widespread && !alarm.callbacksHeld && alarm.state !== "cleared");
  const parent = !members && rowOf(alarm.id);
  $("incident-back").hidden = !parent?.members;
  if (parent?.members) setText($("incident-back-text"), `One of ${parent.members.length} alarms in an incident.`);
  if (!members) return;

  const numbered = members.map((member, n) => ({ member, number: n + 1 }));
  const shown = numbered.filter(({ member }, n) => n >= members.length - ROWS || isSounding(member));
  const rows = shown.map(({ member, number }) => ({
    id: member.id,
    number,
    place: spot(member, alarm),
    time: clockTime(member.last_at),
    more: [member.title !== alarm.first.title && member.title, member.count > 1 && `×${member.count}`]
      .filter(Boolean)
      .join(" "),
    sounding: isSounding(member),
    checked: member.in_incident.checked,
  }));
  // Newest first. A room that was pressed again goes back to the top.
  const last = new Map(members.map(({ id, last_at }) => [id, Date.parse(last_at)]));
  rows.sort((a, b) => last.get(b.id) - last.get(a.id) || b.number - a.number);
  if (performance.now() - pointedAt < SETTLE_MS) {
    const drawn = [...$("presses").children].map((row) => row.dataset.member);
    const position = ({ id }) => (drawn.includes(id) ? drawn.indexOf(id) : drawn.length);
    rows.sort((a, b) => position(a) - position(b));
  }
  rebuild($("presses"), rows, () => rows.map(pressRow));
}

function pressRow({ id, number, place, time, more, sounding, checked }) {
  const tick = el("input", { type: "checkbox", "data-room": id, "data-id": `room-${id}`, class: "operates" });
  setAttribute(tick, "aria-label", `${place} checked`);
  tick.title = "An officer has checked this room";
  tick.checked = checked;
  return el(
    "li",
    { class: sounding ? "sounding" : checked && "checked", "data-member": id },
    el("b", {}, number),
    el("button", { type: "button", "data-member": id, "data-id": id }, place, more && el("i", {}, ` ${more}`)),
    el("time", {}, sounding && el("span", { class: "unseen" }, "New at "), time),
    tick,
  );
}

export const INCIDENT_PANELS = {
  callbacks(incident) {
    const due = incident.members.filter((alarm) => wantsCallback(alarm) && alarm.callback.status === "due");
    $("hold-callbacks").hidden = incident.callbacksHeld;
    // With two alarms the callbacks are worth making, so holding them is not what Enter does.
    $("hold-callbacks").classList.toggle("primary", incident.widespread);
    const advice = incident.callbacksHeld
      ? "No phone here is rung until a unit is on scene. Then the officers check the rooms."
      : "A ringing phone may give away someone who is hiding.";
    setText($("callbacks-advice"), advice);
    const rooms = due.slice(0, 6).map((alarm) => [alarm.id, spot(alarm, incident)]);
    rebuild($("callback-rooms"), rooms, () =>
      rooms.map(([id, place], n) =>
        el("button", { type: "button", "data-member": id, "data-key": n + 1 }, el("kbd", {}, n + 1), place),
      ),
    );
  },

  join(alarm) {
    const others = foldedQueue().filter(
      (each) => each.category === "emergency" && !each.unverified && each !== rowOf(alarm.id),
    );
    const choices = others.slice(0, 9).map((each) => [each.first?.id ?? each.id, `${each.title}: ${each.location}`]);
    rebuild($("join-choices"), choices, () => [
      !choices.length && el("p", { class: "hint" }, "No other emergency is open."),
      ...choices.map(([id, name], n) =>
        el("button", { name: "alarm", value: id, "data-key": n + 1 }, el("kbd", {}, n + 1), name),
      ),
    ]);
  },
};

export function showUnchecked({ members, ...incident }) {
  const rooms = members?.filter((alarm) => !alarm.in_incident.checked).map((alarm) => spot(alarm, incident)) ?? [];
  const which =
    rooms.length === members?.length ? "No room has been ticked off as checked." : `Not checked: ${rooms.join("; ")}.`;
  $("unchecked").hidden = !rooms.length;
  setText($("unchecked"), which);
}

// An acknowledgment names what was on the screen, so a press that came after it goes on sounding.
export async function actOnIncident({ id, members }, action, body) {
  const counts = Object.fromEntries(members.filter(isSounding).map((alarm) => [alarm.id, alarm.count]));
  const seen = Object.keys(counts).slice(-2000);
  const fields =
    action === "acknowledge"
      ? { alarms: seen, counts: Object.fromEntries(seen.map((each) => [each, counts[each]])) }
      : body;
  // While the database is down, each node knows only of the alarms that reached it.
  const nodes = [...new Set(members.filter((alarm) => !alarm.recorded).map((alarm) => alarm.node))];
  const send = (node) => post(`/api/v1/incidents/${id}/${action}`, fields, node);
  const replies = await Promise.allSettled(nodes.length ? nodes.map(send) : [send()]);
  const reply = replies.find(({ value }) => value)?.value;
  if (!reply) throw replies[0].reason;
  const state = reply.alarms.length ? reply.state : null;
  await Promise.all(Object.entries(reply.revisions).map(([each, revision]) => caughtUp({ id: each, revision, state })));
  foldedQueue();
  return find(id) ?? reply;
}
