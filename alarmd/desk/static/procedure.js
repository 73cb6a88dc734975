// The procedure column: the steps, the panel for the step in hand, and the prompts.

import { showContacts } from "./contacts.js";
import { $, clockTime, dayAndTime, el, rebuild, setAttribute, setText } from "./dom.js";
import { INCIDENT_PANELS, showUnchecked } from "./incident.js";
import { live } from "./live.js";
import { units } from "./queue.js";

const STEP_KEYS = { spoke: "s", nature: "s", car: "w", dispatch: "d", callback: "b", callbacks: "b", update_units: "u", arrive: "o", clear: "c", call_list: "l" };
const MARKS = { done: "✓", skipped: "–", not_needed: "–", held: "○", todo: "○" };
const REMARKS = { skipped: "Skipped", not_needed: "Not needed", held: "Held" };

export const panel = (name) => document.querySelector(`[data-panel="${name}"]`);

export function firstControl(name) {
  const visible = (selector) => [...panel(name).querySelectorAll(selector)].find((node) => node.checkVisibility());
  // A choice has no default, so that a habit of pressing Enter cannot record one.
  if (panel(name).querySelector(".choices button[name], #callback-rooms")) return visible(".primary") ?? panel(name);
  return visible(name === "update_units" ? ".primary" : "input, select, .primary") ?? visible("button");
}

export function showProcedure(alarm, name) {
  $("procedure").hidden = !alarm;
  if (!alarm) return;
  $("procedure").classList.toggle("trouble", alarm.category === "trouble");
  $("procedure").classList.toggle("incident", Boolean(alarm.members));
  $("panels").disabled = live.user?.operates === false;
  for (const form of document.querySelectorAll(".panel")) form.hidden = form.dataset.panel !== name;
  for (const button of document.querySelectorAll("[data-skip]")) button.hidden = !alarm.left_undone.includes(button.dataset.skip);
  showSteps(alarm, name);
  showPrompts(alarm);
  PANELS[name]?.(alarm);
}

function showSteps(alarm, name) {
  rebuild($("steps"), [alarm.steps, alarm.next_step, name], () =>
    alarm.steps.map((step) => {
      const key = STEP_KEYS[step.id];
      return el(
        "button",
        {
          class: step.status,
          "data-open": step.id,
          "data-id": step.id,
          "data-key": key,
          "aria-current": step.id === alarm.next_step && "step",
          role: "tab",
          "aria-selected": String(step.id === name),
          disabled: (!alarm.next_step || (!key && step.status === "done")) && "",
        },
        el("span", {}, step.id === alarm.next_step ? "▶" : MARKS[step.status]),
        el("span", {}, step.name),
        el("span", { class: "when" }, step.at ? clockTime(step.at) : REMARKS[step.status]),
        key ? el("kbd", {}, key.toUpperCase()) : el("span"),
      );
    }),
  );
}

function showPrompts(alarm) {
  rebuild($("prompts"), alarm.prompts, () =>
    alarm.prompts.map((prompt, n) => {
      const done = { "data-prompt": prompt.id, "data-id": prompt.id, "data-focus-key": !n && "p", class: "operates" };
      const label = prompt.member ? "Open" : prompt.cad ? "Enter it" : prompt.unit ? "Answered" : prompt.notify || prompt.ask ? "Log it" : "Done";
      return el(
        "li",
        {},
        el("span", {}, prompt.text, prompt.link && el("a", { href: prompt.link, target: "_blank", rel: "noreferrer" }, " Open the console")),
        el("button", done, label, !n && el("kbd", {}, "P")),
        prompt.unit && el("button", { "data-silent": prompt.unit, class: "operates" }, "No answer"),
        prompt.cad && el("button", { "data-later": prompt.id, class: "operates" }, "Later"),
      );
    }),
  );
}

const assigned = (alarm) => alarm.units.filter((unit) => !unit.cleared_at);

const proposals = new Set();

const PANELS = {
  ...INCIDENT_PANELS,

  radio({ channel_held, response, condition, device, members }) {
    setText($("channel"), channel_held ? "Release the channel" : "Hold the channel");
    setText($("response-now"), `Now: ${response[1]}.`);
    $("locate").hidden = Boolean(members || (device && condition !== "officer_help"));
  },

  confirm(alarm) {
    setText(panel("confirm").querySelector("[data-show=doubt]"), alarm.doubt);
  },

  dispatch() {
    // Busy units stay in place, greyed, so that the others do not shift.
    rebuild($("free-units"), units, () =>
      units.map(({ unit, status }) =>
        el("button", { type: "button", "data-unit": unit, "data-id": unit, disabled: status !== "available" && "" }, unit),
      ),
    );
  },

  callback({ callback, complainant }) {
    const waiting = callback.waiting;
    const barred = waiting || callback.rule === "never";
    const dial = $("dial");
    $("dial-row").hidden = !callback.dial;
    const number = callback.dial && (dial.target ? encodeURIComponent(callback.dial) : callback.dial.replaceAll("#", "%23"));
    if (dial.dataset.link) setAttribute(dial, "href", number && dial.dataset.link.replace("{number}", number));
    setText(dial, `Call ${[complainant?.name, callback.extension].filter(Boolean).join(" on ")}`);
    setText($("dial-progress"), callback.progress);
    $("callback-reason").hidden = !barred;
    $("callback-warning").hidden = Boolean(callback.dial);
    const held = callback.rule === "never" ? "Never phone this place." : "Held until an officer is on scene.";
    const byHand = callback.extension ? `Dial by hand: ${callback.extension}` : "There is no number to call.";
    setText($("callback-warning"), barred ? held : byHand);
  },

  notify: () => showContacts(panel("notify").elements.who.value),

  cad_number({ title, priority, location, place, complainant, raised_at, cad_number, detail }) {
    const lines = [
      [title, `priority ${priority}`, `received ${clockTime(raised_at)}`, cad_number && `alarmd ${cad_number}`],
      [!location.includes(place.address) && place.address, location],
      [complainant?.name, complainant?.phone, detail],
    ];
    setText($("cad-text"), lines.map((parts) => parts.filter(Boolean).join(", ")).filter(Boolean).join("\n"));
  },

  unshelve({ shelf }) {
    setText($("shelf"), shelf ? `Until ${dayAndTime(shelf.until)}, by ${shelf.by}: ${shelf.reason}` : "");
  },

  nature({ call }) {
    $("nature-approval").hidden = !(call.nature && "needed" in $("nature-approval").dataset);
  },

  car({ call }) {
    rebuild($("cars"), call.cars, () =>
      Object.entries(call.cars).map(([id, name], n) => {
        const key = "1234567890"[n];
        return el("button", { name: "device", value: id, "data-key": key }, key && el("kbd", {}, key), name);
      }),
    );
  },

  update_units(alarm) {
    const outcome = panel("callback").querySelector(`[value="${alarm.callback.outcome}"]`)?.lastChild.textContent.trim();
    const who = assigned(alarm).map((unit) => unit.unit).join(", ") || "Units";
    const goOn = alarm.callback.outcome === "all_is_well" ? " Continue your response." : "";
    if (alarm.members) return setText($("update-line"), alarm.members.filter(({ callback }) => callback.outcome).map(({ place, callback }) => `${place.inside}: ${callback.outcome.replaceAll("_", " ")}.`).join(" "));
    setText($("update-line"), outcome ? `${who}: on the callback, ${outcome.toLowerCase()}.${goOn}` : "There has been no callback yet.");
  },

  arrive(alarm) {
    $("held-warning").hidden = alarm.callback.status !== "held";
    const first = assigned(alarm).find((unit) => !unit.arrived_at);
    rebuild($("unit-actions"), alarm.units, () => [
      !assigned(alarm).length && el("p", { class: "hint" }, "No unit is on this call."),
      ...assigned(alarm).map((unit, n) => {
        const key = n < 9 && String(n + 1);
        const button = { name: "unit", value: unit.unit, "data-key": key, "data-id": unit.unit, class: unit === first && "primary" };
        const state = unit.arrived_at
          ? el("span", {}, `${unit.unit} on scene since ${clockTime(unit.arrived_at)}`)
          : el("button", button, key && el("kbd", {}, key), `${unit.unit} on scene`);
        const release = el("button", { type: "button", class: "quiet", "data-release": unit.unit }, unit.arrived_at ? "Back in service" : "Call off");
        const silent = el("button", { type: "button", class: "quiet", "data-silent": unit.unit }, "No answer");
        return el("div", { class: "row" }, state, silent, release);
      }),
    ]);
  },

  clear(alarm) {
    // Ticked once, so that the operator can still untick what the CAD reported.
    const proposal = `${alarm.id} ${alarm.proposed_dispositions}`;
    for (const box of proposals.has(proposal) ? [] : $("dispositions").querySelectorAll("input")) box.checked ||= alarm.proposed_dispositions.includes(box.value);
    if (alarm.proposed_dispositions.length) proposals.add(proposal);
    $("dispositions").hidden = alarm.category === "trouble";
    $("credit").hidden = alarm.category === "trouble" || !alarm.device;
    showUnchecked(alarm);
    $("trouble-hint").hidden = alarm.category !== "trouble";
    $("clear-reason").hidden = !alarm.left_undone.length;
    const count = alarm.left_undone.length;
    setText($("clear-reason").firstChild, `Why ${count === 1 ? "a step was" : `${count} steps were`} left`);
    $("clear-reason").lastChild.required = count > 0;
  },
};
