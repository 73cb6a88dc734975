// What the desk's buttons and forms do.

import "./shell.js";
import "./keys.js";
import "./officer.js";
import { post } from "./api.js";
import { $, openDialog, setText } from "./dom.js";
import { hasText, read } from "./forms.js";
import { act, addNote, backToNextStep, hand, isSurprised, openAlarm, openStep } from "./hand.js";
import { actOnIncident } from "./incident.js";
import { announce, caughtUp, queue } from "./live.js";
import { panel } from "./procedure.js";
import { quietAndUnseen } from "./queue.js";

$("desk").addEventListener("submit", (event) => {
  const form = event.target;
  event.preventDefault();
  if (form === $("enter-form")) return enterAlarm(form);
  if (form === $("note-form")) return addNote();
  if (!form.dataset.action) return;
  if (isSurprised() && !hasText(form)) return;
  // Enter in a text field would otherwise press the first of the choices.
  if (event.submitter?.name && document.activeElement.matches("input") && document.activeElement.form === form) return form.focus();
  const body = read(form, event.submitter);
  act(body.prompt ? "answer-prompt" : form.dataset.action, body, form);
});

async function enterAlarm(form) {
  const button = form.querySelector(".primary");
  const { type, location, note, confidential, ...caller } = read(form);
  const complainant = { ...caller, confidential: Boolean(confidential) };
  // With its button disabled, a second Enter cannot make a second call.
  button.disabled = true;
  try {
    const entered = await post("/api/v1/alarms", { type, location, note, complainant });
    await caughtUp(entered);
    form.reset();
    setText(form.querySelector(".error"), "");
    // An operator who closed it while waiting has gone on to something else.
    if ($("enter-dialog").open) {
      $("enter-dialog").close();
      openAlarm(entered.id);
    }
  } catch (error) {
    setText(form.querySelector(".error"), error.message);
  }
  button.disabled = false;
}

// By the data attribute that a button carries.
const BUTTONS = {
  dialog: (id) => openDialog($(id)),
  open: (step) => openStep(step, { notify: { prompt: "" }, priority: { priority: hand.alarm.priority }, shelve: { hours: 8 } }[step]),
  silent: (unit) => act("check-unit", { unit, answered: false }),
  prompt(id) {
    const { notify, ask, cad, member } = hand.alarm.prompts.find((prompt) => prompt.id === id);
    if (member) return openAlarm(id, { single: true });
    if (cad) return openStep("cad_number", { cad });
    panel("answers").querySelectorAll("label").forEach((label, n) => {
      label.hidden = !ask?.[n];
      setText(label.firstChild, ask?.[n] ?? "");
    });
    if (ask) openStep("answers", { prompt: id });
    else if (notify) openStep("notify", { prompt: id, who: notify });
    else act("answer-prompt", { prompt: id });
  },
  async seen() {
    // So that the next Enter goes to the alarm in hand.
    $("seen-all").blur();
    const ids = quietAndUnseen(queue()).map(({ id }) => id);
    while (ids.length) await post("/api/v1/alarms/acknowledge", { alarms: ids.splice(0, 200) }).catch((error) => setText($("action-error"), error.message));
  },
  member: (id) => openAlarm(id, { single: true }),
  back: backToNextStep,
  do: (action) => act(action, {}),
  channel: () => act("channel", { held: !hand.alarm.channel_held }),
  mode: (mode) => act("response", { mode, unit: panel("radio").elements.unit.value || null }, panel("radio")),
  leave: () => post(`/api/v1/incidents/${hand.alarm.incident}/remove`, { alarm: hand.alarm.id }).catch((error) => setText($("action-error"), error.message)),
  later: (prompt) => act("answer-prompt", { prompt }),
  copy(id) {
    // The clipboard API needs HTTPS, which a center's own network may not have.
    getSelection().selectAllChildren($(id));
    document.execCommand("copy");
  },
  contact(name) {
    panel("notify").elements.who.value = name;
    panel("notify").elements.eta_minutes.focus();
  },
  credit: () => act("credit-test", {}),
  dial: () => act("dial", { desk: $("desk-phone").value }),
  skip(step) {
    setText($("skip-label"), `Why is “${hand.alarm.steps.find(({ id }) => id.startsWith(step)).name}” being skipped?`);
    openStep("skip", { step });
  },
  release(unit) {
    setText($("release-label"), `Unit ${unit}: the reason, if it is being called off`);
    openStep("release", { unit });
  },
  unit(unit) {
    const field = panel("dispatch").elements.units;
    field.value = `${[...read(field.form).units, unit].join(", ")}, `;
    field.focus();
  },
};

$("desk").addEventListener("click", (event) => {
  const row = event.target.closest(".alarm");
  if (row) {
    event.preventDefault();
    return openAlarm(row.dataset.id);
  }
  if (event.target.dataset.room) return tickRoom(event.target);
  const button = event.target.closest("button");
  for (const [name, value] of Object.entries(button?.dataset ?? {})) BUTTONS[name]?.(value);
});

// Rooms are ticked as fast as officers report them, so a tick does not wait for the one before.
function tickRoom(box) {
  box.blur();
  actOnIncident(hand.alarm, "check-room", { alarm: box.dataset.room, checked: box.checked }).catch((error) => {
    box.checked = !box.checked;
    setText($("action-error"), error.message);
  });
}

panel("notify").elements.who.addEventListener("input", announce);

// The link does the dialling. This only puts it on the record.
if ($("dial").dataset.link) $("dial").onclick = () => void post(`/api/v1/alarms/${hand.alarm.id}/dial`).catch(() => {});

// The desk phone belongs to the position, not to the operator or the alarm.
const deskPhone = $("desk-phone");
if (deskPhone) {
  if ([...deskPhone.options].some(({ value }) => value === localStorage.deskPhone)) deskPhone.value = localStorage.deskPhone;
  const keep = () => [...deskPhone.options].forEach((option) => { option.defaultSelected = option.selected; });
  deskPhone.onchange = () => { localStorage.deskPhone = deskPhone.value; keep(); };
  keep();
}

addEventListener("open-alarm", (event) => {
  event.preventDefault();
  document.querySelector("dialog[open]")?.close();
  openAlarm(event.detail);
});
