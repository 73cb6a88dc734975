// Results and photos are kept on the phone until the server has them, or has said why not.
// Each result has an id of its own and a photo is known by its bytes, so sending one again records nothing twice.
// Starting a test and owning to a press are never queued: sent late, either could hide an emergency.

import { get, post } from "/static/api.js";
import { $, el, rebuild } from "/static/dom.js";
import { dropPhoto, sendPhoto } from "./photo.js";

const REMEMBERED_MS = 24 * 3600 * 1000;

const stored = (name) => JSON.parse(localStorage[name] ?? "{}");
const waiting = () => stored("testResults");
// Each result has a key of its own, so that a second one for a test never overwrites the first.
export const keyOf = (id, entry) => `${id} ${entry.body.entry}`;
// Release 0.2.0 used the test's id alone.
const testOf = (key) => key.split(" ")[0];
const entriesFor = (id) => Object.entries(waiting()).filter(([key]) => testOf(key) === id);
const newestFor = (id) => entriesFor(id).findLast(([, entry]) => !entry.refused) ?? [];
export const isRefusal = (error) => [404, 409, 422].includes(error.status);
let signedOut = false;
let sending = false;
const onTheirWay = new Set();

function write(key, entry) {
  localStorage.testResults = JSON.stringify({ ...waiting(), [key]: entry });
}

export function keep(key, entry) {
  write(key, entry);
  showQueue();
}

// A new result answers the refusals of its test, which the tester has just had on the screen.
export function add(key, entry) {
  const answered = entriesFor(testOf(key)).filter(([, earlier]) => earlier.refused);
  write(key, entry);
  for (const [earlier] of answered) forget(earlier);
}

// What this phone has entered for a test, which a saved page cannot know.
export function recorded(id) {
  const [, entry] = newestFor(id);
  return entry ? entry.body.result : stored("testsSent")[id]?.result;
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
    ...refusals.map(([key, entry]) => refusal(key, entry)),
  ]);
}

function refusal(key, { place, refused, body, resultSent }) {
  const what = resultSent ? "Its photo" : `"${[body.result, ...body.failed_items, body.note ?? ""].join(" ").trim()}"`;
  const why = refused.replace(/^(at|reason): /, "");
  const dismiss = el("button", { type: "button" }, "Dismiss");
  dismiss.onclick = () => forget(key);
  const link = el("a", { href: `/tests/${testOf(key)}` }, place);
  return el("span", { class: "error" }, link, `: ${what} was not recorded. ${why} `, dismiss);
}

export function forget(key) {
  keep(key, undefined);
  dropPhoto(key);
}

// Throws if the result was not recorded. A photo that fails holds back no result, and is tried again.
export async function send(key, entry, at) {
  const id = testOf(key);
  onTheirWay.add(id);
  await deliver(id, key, entry, at).finally(() => onTheirWay.delete(id));
}

async function deliver(id, key, entry, at) {
  // The photo goes first, so that the repair's email can carry it.
  const photoFailed = entry.photo ? await sendPhoto(id, key).catch((error) => error) : null;
  if (!entry.resultSent) await post(`/api/v1/tests/${id}/result`, { at, ...entry.body });
  noteSent(id, entry.body.result);
  if (!photoFailed) return forget(key);
  const isFinal = isRefusal(photoFailed) || photoFailed.status === 413;
  keep(key, { ...entry, resultSent: true, refused: isFinal ? photoFailed.message : undefined });
}

// Gives the ids of the tests whose results went. Of two results for one test, the newer is a correction and
// goes first. The server then refuses the older, and the tester is told so.
export async function sendWaiting() {
  const sent = [];
  if (sending) return sent;
  sending = true;
  try {
    for (const id of new Set(Object.keys(waiting()).map(testOf))) {
      const [key, entry] = newestFor(id);
      if (entry && !onTheirWay.has(id) && (await sendLate(key, entry))) sent.push(id);
    }
  } catch (error) {
    signedOut = error.status === 401;
    showQueue();
  } finally {
    sending = false;
  }
  return sent;
}

async function sendLate(key, entry) {
  try {
    const { now } = await get(`/api/v1/tests/${testOf(key)}`);
    signedOut = false;
    // This phone's clock may have run ahead, and the server takes no time in the future.
    await send(key, entry, Date.parse(entry.at) < Date.parse(now) ? entry.at : now);
    return !entry.resultSent;
  } catch (error) {
    if (!error.status || error.status === 401) throw error;
    if (isRefusal(error)) keep(key, { ...entry, refused: error.message });
    return false;
  }
}

showQueue();
