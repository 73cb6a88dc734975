// The tester's page. One large button always does the next thing: start, confirm, pass.

import { get, post } from "/static/api.js";
import { $, el, elapsed, setText } from "/static/dom.js";
import { moveOn } from "/static/leave.js";
import { keepPhoto, shrink } from "./photo.js";
import { add, forget, isRefusal, keep, keyOf, recorded, send, sendWaiting } from "./queue.js";
import { isCopy, nextSaved, savedWalk, saveWalk, stillDue } from "./saved.js";

const page = $("tester").dataset;
const form = $("result");
const url = `/api/v1/tests/${page.test}`;
// A tap meant for the last button must not land on the one that has just replaced it.
const SETTLE_MS = 400;
// A saved page's own time is that of its saving.
let offset = isCopy ? Number(localStorage.clockOffset ?? 0) : Date.parse(page.now) - Date.now();
let test = null;
let offline = isCopy;
let busy = false;
let turn = 0;
let step = { since: 0 };
let photo = null;
// With no network, the desk starts and confirms by radio. This only counts the steps, and tells the server nothing.
let byRadio = 0;

// With no network, the next page must be one that is saved, and not yet done.
async function goOn() {
  const next = offline || isCopy ? await nextSaved(page.test) : page.next;
  if (next || !offline) moveOn(next ?? page.next);
}

function readForm(result) {
  // On this page only "That was me" owns to a press, never a pass tapped just as one arrives.
  const body = { result, confirms: false, failed_items: [], entry: `${Date.now()}-${Math.random()}` };
  for (const [name, value] of new FormData(form)) {
    if (!value) continue;
    if (name === "failed_items") body.failed_items.push(value);
    else if (name.startsWith("log.")) (body.log ??= {})[name.slice(4)] = value;
    else body[name] = value;
  }
  return body;
}

// The server names each field that it refuses, as "log.hz: Why."
function showProblem(message = "") {
  for (const node of form.querySelectorAll("label .error")) node.remove();
  for (const node of form.querySelectorAll("[aria-invalid]")) node.removeAttribute("aria-invalid");
  const [general, ...parts] = message.split(/(?:^| )(log\.\w+|reason|at|tester|note): /);
  for (let n = 0; n < parts.length; n += 2) {
    const field = form.elements[parts[n]];
    field.setAttribute("aria-invalid", "true");
    field.after(el("span", { class: "error" }, parts[n + 1]));
    field.closest("details").open = true;
  }
  form.querySelector("[aria-invalid]")?.focus();
  setText($("problem"), general || (parts.length ? "Not recorded. See the marked field." : ""));
}

async function sendResult(result) {
  const body = readForm(result);
  if (result === "fail" && !(body.failed_items.length || body.note || photo) && $("fail").textContent === "Fail") {
    return setText($("fail"), "Tap again to fail it");
  }
  const at = new Date(Date.now() + offset).toISOString();
  const place = document.querySelector("#tester h1").textContent;
  const entry = { body, at, place, photo: result === "fail" && Boolean(photo) };
  const key = keyOf(page.test, entry);
  try {
    if (entry.photo) await keepPhoto(key, photo);
    add(key, entry);
  } catch {
    return showProblem("This phone has no room to keep that. Remove the photo, or radio the desk.");
  }
  try {
    if (offline) keep(key, entry);
    else await send(key, entry);
  } catch (error) {
    if (isRefusal(error)) return forget(key), showProblem(error.message);
    keep(key, entry);
    offline = true;
  }
  await goOn();
}

async function choosePhoto(file) {
  showProblem();
  photo = file ? await shrink(file, $("preview")).catch(() => showProblem("That photo cannot be read. Take it again.")) : null;
  $("photo").value = "";
  $("preview").hidden = $("no-photo").hidden = !photo;
  setText($("photo-label"), photo ? "Take it again" : "Add a photo of a fault");
}

async function act(action) {
  try {
    learn(await post(`${url}/${action}`, action === "start" ? { tester: form.elements.tester.value || page.user } : { pressed_at: test?.progress?.pressed_at }));
    if (action === "crossed") moveOn(page.next);
  } catch (error) {
    showProblem(error.message);
  }
}

const logKey = ({ log }) => (log?.run ? [log.run, log.verdict, log.findings.length].join(" ") : "");

function learn(view) {
  if (test?.progress?.presses && !view.progress && view.status === "due") showProblem("That signal is now a real alarm. Radio the desk.");
  if (test && "log" in view && logKey(view) !== logKey(test) && !form?.contains(document.activeElement)) moveOn();
  test = view;
  if (view.now) offset = Date.parse(view.now) - Date.now();
  byRadio = view.progress?.presses ? 1 : view.proof || view.progress?.confirmed ? 2 : view.progress ? 1 : 0;
  if (view.progress?.presses) navigator.vibrate?.(80);
}

function nextStep() {
  const { progress } = test ?? {};
  const left = (at) => elapsed(Date.parse(at) - Date.now() - offset);
  const failing = form.querySelector("[name=failed_items]:checked") || photo;
  const sign = failing ? ["Record the failure", () => sendResult("fail")] : ["pressed" in page ? "Pass: all good" : "Pass and sign", () => sendResult("pass")];
  if (offline && recorded(page.test)) return ["Its result is on this phone.", "Next device", goOn];
  if (offline && "pressed" in page) {
    return [
      ["No connection. Radio the desk to start this test. Do not press it yet.", "The desk has started it", () => { byRadio = 1; }],
      ["No connection. Press it, and tell the desk at once that it was you.", "The desk confirmed it", () => { byRadio = 2; }],
      ["No connection. The result will be sent later.", ...sign],
    ][byRadio];
  }
  if (offline) return ["No connection. The result will be sent later.", ...sign];
  // The page is not reloaded under someone who is typing, but they must not sign a run that they have not seen.
  if (test?.log?.run && logKey(test) !== page.log) return [[test.log.reason, ...test.log.findings].join(" "), ...sign];
  if (!("pressed" in page)) return [test?.status === "running" ? "The test is running." : "", ...sign];
  if (!test) return ["Connecting", "Start the test", null];
  if (progress?.presses) {
    const what = progress.presses > 1 ? `${progress.presses} signals` : "Signal received";
    return [`${what}. Real alarm in ${left(progress.confirm_by)}`, "That was me", () => act("confirm")];
  }
  if (test.entered_at) return [`Recorded as ${test.status}.`, "Next device", () => location.assign(page.next)];
  if (test.proof || progress?.confirmed) return ["Signal confirmed.", ...sign];
  if (progress?.crossed) return [`A real alarm came from ${progress.crossed}.`, "Waiting for the signal", null];
  if (progress) return [`Press it now. ${left(progress.until)} left`, "Waiting for the signal", null];
  return ["Start first, then press it.", "Start the test", () => act("start")];
}

function draw() {
  const [state, label, run] = nextStep();
  const key = `${label} ${test?.progress?.presses}`;
  step = { run, key, since: key === step.key ? step.since : performance.now() };
  setText($("state"), state);
  setText($("go"), label);
  $("go").disabled = busy || !run || performance.now() - step.since < SETTLE_MS;
  const { presses, crossed, confirmed } = (!offline && test?.progress) || {};
  $("real").hidden = !presses;
  $("fail").hidden = Boolean(presses);
  $("stop").hidden = offline || !test?.progress || Boolean(presses);
  $("crossed").hidden = !crossed || Boolean(presses || confirmed);
}

function showLeft(left) {
  setText($("left"), String(left));
  $("left").parentElement.hidden = !left;
}

async function perform(work) {
  if (busy) return;
  [busy, turn] = [true, turn + 1];
  showProblem();
  await work();
  [busy, turn] = [false, turn + 1];
  draw();
}

async function follow() {
  const asked = turn;
  const view = await get(url).catch(() => null);
  offline = !view;
  // An answer that crossed with one of our own actions is already out of date.
  if (view && asked === turn && !busy) learn(view);
  // Not awaited: a slow photo must not keep a press from showing here.
  if (view && !busy) sendWaiting().then((sent) => sent.includes(page.test) && goOn());
  setTimeout(follow, 700);
}

if (!isCopy) localStorage.clockOffset = offset;
else savedWalk().then((walk) => walk && $("left") && showLeft(stillDue(walk.tonight).length));
if (form) {
  saveWalk();
  $("photo").onchange = () => perform(() => choosePhoto($("photo").files[0]));
  $("no-photo").onclick = () => choosePhoto(null);
  const { tester } = form.elements;
  tester.value ||= localStorage[`tester ${page.user}`] ?? page.user;
  tester.onchange = () => { localStorage[`tester ${page.user}`] = tester.value; };
  form.onsubmit = (event) => event.preventDefault();
  form.onclick = ({ target }) => {
    if (target === $("go")) perform(step.run);
    if (target.dataset.do) perform(() => act(target.dataset.do));
    if (target.dataset.result) perform(() => sendResult(target.dataset.result));
  };
  addEventListener("keydown", ({ key, target, repeat }) => key === "Enter" && !repeat && target === document.body && $("go").click());
  setInterval(draw, 100);
  draw();
}
follow();
