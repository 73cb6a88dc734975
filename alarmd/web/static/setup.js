// The set-up pages' forms. They save without reloading, since a page that is loading sounds no alarm.

import { $, el, openDialog, setText } from "./dom.js";
import { moveOn } from "./leave.js";
import { connect } from "./live.js";
import { send } from "./send.js";

function read(form) {
  const body = {};
  for (const field of form.querySelectorAll("[name]")) {
    const { name, value, type, checked, dataset } = field;
    if ("each" in dataset) (body[name] ??= []).push(...(type === "checkbox" && !checked ? [] : [value]));
    else if ("split" in dataset) body[name] = value.split(dataset.split).map((part) => part.trim()).filter(Boolean);
    else body[name] = type === "checkbox" ? checked : type === "number" ? Number(value) : value;
  }
  return body;
}

function say(text, failed = false) {
  $("said").className = failed ? "error" : "";
  setText($("said"), text);
  $("said").scrollIntoView({ block: "nearest" });
}

// Not confirm(), which would stop the page, and with it the banner and the sound.
function agreed(question, button) {
  const [yes, no] = [el("button", { class: "primary" }, button.textContent), el("button", { autofocus: "" }, "Cancel")];
  const dialog = el("dialog", { "aria-label": "Are you sure?", class: "asking" }, el("h2", {}, "Are you sure?"), el("p", {}, question), el("div", { class: "row" }, yes, no));
  yes.onclick = () => dialog.close("yes");
  no.onclick = () => dialog.close();
  document.body.append(dialog);
  openDialog(dialog);
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}

function save(form) {
  const picker = form.querySelector("[type=file]");
  const again = form.querySelector("[data-repeats]");
  if (again && again.value !== form.elements[again.dataset.repeats].value) return { detail: "The two new passwords are not the same." };
  if (!picker) return send(form.dataset.save, JSON.stringify(read(form)));
  if (picker.files[0].size > picker.dataset.limit) return { detail: picker.dataset.tooLarge };
  return send(`${form.dataset.save}?${new URLSearchParams(read(form))}`, picker.files[0]);
}

async function showChanges() {
  if (!$("listed")) return;
  const response = await fetch(location.href).catch(() => null);
  const fresh = response && new DOMParser().parseFromString(await response.text(), "text/html").getElementById("listed");
  // With none, the user has just given up the role that this page needs.
  if (fresh) $("listed").replaceWith(fresh);
  else moveOn();
}

addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.save) return;
  event.preventDefault();
  if (form.saving || (form.dataset.ask && !(await agreed(form.dataset.ask, form.querySelector("button"))))) return;
  form.saving = true;
  say("Saving…");
  const reply = await save(form);
  form.saving = false;
  if (reply.detail) return say(reply.detail, true);
  if (form.dataset.then) return moveOn(form.dataset.then.replace("{id}", reply.id));
  // The link to the desk was opened with the old password's sign-in.
  if (form.elements.current) connect();
  if (reply.token) {
    $("issued").hidden = false;
    setText($("issued-name"), reply.name);
    $("issued-token").value = reply.token;
    $("issued-token").select();
  }
  form.reset();
  await showChanges();
  say(form.dataset.says ?? "");
});

addEventListener("change", ({ target }) => {
  if (!target.form?.dataset.save) return;
  target.form.classList.add("changed");
  const name = target.files?.[0] && target.form.elements.namedItem("name");
  if (name && [name.suggested, ""].includes(name.value)) name.value = name.suggested = target.files[0].name.replace(/\.\w+$/, "").replaceAll("_", " ");
});

// The Back button must not bring a token back.
addEventListener("pagehide", () => {
  if ($("issued")) [$("issued").hidden, $("issued-token").value] = [true, ""];
});
