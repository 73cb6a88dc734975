// The map on the alarm card. It only ever adds to the card: the place is there in words whatever happens here.

import { $, el } from "./dom.js";
import { pathOf } from "./fold.js";

// A pin may be placed, or its device moved, while the alarm is open.
const FRESH_MS = 15000;

let wanted = null;
let askedAt = 0;
let drawn = "";
// The address of a picture that would not load.
let broken = null;

export function showPin(alarm) {
  const key = JSON.stringify([alarm.id, alarm.device, alarm.location, alarm.presses]);
  if (key !== wanted?.key) {
    // At once, so that one alarm's pin is never under another's place.
    if (!alarm.members || alarm.id !== wanted?.id) draw("");
    wanted = { key, id: alarm.id, path: pathOf(alarm), placed: Boolean(alarm.device || alarm.call || alarm.members) };
    askedAt = -Infinity;
  }
  load();
}

async function load() {
  const asked = wanted;
  if (!asked?.placed || $("card").hidden || performance.now() - askedAt < FRESH_MS) return;
  askedAt = performance.now();
  try {
    const response = await fetch(`${asked.path}/map`, { signal: AbortSignal.timeout(8000), redirect: "error" });
    const html = await response.text();
    // Tried out of sight, so that the card does not flicker while it stays broken.
    if (broken && html.includes(broken)) await Object.assign(new Image(), { src: broken }).decode();
    if (asked === wanted && response.ok) draw(html.trim());
  } catch {
    // It is asked for again shortly.
  }
}

function draw(html) {
  if (html === drawn) return;
  [drawn, broken] = [html, null];
  $("card-map").replaceChildren(...new DOMParser().parseFromString(html, "text/html").body.children);
  for (const image of $("card-map").querySelectorAll("image")) {
    image.addEventListener("error", () => {
      if (!image.isConnected) return;
      [drawn, broken] = [null, image.getAttribute("href")];
      image.closest("figure").remove();
      if (!$("card-map").children.length) $("card-map").append(el("p", { class: "hint" }, "The map could not be loaded."));
    });
  }
}

// A click on the map's link must leave Enter with the next step.
$("card-map").onmousedown = (event) => event.preventDefault();
setInterval(load, 1000);
