// Pinning devices on a map, by pointer or keyboard. Each pin is saved as it is let go.

import { get } from "./api.js";
import { $, el, rebuild, setAttribute, setText } from "./dom.js";
import { send } from "./send.js";

const id = $("pinning").dataset.map;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const shape = $("plan").getAttribute("width") / $("plan").getAttribute("height");

let pins = new Map();
let found = { items: [], total: 0 };
let chosen = null;
// Where the chosen device's pin is being moved to, until it is saved.
let draft = null;
let drag = null;
let zoom = 1;
let saving = Promise.resolve();

const within = (share) => Math.min(1, Math.max(0, share));
const named = (device) => device.name || device.device;

function tell(text, failed = false) {
  $("doing").className = failed ? "error" : "";
  setText($("doing"), text);
}

function row(device) {
  const pin = pins.get(device.device);
  const state = pin?.doubt ? el("span", { class: "caution" }, "Check") : el("span", { class: "hint" }, pin && "✓ Pinned");
  const where = el("span", { class: "hint where" }, [device.location.replace(`, ${device.name}`, ""), device.device].filter((part) => part !== device.name).join(" · "));
  const button = el("button", { "data-id": device.device, "aria-pressed": String(device.device === chosen?.device) }, el("b", {}, named(device)), state, where);
  // A click that came from the keyboard has no count.
  button.onclick = (event) => choose(device, event.detail === 0);
  return el("li", {}, button);
}

function marker(pin) {
  const isChosen = pin.device === chosen?.device;
  const node = el("span", { class: `pin${isChosen ? " chosen" : ""}${pin.doubt ? " doubted" : ""}${pin.x > 0.85 ? " leftward" : ""}`, "data-pin": pin.device }, el("span", {}, pin.device));
  Object.assign(node.style, { left: `${pin.x * 100}%`, top: `${pin.y * 100}%` });
  return node;
}

function draw() {
  const more = found.total - found.items.length;
  const note = more ? `And ${more.toLocaleString()} more. Type to find them.` : !found.total && ($("find").value ? "No device matches." : "No devices are listed yet.");
  const states = [...pins.values()].map((pin) => [pin.device, pin.doubt]);
  rebuild($("devices"), [found, states, chosen?.device, note], () => [...found.items.map(row), note && el("li", { class: "hint note" }, note)]);
  const shown = new Map(pins);
  if (draft) shown.set(chosen.device, { device: chosen.device, ...draft });
  $("pins").replaceChildren(...[...shown.values()].map(marker));
  $("unpin").hidden = !pins.has(chosen?.device);
  $("keep").hidden = !pins.get(chosen?.device)?.doubt;
  setAttribute($("frame"), "data-placing", Boolean(chosen));
}

const reveal = () => $("pins").querySelector(".chosen")?.scrollIntoView({ block: "nearest", inline: "nearest" });

function shareAt(x, y) {
  const box = $("plan").getBoundingClientRect();
  return { x: within((x - box.left) / box.width), y: within((y - box.top) / box.height) };
}

function middle() {
  const box = $("frame").getBoundingClientRect();
  return shareAt(box.left + box.width / 2, box.top + box.height / 2);
}

function choose(device, byKeyboard) {
  const pin = pins.get(device.device);
  [chosen, draft] = [device, byKeyboard && !pin ? middle() : null];
  const how = byKeyboard ? "Move its pin with the arrow keys, then press Enter." : pin ? "Drag its pin, or click where it should be." : "Click where it is.";
  tell(`${named(device)}: ${pin?.doubt ? `${pin.doubt.toLowerCase()}, so alarms do not show this pin. ` : ""}${how}`);
  draw();
  $("frame").focus({ preventScroll: true });
  reveal();
}

// In order, so that a slow reply cannot undo a later move.
function change(path, fields, done) {
  const device = chosen;
  // A stray click must not move the pin that was just placed.
  if ($("frame") === document.activeElement || document.activeElement.closest("#tools")) backToList();
  if (fields.x !== undefined) pins.set(device.device, { ...device, ...fields, doubt: "" });
  [chosen, draft] = [null, null];
  draw();
  saving = saving.then(async () => {
    const reply = await send(`/api/v1/maps/${id}/${path}`, JSON.stringify({ device: device.device, ...fields }));
    if (reply.detail) tell(`${named(device)} was not saved. ${reply.detail}`, true);
    else if (!chosen) tell(`${named(device)} ${done}. Choose the next device.`);
    keep(reply.detail ? saved : reply);
  });
}

let saved = { pins: [] };
function keep(map) {
  saved = map;
  pins = new Map(map.pins.map((pin) => [pin.device, pin]));
  draw();
}

const place = ({ x, y }) => change("pins", { x, y }, "is pinned");
const unpin = () => pins.has(chosen.device) && change("pins/remove", {}, "has no pin here now");
const backToList = () => ($("devices").querySelector("[aria-pressed=true]") ?? $("find")).focus({ preventScroll: true });

$("sheet").onpointerdown = (event) => {
  if (event.button) return;
  const pin = pins.get(event.target.dataset.pin);
  // While a device is waiting for its first pin, it may go right beside another's.
  const grabbed = pin && !(chosen && !pins.has(chosen.device));
  if (grabbed) choose(pin, false);
  if (!chosen) return tell("Choose a device from the list first.");
  event.preventDefault();
  $("sheet").setPointerCapture(event.pointerId);
  drag = { x: event.clientX, y: event.clientY };
  if (!grabbed) draft = shareAt(event.clientX, event.clientY);
  draw();
};
$("sheet").onpointermove = (event) => {
  if (!drag || !chosen || (!draft && Math.hypot(event.clientX - drag.x, event.clientY - drag.y) < 4)) return;
  draft = shareAt(event.clientX, event.clientY);
  draw();
};
$("sheet").onpointerup = () => {
  if (drag && draft) place(draft);
  drag = null;
};
$("sheet").onpointercancel = () => {
  drag = draft = null;
  draw();
};

$("frame").onkeydown = (event) => {
  if (!chosen || event.ctrlKey || event.altKey || event.metaKey) return;
  const at = draft ?? pins.get(chosen.device) ?? middle();
  if (event.key in ARROWS) {
    const [box, pixels, [right, down]] = [$("plan").getBoundingClientRect(), event.shiftKey ? 2 : 16, ARROWS[event.key]];
    draft = { x: within(at.x + (right * pixels) / box.width), y: within(at.y + (down * pixels) / box.height) };
    tell(`${named(chosen)}: ${Math.round(draft.x * 100)}% across, ${Math.round(draft.y * 100)}% down. Enter saves it.`);
    draw();
    reveal();
  } else if (event.key === "Enter") {
    if (!event.repeat) place(at);
  } else if (event.key === "Delete" || event.key === "Backspace") unpin();
  else if (event.key === "Escape") {
    backToList();
    chosen = draft = null;
    tell("Nothing was changed. Choose a device.");
    draw();
  } else return;
  event.preventDefault();
};

$("unpin").onclick = unpin;
$("keep").onclick = () => place(pins.get(chosen.device));

function fit(by = 1) {
  const [frame, centre] = [$("frame"), middle()];
  zoom = Math.min(8, Math.max(1, zoom * by));
  const width = Math.min(frame.offsetWidth - 4, (frame.offsetHeight - 4) * shape) * zoom;
  $("sheet").style.width = `${width}px`;
  frame.scrollTo(centre.x * width - frame.clientWidth / 2, (centre.y * width) / shape - frame.clientHeight / 2);
}
$("zoom-in").onclick = () => fit(1.5);
$("zoom-out").onclick = () => fit(1 / 1.5);
addEventListener("resize", () => fit());
fit();

async function find() {
  const words = $("find").value;
  const reply = await get(`/setup/maps/${id}/devices?${new URLSearchParams({ q: words })}`);
  if (words !== $("find").value) return;
  found = reply;
  draw();
}

const failed = (error) => tell(error.message, true);
let typing;
$("find").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => find().catch(failed), 150);
};
$("plan").onerror = () => tell("The picture could not be loaded. Reload the page, or replace the picture.", true);

get(`/api/v1/maps/${id}`).then(keep).then(find).then(() => {
  const asked = found.items.find(({ device }) => device === $("find").defaultValue);
  if (asked) choose(asked, false);
}).catch(failed);
