// What the desk's buttons and forms do.

import "./shell.js";
import "./keys.js";
import { post } from "./api.js";
import { $, openDialog, setText } from "./dom.js";
import { hasText, read } from "./forms.js";
import { act, addNote, hand, isSurprised, openAlarm, openStep } from "./hand.js";
import { caughtUp } from "./live.js";
import { panel } from "./procedure.js";

$("desk").addEventListener("submit", (event) => {
  const form = event.target;
  event.preventDefault();
  if (form === $("enter-form")) return enterAlarm(form);
  if (form === $("note-form")) return addNote();
  if (isSurprised() && !hasText(form)) return;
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
    $("enter-dialog").close();
    openAlarm(entered.id);
  } catch (error) {
    setText(form.querySelector(".error"), error.message);
  }
  button.disabled = false;
}

// By the data attribute that a button carries.
const BUTTONS = {
  dialog: (id) => openDialog($(id)),
  open: (step) => openStep(step, { notify: { prompt: "" }, priority: { priority: hand.alarm.priority } }[step]),
  silent: (unit) => act("check-unit", { unit, answered: false }),
  prompt(id) {
    const { notify } = hand.alarm.prompts.find((prompt) => prompt.id === id);
    if (notify) openStep("notify", { prompt: id, who: notify });
    else act("answer-prompt", { prompt: id });
  },
  skip(step) {
    setText($("skip-label"), `Why is “${hand.alarm.steps.find(({ id }) => id === step).name}” being skipped?`);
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
  const button = event.target.closest("button");
  for (const [name, value] of Object.entries(button?.dataset ?? {})) BUTTONS[name]?.(value);
});

addEventListener("open-alarm", (event) => {
  event.preventDefault();
  document.querySelector("dialog[open]")?.close();
  openAlarm(event.detail);
});
