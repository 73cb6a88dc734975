// The keyboard. Letters only move about; nothing is recorded without Enter, or a number for a choice.

import { $, isTyping } from "./dom.js";
import { foldedQueue, rowOf } from "./fold.js";
import { backToNextStep, hand, openAlarm } from "./hand.js";
import { foldOutage } from "./outage.js";
import { firstControl } from "./procedure.js";

// Keys pressed while a step is being sent. They are replayed, so that a slow network changes nothing.
let ahead = [];

function move(by) {
  const alarms = foldOutage(foldedQueue(), hand.alarm?.id);
  const next = alarms[alarms.findIndex(({ id }) => id === rowOf(hand.alarm?.id)?.id) + by];
  if (next) openAlarm(next.id, { focus: false });
}

function doNextStep() {
  const control = firstControl(hand.step);
  if (control?.matches(".primary")) control.click();
  else control?.focus();
}

function shortcut(key) {
  if (key.length !== 1 || !$("letter-keys").checked) return false;
  const visible = (node) => node.checkVisibility({ visibilityProperty: true });
  const find = (attribute) => [...document.querySelectorAll(`[${attribute}="${CSS.escape(key.toLowerCase())}"]`)].find(visible);
  const [pressed, focused] = [find("data-key"), find("data-focus-key")];
  if (pressed?.type === "checkbox") pressed.focus();
  pressed?.click();
  focused?.focus();
  return Boolean(pressed || focused);
}

function replay(key) {
  const target = document.activeElement;
  if (key === "Enter") target.matches("input") ? target.form.requestSubmit() : target.matches("button, a") ? target.click() : doNextStep();
  else if (!isTyping()) shortcut(key);
  else target.value = key === "Backspace" ? target.value.slice(0, -1) : target.value + key;
}

hand.addEventListener("sent", ({ detail: goesOn }) => {
  // Keys pressed before a press was on the screen must not silence it.
  if (!goesOn || hand.step === "acknowledge") ahead = [];
  while (ahead.length && !hand.sending) replay(ahead.shift());
});

// True if the key was used, and the browser should do nothing more with it.
function press({ key, target, repeat }) {
  // A key held down must not run through the steps.
  if (repeat && (key === "Enter" || (key.length === 1 && !isTyping()))) return true;
  if (hand.sending && !target.closest("#note-form") && (key.length === 1 || key === "Enter" || key === "Backspace")) {
    return ahead.push(key);
  }
  if (key === "Escape") {
    backToNextStep();
    return true;
  }
  const arrow = { ArrowDown: 1, ArrowUp: -1 }[key];
  if (arrow && (isTyping() ? target.name === "units" : !target.matches("#timeline, .facts, #unit-list"))) {
    move(arrow);
    return true;
  }
  if (isTyping()) return false;
  if (hand.displaced) return key.length === 1 || key === "Enter";
  if (key !== "Enter") return shortcut(key);
  if (!hand.step || target.matches("button, a, input")) return false;
  doNextStep();
  return true;
}

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
  if (press(event)) event.preventDefault();
});

$("letter-keys").checked = localStorage.letterKeys !== "off";
$("letter-keys").onchange = (event) => { localStorage.letterKeys = event.target.checked ? "on" : "off"; };
