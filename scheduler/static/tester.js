// The tester's page. One large button always does the next thing: start, confirm, pass.

import { get, post } from "/static/api.js";
import { $, el, elapsed, setText } from "/static/dom.js";
import { moveOn } from "/static/leave.js";

const page = $("tester").dataset;
const form = $("result");
const url = `/api/v1/tests/${page.test}`;
// A tap meant for the last button must not land on the one that has just replaced it.
const SETTLE_MS = 400;
let offset = Date.parse(page.now) - Date.now();
let test = null;
let offline = false;
let busy = false;
let turn = 0;
let step = { since: 0 };

// A result is kept on the phone until the server has it, or has said why not.
const waiting = () => JSON.parse(localStorage.testResults ?? "{}");
function keep(id, entry) {
  localStorage.testResults = JSON.stringify({ ...waiting(), [id]: entry });
  const left = Object.entries(waiting());
  $("outbox").hidden = !left.length;
  $("outbox").replaceChildren(
    ...left.map(([id, { place, refused, body }]) =>
      el("span", {}, el("a", { href: `/tests/${id}` }, place), refused ? `: "${[body.result, ...body.failed_items, body.note ?? ""].join(" ").trim()}" was not recorded. ${refused} ` : " is saved on this phone, and will be sent. "),
    ),
  );
}
const isRefusal = (error) => [404, 409, 422].includes(error.status);

async function sendWaiting() {
  for (const [id, entry] of Object.entries(waiting())) {
    if (entry.refused || busy) continue;
    try {
      await post(`/api/v1/tests/${id}/result`, { at: entry.at, ...entry.body });
      keep(id, undefined);
      if (id === page.test) moveOn(page.next);
    } catch (error) {
      if (isRefusal(error)) keep(id, { ...entry, refused: error.message });
    }
  }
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
  if (result === "fail" && !(body.failed_items.length || body.note) && $("fail").textContent === "Fail") {
    return setText($("fail"), "Tap again to fail it");
  }
  const at = new Date(Date.now() + offset).toISOString();
  const place = document.querySelector("h1").textContent;
  localStorage.testResults = JSON.stringify({ ...waiting(), [page.test]: { body, at, place } });
  try {
    await post(`${url}/result`, body);
    keep(page.test, undefined);
    moveOn(page.next);
  } catch (error) {
    keep(page.test, isRefusal(error) ? undefined : { body, at, place });
    if (isRefusal(error)) showProblem(error.message);
  }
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
  if (view.progress?.presses) navigator.vibrate?.(80);
}

function nextStep() {
  const { progress } = test ?? {};
  const left = (at) => elapsed(Date.parse(at) - Date.now() - offset);
  const failing = form.querySelector("[name=failed_items]:checked");
  const sign = failing ? ["Record the failure", () => sendResult("fail")] : ["pressed" in page ? "Pass: all good" : "Pass and sign", () => sendResult("pass")];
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
  setText($("state"), offline ? "No connection. Radio the desk before you press, and to confirm." : state);
  setText($("go"), label);
  $("go").disabled = busy || !run || performance.now() - step.since < SETTLE_MS;
  const { presses, crossed, confirmed } = test?.progress ?? {};
  $("real").hidden = !presses;
  $("fail").hidden = Boolean(presses);
  $("stop").hidden = !test?.progress || Boolean(presses);
  $("crossed").hidden = !crossed || Boolean(presses || confirmed);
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
  if (view) await sendWaiting();
  setTimeout(follow, 700);
}

keep("", undefined);
if (form) {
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
} else if (waiting()[page.test]?.refused) keep(page.test, undefined);
follow();
