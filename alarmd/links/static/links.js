// The links on the card. Each opens in a window of its own, so the desk stays in view and goes on sounding.

import { $, el, rebuild } from "./dom.js";
import { followInHand } from "./in-hand.js";

const KEYS = "gimy";

function link({ name, url }, n) {
  const attributes = { class: "button", href: url, target: "_blank", rel: "noreferrer", "data-key": KEYS[n] };
  return el("a", { ...attributes, title: name }, el("span", {}, name), KEYS[n] && el("kbd", {}, KEYS[n].toUpperCase()));
}

followInHand("links", (reply) => rebuild($("card-links"), reply, () => reply?.items.map(link) ?? []));

// A click must leave Enter with the next step.
$("card-links").addEventListener("mousedown", (event) => event.preventDefault());
$("card-links").addEventListener("click", (event) => {
  const url = event.target.closest("a")?.href;
  if (!url) return;
  event.preventDefault();
  open(url, "_blank", "popup,noreferrer,width=960,height=640");
});
