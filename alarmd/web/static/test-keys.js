// The test strip's keys, and starting a test from the desk for a tester who has no network.

import { get, post } from "./api.js";
import { $, el, openDialog, setText } from "./dom.js";
import { live } from "./live.js";

// With Alt, so that they work while typing, and no slip of one finger can own to a press.
const KEYS = { c: "testing-confirm", r: "testing-real", x: "testing-crossed" };

addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase();
  if (!event.altKey || event.ctrlKey || event.metaKey || !live.user?.operates) return;
  if (key !== "s" && !(key in KEYS)) return;
  event.preventDefault();
  if (event.repeat) return;
  if (key === "s") offerTests();
  else if ($(KEYS[key]).checkVisibility()) $(KEYS[key]).click();
});
addEventListener("click", ({ target }) => target.closest("[data-start-test]") && offerTests());

async function start(id, tester) {
  const earlier = [...live.tests.values()].find((test) => test.tester.toLowerCase() === tester.toLowerCase());
  if (earlier?.presses) throw new Error(`A signal from ${earlier.location} is waiting. Settle that first.`);
  // Their own phone would have ended it with the result, which is waiting for a network.
  if (earlier) await post(`/api/v1/tests/${earlier.id}/stop`);
  await post(`/api/v1/tests/${id}/start`, { tester });
}

function offerTests() {
  const tester = el("input", { required: "", maxlength: 200, value: sessionStorage.radioTester });
  const find = el("input", { autocomplete: "off", placeholder: "Building, room or id" });
  const choice = el("select", { size: 6, required: "" });
  const problem = el("p", { class: "error", "aria-live": "polite" });
  const buttons = [
    el("button", { class: "primary" }, "Start it"),
    el("button", { type: "button", "data-close": "" }, "Cancel"),
  ];
  const form = el(
    "form",
    {},
    el("h2", {}, "Start a test for a tester"),
    el("label", {}, "Who is testing", tester),
    el("label", {}, "Find", find),
    el("label", {}, "Where they are", choice),
    el("p", { class: "hint" }, "Read the place back to them. Confirm a signal only when they say that it was theirs."),
    problem,
    el("div", { class: "row" }, ...buttons),
  );
  const fail = (error) => setText(problem, error.message);

  async function list() {
    const asked = find.value;
    // Enter must not start a test that the typing has ruled out.
    choice.replaceChildren();
    const { items } = await get(`/api/v1/walk?${new URLSearchParams({ q: asked })}`);
    if (asked !== find.value) return;
    choice.replaceChildren(
      ...items.map(({ id, location, device, proof }) =>
        el("option", { value: id }, `${location} (${device})${proof ? ", signal confirmed" : ""}`),
      ),
    );
    choice.selectedIndex = 0;
    setText(problem, items.length ? "" : "No phone or button like that is due.");
  }

  find.oninput = () => list().catch(fail);
  form.onkeydown = (event) => {
    const step = event.target === find && { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) choice.selectedIndex = Math.max(0, Math.min(choice.length - 1, choice.selectedIndex + step));
    if (event.key === "Enter" && event.target === choice) form.requestSubmit();
    if (step || (event.key === "Enter" && event.target === choice)) event.preventDefault();
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.radioTester = tester.value.trim();
    buttons[0].disabled = true;
    start(choice.value, tester.value.trim())
      .then(() => $("test-dialog").close(), fail)
      .finally(() => buttons[0].removeAttribute("disabled"));
  };
  $("test-dialog").replaceChildren(form);
  openDialog($("test-dialog"));
  (tester.value ? find : tester).focus();
  list().catch(fail);
}
