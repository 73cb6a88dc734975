// The bar at the top of every desk page.

import { bannerAlarm, openAlarm } from "./annunciator.js";
import { pageAt, post, route } from "./api.js";
import { $, clockTime, openDialog, setText } from "./dom.js";
import { connect, live } from "./live.js";
import * as sound from "./sound.js";
import "./stay-open.js";
import "./testing.js";

const LINK = { connecting: "Connecting", live: "● Live", lost: "○ Not live", "signed-out": "○ Not live" };

live.addEventListener("pulse", () => setText($("wall-clock"), clockTime(live.now())));
live.addEventListener("change", () => {
  setText($("link-state"), LINK[live.link]);
  if (!live.user) return;
  setText($("operator-name"), live.user.name);
  document.body.classList.toggle("viewing", !live.user.operates);
});

const openBanner = () => bannerAlarm() && openAlarm(bannerAlarm().id);
$("banner-open").onclick = openBanner;
addEventListener("keydown", (event) => {
  if (event.key === "F2") openBanner();
  if (event.key === "Escape" && document.querySelector("dialog[open]")) {
    document.querySelector("dialog[open]").close();
    event.stopImmediatePropagation();
  }
});
addEventListener("click", (event) => event.target.closest("[data-close]")?.closest("dialog").close());

// This page's own node may be dead.
addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='/']");
  const href = link && !event.defaultPrevented && pageAt(link.getAttribute("href"));
  if (!href || href.startsWith("/")) return;
  event.preventDefault();
  open(href, link.target || "_self");
});

$("test-sound").onclick = () => sound.test();
$("print")?.addEventListener("click", () => print());
$("theme").onclick = () => {
  const now = localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  document.documentElement.dataset.theme = localStorage.theme = now === "dark" ? "light" : "dark";
};

// The form joins the page only while it is open, so a password is never left in it.
$("operator").onclick = () => {
  const dialog = $("operator-dialog");
  dialog.replaceChildren($("operator-template").content.cloneNode(true));
  dialog.onclose = () => dialog.open || dialog.replaceChildren();
  const form = $("operator-form");
  const showError = (error) => setText(form.querySelector(".error"), error.message);
  form.onsubmit = (event) => {
    event.preventDefault();
    post("/change-operator", Object.fromEntries(new FormData(form))).then(({ ticket }) => {
      dialog.close();
      document.activeElement.blur();
      connect(ticket);
    }, showError);
  };
  $("sign-out").onclick = () => post("/sign-out").then(() => window.caches?.delete("walk").catch(() => null)).then(() => location.assign(`${route.node}/sign-in`), showError);
  openDialog(dialog);
};
