// The banner, the sound and the desktop notifications. They run on every desk page.

import { pageAt } from "./api.js";
import { $, el, rebuild, setAttribute, setBadge, setText } from "./dom.js";
import { foldedQueue } from "./fold.js";
import { announce, live, sayPresent } from "./live.js";
import * as sound from "./sound.js";

const HUSH_MS = 120000;
const WARNINGS = {
  lost: ["Connection lost", "New alarms are not showing. Reconnecting."],
  "signed-out": ["Connection lost: signed out", "New alarms are not showing. Sign in again at the top right."],
  blocked: ["Feeds blocked", "Nothing can be stored, and devices may stop sending. Call IT now."],
  spooling: ["Database not answering", "Alarms still arrive and will be recorded. Call IT."],
  discarded: ["The browser had shut this tab", "It showed no alarms meanwhile. Right-click the tab, and pin it."],
  muted: ["Sound is blocked", "Click anywhere or press a key to turn it on."],
};

const title = document.title;
const loadedAt = performance.now();
const notifications = new Map();
let hushed = { faults: "", until: 0 };
let top = null;

export const bannerAlarm = () => top;
const isSounding = (alarm) => alarm.state === "unacknowledged";
const timedPrompt = (alarm) => alarm.prompts.find((prompt) => prompt.timed);

function faults() {
  if (live.link in WARNINGS) return [live.link];
  return live.storage in WARNINGS ? [live.storage] : [];
}

function update() {
  const alarms = foldedQueue();
  const sounding = alarms.filter(isSounding);
  const loud = sounding.filter((alarm) => alarm.loud);
  const prompted = alarms.filter(timedPrompt);
  top = loud[0] ?? prompted[0] ?? sounding[0] ?? null;
  showBanner(alarms, loud);

  // An AudioContext takes a moment to start even when it is allowed to.
  const muted = sound.isBlocked() && performance.now() - loadedAt > 500;
  const warnings = [...faults(), ...(muted ? ["muted"] : [])];
  if (document.wasDiscarded && performance.now() - loadedAt < HUSH_MS) warnings.push("discarded");
  const audible = faults().filter((fault) => fault !== "spooling").join();
  if (!audible) hushed.until = 0;
  const quiet = hushed.faults === audible && performance.now() < hushed.until;
  rebuild($("warning-list"), warnings, () =>
    warnings.map((name) => el("p", { role: "alert" }, el("b", {}, WARNINGS[name][0]), " ", el("span", {}, WARNINGS[name][1]))),
  );
  $("warnings").hidden = !warnings.length;
  $("hush").hidden = !audible || quiet;
  document.body.classList.toggle("stale", live.link in WARNINGS);

  const wanted = new Map();
  // With no link nothing can be acknowledged, and nothing new can arrive, so the hush covers old alarms too.
  if (top && !(quiet && live.link !== "live")) {
    const name = !isSounding(top) || (!top.loud && prompted.length) ? "prompt" : soundOf(top);
    wanted.set(name, top.loud ? `${top.id} ${timedPrompt(top)?.id}` : top.id);
  }
  if (audible && !quiet) wanted.set("fault", "link");
  const pressed = [...live.tests.values()].find((test) => test.presses);
  if (pressed && !loud.length && live.link === "live") wanted.set("test", pressed.confirm_by);
  // The tester's page hides the bar on a phone, which must not sound alarms that it does not show.
  sound.play($("top").checkVisibility() || matchMedia("print").matches ? wanted : new Map());
  notify(loud, warnings.filter((name) => name !== "muted"));
}

function soundOf(alarm) {
  if (alarm.category === "emergency") return String(alarm.priority);
  return alarm.loud ? "fault" : "4";
}

function showBanner(alarms, loud) {
  const banner = $("banner");
  setAttribute(banner, "data-priority", top?.priority);
  banner.classList.toggle("calm", Boolean(top) && !loud.length);
  $("banner-badge").hidden = $("banner-open").hidden = !top;
  setText($("banner-more"), loud.length > 1 ? `+${loud.length - 1} more` : "");
  document.title = loud.length ? `(${loud.length}) ${top.title}: ${top.location}` : title;
  if (top) {
    setBadge($("banner-badge"), top.priority);
    const prompt = !loud.length && timedPrompt(top);
    const text = prompt ? `${prompt.text} ${top.location}` : `${top.title}: ${top.location}`;
    return setText($("banner-text"), `${top.unverified ? "Unverified. " : ""}${text}`);
  }
  const calls = alarms.filter((alarm) => alarm.category === "emergency").length;
  const open = calls ? ` ${calls} ${calls === 1 ? "call" : "calls"} in progress.` : "";
  setText($("banner-text"), live.link === "live" ? `Nothing is sounding.${open}` : "");
}

function notify(alarms, warnings) {
  if (window.Notification?.permission !== "granted") return;
  const wanted = new Map([
    ...alarms.slice(0, 3).map((alarm) => [`${alarm.id} ${alarm.presses ?? alarm.count}`, [alarm.title, alarm.location, alarm.id]]),
    ...warnings.map((name) => [name, WARNINGS[name]]),
  ]);
  for (const [tag, notification] of notifications) {
    if (wanted.has(tag)) continue;
    notification?.close();
    notifications.delete(tag);
  }
  for (const [tag, [heading, body, id]] of wanted) {
    if (notifications.has(tag)) continue;
    notifications.set(tag, null);
    try {
      const notification = new Notification(heading, { body, tag, requireInteraction: true });
      notification.onclick = () => { focus(); if (id) openAlarm(id); };
      notifications.set(tag, notification);
    } catch {
      // Phones allow notifications only from a service worker. The sound and the banner remain.
    }
  }
}

// The desk page takes this event and opens the alarm in place. Any other page goes to the desk.
export function openAlarm(id) {
  if (dispatchEvent(new CustomEvent("open-alarm", { detail: id, cancelable: true }))) location.assign(pageAt(`/#${id}`));
}

$("hush").onclick = () => {
  hushed = { faults: faults().join(), until: performance.now() + HUSH_MS };
  setTimeout(announce, HUSH_MS + 10);
  update();
};
addEventListener("click", () => window.Notification?.permission === "default" && Notification.requestPermission().then(announce), { once: true });
live.addEventListener("change", update);
sound.onChange(announce);
setTimeout(announce, 600);
// With the link down no message comes to prompt a redraw, so the pulse does.
live.addEventListener("pulse", () => live.link !== "live" && announce());
live.addEventListener("pulse", () => !sound.isBlocked() && $("top").checkVisibility() && sayPresent());
