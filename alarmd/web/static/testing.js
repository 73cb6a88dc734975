// Tests in progress, beside the banner on every desk page.

import { post } from "./api.js";
import { $, elapsed, setText } from "./dom.js";
import { live } from "./live.js";
import "./test-keys.js";

// Someone about to confirm one press must not confirm another that has just taken its place.
const SETTLE_MS = 800;
let shown = null;
let changedAt = 0;
let problem = "";

function update() {
  const deadline = (test) => (test.presses ? Date.parse(test.confirm_by) : Date.parse(test.until) + 1e9);
  const tests = [...live.tests.values()].sort((a, b) => deadline(a) - deadline(b));
  const [test] = tests;
  if (test?.id !== shown?.id || test?.pressed_at !== shown?.pressed_at) [changedAt, problem] = [shown?.presses ? performance.now() : 0, ""];
  shown = test;
  $("testing").hidden = !test;
  if (!test) return;
  const left = (at) => elapsed(Date.parse(at) - live.now());
  const quiet = test.confirmed ? "Signal confirmed" : test.crossed ? "May be crossed" : "Waiting for its signal";
  const state = test.presses ? `Signal! Real alarm in ${left(test.confirm_by)}` : `${quiet}, ${left(test.until)} left`;
  setText($("testing-place"), `Test: ${test.location}`);
  setText($("testing-state"), problem || `${test.tester} · ${state}${tests.length > 1 ? ` · +${tests.length - 1} more` : ""}`);
  $("testing").title = tests.map((each) => `${each.tester}: ${each.location}`).join("\n");
  $("testing").classList.toggle("caution", test.presses > 0);
  $("testing-confirm").hidden = $("testing-real").hidden = !test.presses;
  $("testing-crossed").hidden = !test.crossed || test.presses > 0 || test.confirmed;
}

for (const action of ["confirm", "real", "crossed"]) {
  $(`testing-${action}`).onclick = ({ target }) => {
    // So that the next Enter, meant for an alarm, cannot confirm a press.
    target.blur();
    if (performance.now() - changedAt < SETTLE_MS) return;
    post(`/api/v1/tests/${shown.id}/${action}`, { pressed_at: shown.pressed_at }).then(() => { problem = ""; }, (error) => { problem = error.message; });
  };
}
live.addEventListener("change", update);
live.addEventListener("pulse", update);
