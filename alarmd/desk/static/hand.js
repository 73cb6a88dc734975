// What the operator has in hand: which alarm, and which of its steps. Updates redraw it without disturbing them.

import { post } from "./api.js";
import { showCard } from "./card.js";
import { $, isTyping, setAttribute, setText } from "./dom.js";
import { find, foldedQueue, rowOf } from "./fold.js";
import { forgetDraft, hasText, swapDraft } from "./forms.js";
import { actOnIncident } from "./incident.js";
import { announce, caughtUp, isOrphan, live, silenceOrphan } from "./live.js";
import { firstControl, panel, showProcedure } from "./procedure.js";
import { scrollTo, showQueue, showUnits } from "./queue.js";

// A click or key this soon after someone else's change was meant for what was there before.
const SURPRISE_MS = 400;
const ONE_ALARM = ["spoke", "nature", "car", "callback", "cancel", "locate"];

export const hand = Object.assign(new EventTarget(), {
  alarm: null,
  // The panel that is showing.
  step: null,
  // One of the operator's own steps is on its way to the server.
  sending: false,
  // Someone else took away the field that the operator was in. What they type next was meant for it.
  displaced: false,
});

let chosen = null; // A panel that the operator picked, in place of the next step's.
let wanted = location.hash.slice(1); // An alarm to open as soon as it is known.
let listed = new Set();
let singled = null; // One alarm of an incident that the operator has opened by itself.
let surprisedAt = -Infinity;

export const isSurprised = () => performance.now() - surprisedAt < SURPRISE_MS;
export const isSettled = ({ category, state, next_step }) => category === "trouble" && next_step !== "call_list" && (state === "acknowledged" || state === "shelved");
const hasTyped = () => isIn($("note-form")) || [$("note-form"), panel(hand.step)].some((form) => form && hasText(form));
const isIn = (form) => Boolean(form) && isTyping() && form.contains(document.activeElement);

function surprise() {
  surprisedAt = performance.now();
  setTimeout(announce, SURPRISE_MS + 10);
}

function select(alarm) {
  if (alarm?.id !== hand.alarm?.id && !alarm?.members?.some(({ id }) => id === hand.alarm?.id)) {
    swapDraft(hand.alarm?.id, alarm?.id);
    setText($("action-error"), "");
    if ($("procedure").contains(document.activeElement)) document.activeElement.blur();
  }
  hand.alarm = alarm;
  chosen = hand.step = null;
}

function follow(alarms) {
  if (find(wanted)) {
    select(wanted === singled ? find(wanted) : rowOf(wanted));
    wanted = "";
  }
  const { alarm } = hand;
  // An alarm in hand that joins an incident gives way to it, but not while the operator is typing or on its call.
  const busy = alarm && (hand.sending || hasTyped() || (alarm.call && ONE_ALARM.includes(hand.step)));
  const carriesOn = alarm?.id === singled || busy;
  const current = carriesOn ? find(alarm?.id) : rowOf(alarm?.id);
  if (current?.members && ONE_ALARM.includes(chosen)) chosen = null;
  // The steps of one call must not turn into an incident's under the operator's finger.
  if (current && current.id !== alarm.id && !hasTyped()) surprise();
  if (current) hand.alarm = current;
  // It was cleared while the link was down.
  else if (alarm && alarm.state !== "cleared") hand.alarm = { ...alarm, state: "cleared", next_step: null, prompts: [] };
  // A new emergency opens by itself, unless the operator is on another one or has typed something.
  const outranked = alarm?.category === "trouble" && alarms.some(({ id, category }) => category === "emergency" && !listed.has(id));
  if (!alarm || ((!current || outranked) && !hasTyped() && !hand.sending)) {
    if (alarm && alarms.length) surprise();
    select(alarms.find(({ category, state }) => category === "emergency" || state === "unacknowledged") ?? alarms.find((each) => !isSettled(each)) ?? null);
  }
  listed = new Set(alarms.map(({ id }) => id));
}

function draw({ mine = false } = {}) {
  const alarms = foldedQueue();
  const [before, inField] = [hand.step, isIn(panel(hand.step))];
  follow(alarms);
  const { alarm, step } = hand;
  // What the operator is filling in or sending stays, whatever happens to the alarm meanwhile.
  const stays = step && !mine && (hand.sending || hasText(panel(step)) || (inField && alarm.next_step === "acknowledge"));
  const open = alarm?.state !== "cleared";
  hand.step = alarm && (stays ? step : open ? (chosen ?? alarm.next_step) : "cleared");
  if (step && hand.step !== step && !mine) surprise();
  if (mine || !alarm) hand.displaced = false;
  else if (inField && (hand.step !== before || !step)) hand.displaced = true;
  $("displaced").hidden = !hand.displaced;
  setAttribute($("panels"), "aria-busy", (hand.sending || isSurprised()) && "true");
  showQueue(alarms, rowOf(alarm?.id)?.id);
  showUnits(alarms);
  showCard(alarm);
  showProcedure(alarm, hand.step);
  hand.dispatchEvent(new Event("drawn"));
}

function focusStep() {
  if (hand.step) firstControl(hand.step)?.focus();
}

export function openStep(name, values = {}) {
  chosen = name;
  setText($("action-error"), "");
  for (const [field, value] of Object.entries(values)) panel(name).elements[field].value = value;
  surprisedAt = -Infinity;
  draw({ mine: true });
  focusStep();
}

export function openAlarm(id, { focus = true, single = false } = {}) {
  wanted = id;
  singled = single ? id : null;
  document.activeElement.blur();
  surprisedAt = -Infinity;
  draw({ mine: true });
  scrollTo(rowOf(id)?.id);
  if (focus && rowOf(hand.alarm?.id) === rowOf(id)) focusStep();
}

export function backToNextStep() {
  document.activeElement.blur();
  singled = null;
  select(hand.alarm?.state === "cleared" ? null : (rowOf(hand.alarm?.id) ?? null));
  draw({ mine: true });
}

const isInHand = ({ id }) => hand.alarm?.id === id || Boolean(hand.alarm?.members?.some((member) => member.id === id));

export function putDown() {
  select(null);
  draw({ mine: true });
}

function showError(alarm, error) {
  setText($("action-error"), `${alarm.id === hand.alarm?.id ? "" : `${alarm.location}: `}${error.message}`);
}

// Does a step, then moves on to the next. The "sent" event says whether the same call is still in hand.
export async function act(action, body, form) {
  if (hand.sending) return;
  const { alarm } = hand;
  const orphans = action === "acknowledge" ? (alarm.members ?? [alarm]).filter(isOrphan) : [];
  orphans.forEach(silenceOrphan);
  if (orphans.length === (alarm.members?.length ?? 1)) return;
  const chosenThen = chosen;
  hand.sending = true;
  hand.displaced = false;
  setText($("action-error"), "");
  draw();
  const sent = alarm.members ? actOnIncident(alarm, action, body) : post(`/api/v1/alarms/${alarm.id}/${action}`, body);
  const after = await sent.catch((error) => {
    showError(alarm, error);
    // Someone else silenced it a moment sooner. The next step is the same either way.
    if (action === "acknowledge" && error.status === 409) return { ...alarm, revision: alarm.revision + 1 };
  });
  if (after && !alarm.members) await caughtUp(after.revisions ? { id: alarm.id, revision: after.revisions[alarm.id] } : after);
  hand.sending = false;
  const here = isInHand(alarm);
  if (after && form) here ? form.reset() : forgetDraft(alarm.id, form);
  // A panel that was picked meanwhile is where the operator now is.
  if (after && here && chosen === chosenThen && !form?.dataset.staysAfter?.split(" ").includes(body.outcome)) chosen = null;
  draw({ mine: Boolean(after) && here });
  const goesOn = Boolean(after) && isInHand(alarm);
  if (goesOn && !document.activeElement.closest("#note-form, dialog")) focusStep();
  hand.dispatchEvent(new CustomEvent("sent", { detail: goesOn }));
}

// The field empties at once, for the next note. The text comes back if it could not be stored.
export async function addNote() {
  const { alarm } = hand;
  const field = $("note-form").elements.text;
  const text = field.value;
  field.value = "";
  await (alarm.members ? actOnIncident(alarm, "note", { text }) : post(`/api/v1/alarms/${alarm.id}/note`, { text })).catch((error) => {
    showError(alarm, error);
    const inHand = hand.alarm?.id;
    swapDraft(inHand, alarm.id);
    field.value = `${text} ${field.value}`.trim();
    swapDraft(alarm.id, inHand);
  });
}

live.addEventListener("alarm", ({ detail }) => {
  if (detail.id === hand.alarm?.id) hand.alarm = detail;
});
live.addEventListener("change", () => draw());
history.replaceState(null, "", "/");
