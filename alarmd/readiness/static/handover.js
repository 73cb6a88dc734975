// The handover. It is offered at a change of operator, and never stands between an operator and an alarm.

import { get, post } from "./api.js";
import { $, dayAndTime, el, openDialog, rebuild, setText } from "./dom.js";
import { hand } from "./hand.js";
import { announce, live, queue } from "./live.js";
import * as sound from "./sound.js";

const LISTED = 50;
const SOUND = { heard: "sound heard", not_heard: "sound NOT heard", not_checked: "sound not checked" };
const [dialog, form] = [$("handover-dialog"), $("handover-form")];

let operator = null;
let shown = [];
// The alarms that were already sounding when the dialog opened.
let known = new Set();

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const sounding = () =>
  queue()
    .filter(({ state, category, loud }) => state === "unacknowledged" && (category === "emergency" || loud))
    .map(({ id, count }) => `${id} ${count}`);

export function leftBy({ open_calls, shelved, sound }) {
  return `${counted(open_calls, "open call")}, ${shelved} shelved, ${SOUND[sound]}`;
}

export function noteLine({ at, by, relieved, note }, ...more) {
  const who = [relieved ? `${by} relieved ${relieved}` : by, dayAndTime(at), ...more].join(" · ");
  return el("li", {}, note && el("p", { class: "left-note" }, note), el("p", { class: "hint" }, who));
}

function list(node, alarms, about) {
  const lines = alarms.slice(0, LISTED).map((alarm) => [alarm.location, ` · ${alarm.title} · ${about(alarm)}`]);
  rebuild(node, [lines, alarms.length], () => [
    ...lines.map(([place, rest]) => el("li", {}, el("b", {}, place), rest)),
    alarms.length > LISTED && el("li", {}, `And ${alarms.length - LISTED} more`),
    !alarms.length && el("li", { class: "hint" }, "None"),
  ]);
  return alarms.slice(0, LISTED).map(({ id }) => id);
}

function draw() {
  const calls = queue().filter(({ category }) => category === "emergency");
  const shelved = queue().filter(({ shelf }) => shelf);
  shown = [
    ...list($("handover-calls"), calls, ({ handler }) => (handler ? `with ${handler}` : "not acknowledged")),
    ...list($("handover-shelved"), shelved, ({ shelf }) => `${shelf.reason}, until ${dayAndTime(shelf.until)}`),
  ];
}

async function open() {
  const { relieved } = localStorage;
  setText($("handover-title"), relieved ? `Handover from ${relieved}` : "Handover to the next shift");
  known = new Set(sounding());
  draw();
  openDialog(dialog);
  const { handovers } = await get("/api/v1/shift").catch(() => ({}));
  const notes = handovers?.filter(({ note }) => note).map((each) => noteLine(each));
  const none = el("li", { class: "hint" }, notes ? "None" : "They cannot be read just now.");
  $("handover-notes").replaceChildren(...(notes?.length ? notes : [none]));
}

function reset() {
  form.reset();
  for (const choice of form.elements.sound) choice.disabled = true;
  setText(form.querySelector(".error"), "");
}

// The browser remembers its last operator, so a change made on another page, or by signing out, counts too.
function noticeOperator() {
  if (!live.user?.operates || live.link !== "live" || live.user.name === operator) return;
  operator = live.user.name;
  const before = localStorage.lastOperator;
  localStorage.lastOperator = operator;
  if (!before || before === operator) return;
  localStorage.relieved = before;
  reset();
  if (!hand.alarm) open();
}

function giveWay() {
  const inUse = dialog.contains(document.activeElement);
  dialog.close();
  document.activeElement.blur();
  // The keys that come next were meant for the note, and must not acknowledge an alarm unseen.
  hand.displaced ||= inUse && form.elements.note.value !== "";
  announce();
}

function showOffer() {
  $("handover-open").classList.toggle("offered", Boolean(localStorage.relieved));
  setText($("handover-open"), localStorage.relieved ? "Take the handover" : "Handover");
}

live.addEventListener("change", () => {
  noticeOperator();
  showOffer();
  if (!dialog.open) return;
  if (sounding().some((alarm) => !known.has(alarm))) giveWay();
  else draw();
});

$("handover-open").onclick = open;
$("handover-play").onclick = () => {
  sound.test();
  for (const choice of form.elements.sound) choice.disabled = false;
};

form.onsubmit = async (event) => {
  event.preventDefault();
  const button = form.querySelector(".primary");
  button.disabled = true;
  try {
    const { note, sound: heard } = form.elements;
    const body = { relieved: localStorage.relieved, note: note.value, sound: heard.value || "not_checked", shown };
    await post("/api/v1/handovers", body);
    localStorage.removeItem("relieved");
    reset();
    showOffer();
    if (dialog.open) {
      dialog.close();
      document.activeElement.blur();
    }
    dispatchEvent(new Event("handed-over"));
  } catch (error) {
    setText(form.querySelector(".error"), error.message);
  }
  button.disabled = false;
};
