// An officer in trouble, from one key that works whatever the operator is in the middle of.

import { post } from "./api.js";
import { $, openDialog, setText } from "./dom.js";
import { openAlarm } from "./hand.js";
import { caughtUp } from "./live.js";

const form = $("officer-form");

addEventListener("keydown", (event) => {
  if (event.key !== "F8" || document.body.classList.contains("viewing")) return;
  event.preventDefault();
  openDialog($("officer-dialog"));
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  event.stopPropagation();
  const [unit, place] = ["unit", "place"].map((name) => form.elements[name].value.trim());
  const button = form.querySelector(".primary");
  // With its button disabled, a second Enter cannot make a second call.
  button.disabled = true;
  try {
    const complainant = { name: unit && `Unit ${unit.toUpperCase()}` };
    const entered = await post("/api/v1/alarms", {
      type: "officer_help",
      location: place || "Place not known",
      complainant,
    });
    await caughtUp(entered);
    form.reset();
    setText(form.querySelector(".error"), "");
    $("officer-dialog").close();
    openAlarm(entered.id);
  } catch (error) {
    setText(form.querySelector(".error"), error.message);
  }
  button.disabled = false;
});
