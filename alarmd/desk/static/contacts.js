// The numbers to ring, beside the form that logs a notification.

import { get } from "./api.js";
import { $, el, rebuild } from "./dom.js";
import { announce, live } from "./live.js";

const FRESH_MS = 10000;
const SHOWN = 4;

let contacts = [];
let loaded = { at: -Infinity, for: null };

function load() {
  // Home numbers depend on who is signed in, so a change of operator drops the list at once.
  if (loaded.for !== live.user?.name) contacts = [];
  else if (performance.now() - loaded.at < FRESH_MS) return;
  loaded = { at: performance.now(), for: live.user?.name };
  get("/api/v1/contacts").then(({ items }) => { contacts = items; announce(); }, () => {});
}

export function showContacts(typed) {
  load();
  const words = typed.toLowerCase().split(/\s+/);
  const matching = contacts.filter(({ name, title, groups }) => words.every((word) => `${name} ${title} ${groups}`.toLowerCase().includes(word)));
  rebuild($("contact-names"), contacts, () => contacts.map(({ name, title }) => el("option", { value: name }, title)));
  rebuild($("notify-numbers"), matching, () =>
    matching.slice(0, SHOWN).map((contact) => {
      const numbers = ["mobile", "work", "home"].filter((kind) => contact[kind]).map((kind) => `${kind} ${contact[kind]}`);
      return el("li", {}, el("button", { type: "button", class: "quiet", "data-contact": contact.name, "data-id": contact.id }, el("b", {}, contact.name)), numbers.join(" · "));
    }),
  );
}
