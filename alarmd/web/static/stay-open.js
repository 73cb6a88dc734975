// Browsers discard a background tab to save memory, and a discarded desk sounds nothing.

import { live } from "./live.js";

const EVERY_MS = 10000;
let changedAt = -Infinity;

// Chromium's Memory Saver spares a tab that changes its icon in the background, as a mail or chat page does.
// It takes no notice of the first change, so this goes on.
live.addEventListener("pulse", () => {
  if (!document.hidden || changedAt > performance.now() - EVERY_MS) return;
  changedAt = performance.now();
  const icon = document.querySelector("link[rel=icon]");
  icon.href = icon.href.includes("?") ? icon.href.split("?")[0] : `${icon.href}?background`;
});
