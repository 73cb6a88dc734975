// Setting up a second factor, with no reload: a page that is loading sounds no alarm.

import { post } from "./api.js";
import { $, setText } from "./dom.js";
import { connect } from "./live.js";

$("enrol")?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = event.target.querySelector("button");
  button.disabled = true;
  try {
    const reply = await post("/second-factor", Object.fromEntries(new FormData(event.target)));
    setText($("recovery-codes"), reply.recovery_codes.join("\n"));
    $("enrolling").remove();
    $("enrolled").hidden = false;
    $("enrolled").focus();
    connect();
  } catch (error) {
    setText($("enrol-error"), error.message);
    button.disabled = false;
  }
});

// The Back button must not bring the codes back.
addEventListener("pagehide", () => $("recovery-codes")?.replaceChildren());
