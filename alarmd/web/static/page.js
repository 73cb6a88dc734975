// What the server-rendered pages share: forms that post to the API, and content that keeps itself fresh.

import { post } from "./api.js";
import { setText } from "./dom.js";
import { moveOn } from "./leave.js";

const REFRESH_MS = 5000;

addEventListener("submit", (event) => {
  const form = event.target;
  if (!form.dataset.post) return;
  event.preventDefault();
  const fields = [...new FormData(form)].map(([name, value]) => [name, "number" in form.elements[name].dataset ? Number(value) : value]);
  post(form.dataset.post, Object.fromEntries(fields)).then(
    () => moveOn(form.dataset.then),
    (error) => setText(form.querySelector(".error"), error.message),
  );
});

async function refresh() {
  const main = document.querySelector("[data-refresh]");
  // Not under someone who is about to click, or is selecting text.
  if (!main || main.querySelector("a:hover, button:hover, details[open], :focus-visible") || !getSelection().isCollapsed) return;
  const response = await fetch(location.href, { signal: AbortSignal.timeout(REFRESH_MS) }).catch(() => null);
  const fresh = response?.ok && new DOMParser().parseFromString(await response.text(), "text/html").querySelector("[data-refresh]");
  main.classList.toggle("outdated", !fresh);
  if (fresh && fresh.innerHTML !== main.innerHTML) main.replaceChildren(...fresh.childNodes);
}

setInterval(refresh, REFRESH_MS);
