// Keeping tonight's walk on this phone, and finding the way through it with no network.

import { recorded } from "./queue.js";

const FRESH_MS = 10 * 60 * 1000;

export const isCopy = "saved" in document.body.dataset;
// Browsers allow it only over HTTPS, or on the server itself.
export const canSave = "serviceWorker" in navigator;

export async function savedWalk() {
  if (!canSave) return undefined;
  const response = await caches.match("/tests/walk", { cacheName: "walk" }).catch(() => undefined);
  return response?.json();
}

export async function saveWalk(freshFor = FRESH_MS) {
  if (!canSave || isCopy) return;
  try {
    await navigator.serviceWorker.register("/tests/static/worker.js", { scope: "/tests" });
    const [{ active }, walk] = [await navigator.serviceWorker.ready, await savedWalk()];
    if (!walk || Math.abs(Date.now() - walk.savedAt) > freshFor) active.postMessage("save");
  } catch {
    // A private window refuses. The list then says that it is not saved.
  }
}

export const stillDue = (ids) => ids.filter((id) => !recorded(id));

// The next page that will open with no network, or null if none would.
export async function nextSaved(id) {
  const walk = await savedWalk();
  if (!walk || !navigator.serviceWorker.controller) return null;
  const after = (ids) => stillDue([...ids.slice(ids.indexOf(id) + 1), ...ids]).find((other) => other !== id);
  const onTheWalk = !id || [...walk.tonight, ...walk.later].includes(id);
  const next = onTheWalk && (after(walk.tonight) ?? after(walk.later));
  return next ? `/tests/${next}` : "/tests";
}
