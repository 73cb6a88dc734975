// The call list: a line on the card, and the panel that logs each try with one key.

import { $, clockTime, el, rebuild, setText } from "./dom.js";
import { hand, openStep } from "./hand.js";
import { followInHand } from "./in-hand.js";
import { announce, live } from "./live.js";
import { panel } from "./procedure.js";

const OUTCOMES = { reached: "Reached", coming: "Coming", no_answer: "No answer", left_message: "Left message" };
const form = panel("call_list");

let people = [];
// Whom the keys log. It moves on only at this operator's own try, so never under their finger.
let current = { alarm: null, name: null, loggingOver: undefined };

const alarmsInHand = () => hand.alarm?.members ?? (hand.alarm ? [hand.alarm] : []);

function lastTry(name) {
  const tries = alarmsInHand().flatMap((alarm) => alarm.tries.filter(({ who }) => who === name));
  return tries.toSorted((a, b) => Date.parse(a.at) - Date.parse(b.at)).at(-1);
}

// The first who has not been tried. After that, round again in the order that they were tried.
function nextToTry() {
  const order = alarmsInHand()[0].tries.map(({ who }) => who);
  const turn = ({ name }) => order.indexOf(name);
  const withNumber = people.filter(({ numbers }) => numbers);
  return (withNumber.length ? withNumber : people).toSorted((a, b) => turn(a) - turn(b))[0]?.name;
}

// It changes with each try, even at one instant and with one outcome.
const triesNow = () => JSON.stringify([lastTry(current.name), hand.alarm.revision]);

function inWords(tried) {
  const eta = tried?.eta_minutes == null ? "" : `, ETA ${tried.eta_minutes} min`;
  return tried ? `${OUTCOMES[tried.outcome]}${eta} ${clockTime(tried.at).slice(0, 5)}` : "";
}

function showLine(list) {
  $("card-call-list").hidden = !list || !(people.length || list.departments.length);
  if (!list) return;
  const names = people.map(({ name }) => name).join(" · ");
  const parts = [list.held && "Held", list.departments.join(", "), names || "nobody is listed"];
  setText($("card-call-list").querySelector("span"), parts.filter(Boolean).join(": "));
}

// The rows have no numerals, which would be taken for their keys.
function row({ name, numbers }) {
  const button = {
    type: "button",
    "data-person": name,
    "data-id": name,
    "aria-pressed": String(name === current.name),
  };
  return el(
    "li",
    {},
    el(
      "button",
      button,
      el("b", {}, name),
      el("span", { class: "tried" }, inWords(lastTry(name))),
      numbers !== null && el("span", { class: "numbers" }, numbers || "No number is known"),
    ),
  );
}

function showPanel(list, failed) {
  const moved = current.loggingOver !== undefined && current.loggingOver !== triesNow();
  if (current.alarm !== hand.alarm.id || moved || (list && !people.some(({ name }) => name === current.name))) {
    current = { alarm: hand.alarm.id, name: list?.held ? null : nextToTry() };
  }
  const none = Boolean(list) && !people.length;
  const waiting = !list && (failed ? "The list could not be loaded. Trying again." : "Loading the list.");
  const warning = waiting || (none ? "This place has no call list." : list.held);
  setText($("call-list-owner"), list?.departments.join(", ") ?? "");
  setText($("call-list-warning"), warning);
  $("call-list-warning").hidden = !warning;
  $("call-list-log").hidden = Boolean(warning);
  $("call-list-held").hidden = !list?.held;
  $("call-list-none").hidden = !none;
  form.elements.who.value = current.name ?? "";
  rebuild($("call-list-people"), [people, current.name, people.map(({ name }) => lastTry(name))], () => {
    queueMicrotask(() => form.querySelector("[aria-pressed=true]")?.scrollIntoView({ block: "nearest" }));
    return people.map(row);
  });
}

function show(list, failed) {
  people = list?.people ?? [];
  showLine(list);
  if (hand.step === "call_list") showPanel(list, failed);
  else current = { alarm: null };
}

// Any held callback may hold this list, so the numbers go from the screen the moment that one begins.
function holds() {
  const barred = [...live.alarms.values()].filter(({ callback }) => callback.waiting || callback.rule === "never");
  const opened = alarmsInHand().map((alarm) => alarm.call_list_opened_at);
  return [barred.map(({ id, last_at }) => id + last_at), opened];
}

function pick(name) {
  current = { alarm: hand.alarm.id, name };
  announce();
  form.focus();
}

form.addEventListener("submit", ({ submitter }) => {
  if (submitter && !document.activeElement.matches("input")) current.loggingOver = triesNow();
});
form.addEventListener("click", ({ target }) => {
  const person = target.closest("[data-person]")?.dataset.person;
  if (person) pick(person);
});
$("call-list-next").addEventListener("click", () => {
  pick(people[(people.findIndex(({ name }) => name === current.name) + 1) % people.length].name);
});
panel("open_call_list").addEventListener("submit", () => {
  hand.addEventListener("sent", ({ detail: goesOn }) => goesOn && openStep("call_list"), { once: true });
});
followInHand("call-list", show, holds);
