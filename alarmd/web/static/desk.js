// The desk: which alarm and step are in hand, and what the keys and buttons do.

import { post } from "./api.js";
import { showCard } from "./card.js";
import { $, isTyping, openDialog, setText } from "./dom.js";
import { hasText, read, swapDraft } from "./forms.js";
import { live, queue } from "./live.js";
import { panel, showProcedure } from "./procedure.js";
import { scrollTo, showQueue, showUnits } from "./queue.js";

// A click or key this soon after someone else's change was meant for what was there before.
const SURPRISE_MS = 400;

let alarm = null;
let wanted = location.hash.slice(1);
let chosen = null; // A panel that the operator picked, in place of the next step's.
let shown = null;
let surprisedAt = -Infinity;
let sending = false;
// After the operator's own action: the alarm as it was, until the news of the change arrives.
let awaiting = null;

function select(next) {
  if (next?.id !== alarm?.id) {
    swapDraft(alarm?.id, next?.id);
    setText($("action-error"), "");
    chosen = shown = awaiting = null;
  }
  alarm = next;
}

const isBusy = () => [$("note-form"), panel(shown)].some((form) => form && hasText(form));

function follow(alarms) {
  if (live.alarms.has(wanted)) select(live.alarms.get(wanted));
  if (live.link === "live" && live.alarms.has(wanted)) wanted = "";
  const current = live.alarms.get(alarm?.id);
  if (current) alarm = current;
  else if (alarm) alarm = { ...alarm, state: "cleared", next_step: null, prompts: [] };
  // An emergency opens by itself unless the operator is on another one, or has typed something.
  const outranked = alarm?.category === "trouble" && alarms.some((a) => a.category === "emergency" && !listed.has(a.id));
  if (!alarm || ((!current || outranked) && !isBusy())) {
    if (alarm) surprisedAt = performance.now();
    select(alarms[0] ?? null);
  }
  listed = new Set(alarms.map(({ id }) => id));
}
let listed = new Set();

function draw({ focus = false } = {}) {
  const alarms = queue();
  follow(alarms);
  const mine = awaiting && awaiting !== alarm;
  if (mine && !sending) [awaiting, focus] = [null, focus || !isTyping() || !hasText(document.activeElement.form)];
  // What the operator is filling in stays, whatever happens to the alarm meanwhile.
  if (shown && !awaiting && !focus && hasText(panel(shown))) chosen = shown;
  const name = !alarm ? null : awaiting && shown ? shown : (chosen ?? alarm.next_step ?? "cleared");
  if (shown && name !== shown && !focus) surprisedAt = performance.now();
  shown = name;
  showQueue(alarms, alarm?.id);
  showUnits(alarms);
  showCard(alarm);
  showProcedure(alarm, shown);
  if (focus && shown && !document.querySelector("dialog[open]")) firstControl()?.focus();
}

function firstControl() {
  const visible = (selector) => [...panel(shown).querySelectorAll(selector)].find((node) => node.checkVisibility());
  return visible(shown === "update_units" ? ".primary" : "input, select, .primary") ?? visible("button");
}

function open(name, values = {}) {
  chosen = name;
  awaiting = null;
  setText($("action-error"), "");
  for (const [field, value] of Object.entries(values)) panel(name).elements[field].value = value;
  draw({ focus: true });
}

function openAlarm(id, { focus = true } = {}) {
  if (!live.alarms.has(id)) return;
  select(live.alarms.get(id));
  chosen = shown = null;
  if (!focus) document.activeElement.blur();
  draw({ focus });
  scrollTo(id);
}

async function act(action, body, form) {
  if (sending) return;
  const before = alarm;
  const advances = form !== $("note-form");
  sending = true;
  if (advances) awaiting = before;
  setText($("action-error"), "");
  const typed = body.text;
  try {
    await post(`/api/v1/alarms/${before.id}/${action}`, body);
    if (alarm?.id !== before.id) return forget(before.id, form);
    // Keys typed since Enter are the start of the next note.
    if (!advances) form.elements.text.value = form.elements.text.value.replace(typed, "").trimStart();
    else [chosen] = [null, form?.reset()];
  } catch (error) {
    const elsewhere = alarm?.id === before.id ? "" : `${before.location}: `;
    setText($("action-error"), elsewhere + error.message);
    awaiting = null;
  } finally {
    sending = false;
    draw();
  }
}

// The operator moved on before the reply came. What was sent must not wait in that alarm's draft.
function forget(id, form) {
  swapDraft(alarm?.id, id);
  form?.reset();
  swapDraft(id, alarm?.id);
}

const isSurprised = () => performance.now() - surprisedAt < SURPRISE_MS;

$("desk").addEventListener("submit", (event) => {
  const form = event.target;
  event.preventDefault();
  if (form === $("enter-form")) return enterAlarm(form);
  if (isSurprised() && !hasText(form)) return;
  const body = read(form, event.submitter);
  act(body.prompt ? "answer-prompt" : form.dataset.action, body, form);
});

async function enterAlarm(form) {
  if (sending) return;
  sending = true;
  const { type, location, note, confidential, ...caller } = read(form);
  try {
    const complainant = { ...caller, confidential: Boolean(confidential) };
    const entered = await post("/api/v1/alarms", { type, location, note, complainant });
    form.reset();
    setText(form.querySelector(".error"), "");
    $("enter-dialog").close();
    document.activeElement.blur();
    wanted = entered.id;
    draw({ focus: live.alarms.has(wanted) });
  } catch (error) {
    setText(form.querySelector(".error"), error.message);
  } finally {
    sending = false;
  }
}

$("desk").addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (!button) return;
  const data = button.dataset;
  if (button.matches(".alarm")) openAlarm(data.id);
  else if (data.dialog) openDialog($(data.dialog));
  else if (data.open) open(data.open, { notify: { prompt: "" }, priority: { priority: alarm.priority } }[data.open]);
  else if (data.silent) act("check-unit", { unit: data.silent, answered: false });
  else if (data.prompt) answer(alarm.prompts.find(({ id }) => id === data.prompt));
  else if (data.skip) {
    setText($("skip-label"), `Why is “${alarm.steps.find(({ id }) => id === data.skip).name}” being skipped?`);
    open("skip", { step: data.skip });
  } else if (data.release) {
    setText($("release-label"), `Unit ${data.release}: reason, if it is being called off`);
    open("release", { unit: data.release });
  } else if (data.unit) {
    const field = panel("dispatch").elements.units;
    field.value = [...read(field.form).units, data.unit].join(", ") + ", ";
    field.focus();
  }
});

function answer(prompt) {
  if (prompt.notify) open("notify", { prompt: prompt.id, who: prompt.notify });
  else act("answer-prompt", { prompt: prompt.id });
}

function move(by) {
  const alarms = queue();
  const next = alarms[alarms.findIndex(({ id }) => id === alarm?.id) + by];
  if (next) openAlarm(next.id, { focus: false });
}

function doNextStep() {
  const control = firstControl();
  if (control?.matches(".primary")) control.click();
  else control?.focus();
}

function pressShortcut(key) {
  const find = (attribute) =>
    [...document.querySelectorAll(`[${attribute}="${CSS.escape(key)}"]`)].find((node) => node.checkVisibility({ visibilityProperty: true }));
  const [target, focusOnly] = [find("data-key"), key === "n" ? $("note-form").elements.text : find("data-focus-key")];
  if (target?.type === "checkbox") target.focus();
  target?.click();
  focusOnly?.focus();
  return Boolean(target || focusOnly);
}

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
  // A key held down must not run through the steps.
  if (event.key === "Enter" && event.repeat) return event.preventDefault();
  if (event.key === "Escape") {
    document.activeElement.blur();
    if (alarm?.state === "cleared") select(null);
    chosen = shown = awaiting = null;
    return draw();
  }
  const arrow = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const inEmptyField = event.target.matches("#panels input[name=units]") && !event.target.value;
  if (isTyping() && !(arrow && inEmptyField)) return;
  if (arrow && !event.target.matches("#timeline, .facts, #unit-list")) move(arrow);
  else if (event.key === "Enter" && shown && !event.target.matches("button, a, input")) doNextStep();
  else if (event.key.length !== 1 || event.repeat || !$("letter-keys").checked || !pressShortcut(event.key.toLowerCase())) return;
  event.preventDefault();
});

addEventListener("open-alarm", (event) => {
  event.preventDefault();
  document.querySelector("dialog[open]")?.close();
  openAlarm(event.detail);
});

$("letter-keys").checked = localStorage.letterKeys !== "off";
$("letter-keys").onchange = (event) => { localStorage.letterKeys = event.target.checked ? "on" : "off"; };
live.addEventListener("alarm", ({ detail }) => { if (detail.id === alarm?.id) alarm = detail; });
live.addEventListener("change", () => draw());
history.replaceState(null, "", "/");
