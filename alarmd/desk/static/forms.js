// Reading a panel's fields, and keeping what was typed for each alarm.

import { units } from "./queue.js";

const fields = () => [...document.querySelectorAll("#panels input, #panels select[name], #note-form input")];
const drafts = new Map();

export function swapDraft(from, to) {
  if (from) drafts.set(from, fields().map((field) => (field.type === "checkbox" ? field.checked : field.value)));
  const draft = drafts.get(to) ?? [];
  drafts.delete(to);
  fields().forEach((field, n) => {
    if (field.type === "checkbox") field.checked = draft[n] ?? false;
    else field.value = draft[n] ?? "";
  });
}

// The operator moved on before the reply came. What was sent must not wait in that alarm's draft.
export function forgetDraft(id, form) {
  fields().forEach((field, n) => field.form === form && delete drafts.get(id)?.[n]);
}

export const hasText = (form) =>
  [...form.querySelectorAll("input:not([type=hidden])")].some((field) => (field.type === "checkbox" ? field.checked : field.value));

// "236 240" is two units, and "Adam 12" is one. Commas settle any doubt.
function callSigns(text) {
  if (text.includes(",")) return text.split(",").map((sign) => sign.trim()).filter(Boolean);
  const known = new Set(units.map(({ unit }) => unit));
  const signs = [];
  for (const word of text.toUpperCase().split(/\s+/).filter((word) => word && word !== "AND")) {
    const last = signs.at(-1);
    const continues = last && (known.has(`${last} ${word}`) || (!/\d/.test(last) && !known.has(last)));
    signs.push(continues ? `${signs.pop()} ${word}` : word);
  }
  return signs;
}

export function read(form, submitter) {
  const body = {};
  for (const [name, value] of new FormData(form, submitter)) {
    const field = form.elements.namedItem(name);
    if (name === "dispositions" || name === "answers") (body[name] ??= []).push(value);
    else if (name === "units") body[name] = callSigns(value);
    else if (value.trim()) body[name] = field.matches?.("[type=number], [data-number]") ? Number(value) : value;
  }
  return body;
}
