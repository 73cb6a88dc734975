// Results and photos are kept on the phone until the server has them, or has said why not.
// Each result has an id of its own and a photo is known by its bytes, so sending one again records nothing twice.
// Starting a test and owning to a press are never queued: sent late, either could hide an emergency.

import { get, post } from "/static/api.js";
import { $, el, rebuild } from "/static/dom.js";
import { dropPhoto, sendPhoto } from "./photo.js";

const REMEMBERED_MS = 24 * 3600 * 1000;

const stored = (name) => JSON.parse(localStorage[name] ?? "{}");
export const waiting = () => stored("testResults");
export const isRefusal = (error) => [404, 409, 422].includes(error.status);
let signedOut = false;
let sending = false;
const onTheirWay = new Set();

export function keep(id, entry) {
  localStorage.testResults = JSON.stringify({ ...waiting(), [id]: entry });
  showQueue();
}

// What this phone has entered for a test, which a saved page cannot know.
export function recorded(id) {
  const entry = waiting()[id];
  return entry && !entry.refused ? entry.body.result : stored("testsSent")[id]?.result;
}

function noteSent(id, result) {
  const recent = Object.entries(stored("testsSent")).filter(([, { at }]) => Date.now() - at < REMEMBERED_MS);
  localStorage.testsSent = JSON.stringify({ ...Object.fromEntries(recent), [id]: { result, at: Date.now() } });
}

function showQueue() {
  const entries = Object.entries(waiting());
  const unsent = entries.filter(([, entry]) => !entry.refused);
  const what = unsent.length === 1 ? `${unsent[0][1].place} is` : `${unsent.length} results are`;
  const when = signedOut ? ". Sign in again to send" : ", and will be sent";
  const refusals = entries.filter(([, entry]) => entry.refused);
  $("outbox").hidden = !entries.length;
  rebuild($("outbox"), [entries, signedOut], () => [
    unsent.length && el("span", {}, `${what} saved on this phone${when}. `),
    ...refusals.map(([id, entry]) => refusal(id, entry)),
  ]);
}

function refusal(id, { place, refused, body, resultSent }) {
  const what = resultSent ? "Its photo" : `"${[body.result, ...body.failed_items, body.note ?? ""].join(" ").trim()}"`;
  const why = refused.replace(/^(at|reason): /, "");
  const dismiss = el("button", { type: "button" }, "Dismiss");
  dismiss.onclick = () => forget(id);
  const link = el("a", { href: `/tests/${id}` }, place);
  return el("span", { class: "error" }, link, `: ${what} was not recorded. ${why} `, dismiss);
}

export function forget(id) {
  keep(id, undefined);
  dropPhoto(id);
}

// Throws if the result was not recorded. A photo that fails holds back no result, and is tried again.
export async function send(id, entry, at) {
  onTheirWay.add(id);
  await deliver(id, entry, at).finally(() => onTheirWay.delete(id));
}

async function deliver(id, entry, at) {
  // The photo goes first, so that the repair's email can carry it.
  const photoFailed = entry.photo ? await sendPhoto(id).catch((error) => error) : null;
  if (!entry.resultSent) await post(`/api/v1/tests/${id}/result`, { at, ...entry.body });
  noteSent(id, entry.body.result);
  if (!photoFailed) return forget(id);
  const isFinal = isRefusal(photoFailed) || photoFailed.status === 413;
  keep(id, { ...entry, resultSent: true, refused: isFinal ? photoFailed.message : undefined });
}

// Gives the ids of those that went.
export async function sendWaiting() {
  const sent = [];
  if (sending) return sent;
  sending = true;
  try {
    for (const [id, entry] of Object.entries(waiting())) {
      if (!entry.refused && !onTheirWay.has(id) && (await sendLate(id, entry))) sent.push(id);
    }
  } catch (error) {
    signedOut = error.status === 401;
    showQueue();
  } finally {
    sending = false;
  }
  return sent;
}

async function sendLate(id, entry) {
  try {
    const { now } = await get(`/api/v1/tests/${id}`);
    signedOut = false;
    // This phone's clock may have run ahead, and the server takes no time in the future.
    await send(id, entry, Date.parse(entry.at) < Date.parse(now) ? entry.at : now);
    return !entry.resultSent;
  } catch (error) {
    if (!error.status || error.status === 401) throw error;
    if (isRefusal(error)) keep(id, { ...entry, refused: error.message });
    return false;
  }
}

showQueue();
