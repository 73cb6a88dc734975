// Adding, editing and enrolling a device.

import { el, setText } from "./dom.js";
import { moveOn } from "./leave.js";
import { send } from "./send.js";

const valueOf = (field) => (field.type === "checkbox" ? field.checked : field.value);
const shown = new Map([...document.querySelectorAll("[data-send] [name]")].map((field) => [field, original(field)]));

// From the page as it was sent, since a browser may already have put back what was typed before a reload.
function original(field) {
  if (field.type === "checkbox") return field.defaultChecked;
  if (field.options) return field.querySelector("[selected]")?.value;
  return field.defaultValue.replaceAll("\n", "");
}

// An edit sends only what was changed, so that it cannot undo someone else's.
function read(form) {
  const body = {};
  for (const field of form.querySelectorAll("[name]")) {
    if ("changesOnly" in form.dataset && valueOf(field) === shown.get(field)) continue;
    if (field.name.startsWith("details.")) (body.details ??= {})[field.name.slice("details.".length)] = field.value;
    else if (field.name === "no_code_word") body.code_word = "";
    else body[field.name] = valueOf(field);
  }
  return body;
}

addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.send) return;
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  const reply = await send(form.dataset.send, JSON.stringify(read(form)));
  if (reply.detail) {
    button.disabled = false;
    return setText(form.querySelector(".error"), reply.detail.replace("\n", " "));
  }
  const next = form.closest("[data-then]")?.dataset.then ?? `/devices/${encodeURIComponent(reply.id)}`;
  if (!reply.warnings.length) return moveOn(next);
  const said = el("p", { class: "caution", role: "status" }, `Saved, but ${reply.warnings.join(" ")}`);
  const onward = el("a", { class: "button primary", href: next }, "Continue");
  button.parentElement.replaceChildren(said, onward);
  onward.focus();
});
