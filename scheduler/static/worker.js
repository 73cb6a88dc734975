// The service worker of the Tests pages. The network always comes first; where there is none, a saved copy opens.
// It never touches the API, so nothing that is live can be answered from a copy.

const CACHE = "walk";
const WALK = "/tests/walk";
// A stairwell's network is more often slow than plainly gone.
const PATIENCE_MS = 4000;
const KEPT_MS = 24 * 3600 * 1000;
const isAsset = (path) => /^(\/tests)?\/static\//.test(path);
// The pages that opened from a copy. They need not wait for the network again for each script.
const fromCopies = new Set();
let saving = null;

addEventListener("install", () => skipWaiting());
addEventListener("activate", (event) => event.waitUntil(clients.claim()));

addEventListener("message", (event) => {
  saving ??= save().finally(() => {
    saving = null;
  });
  event.waitUntil(saving.catch(() => null));
});

const ask = (path) => fetch(path, { redirect: "error", signal: AbortSignal.timeout(60000) });

// Follows the scripts and styles that these texts name, and those that they name in turn.
async function saveAssets(cache, texts, base, seen) {
  const named = texts.flatMap((text) => [...text.matchAll(/"([\w./-]+\.(?:js|css|svg))"/g)]);
  const paths = new Set(named.map((found) => new URL(found[1], base).pathname));
  const fresh = [...paths].filter((path) => isAsset(path) && !seen.has(path));
  for (const path of fresh) seen.add(path);
  await Promise.all(
    fresh.map(async (path) => {
      const response = await ask(path);
      if (response.status === 404) return;
      if (!response.ok) throw new Error(`${path} could not be saved.`);
      await cache.put(path, response.clone());
      await saveAssets(cache, [await response.text()], response.url, seen);
    }),
  );
}

async function save() {
  const response = await ask(WALK);
  if (!response.ok) return;
  const { pages, labels, ...walk } = await response.json();
  const [cache, kept] = [await caches.open(CACHE), new Set([WALK])];
  await saveAssets(cache, Object.values(pages), location.href, kept);
  const policy = response.headers.get("content-security-policy") ?? "";
  const headers = { "content-type": "text/html; charset=utf-8", "content-security-policy": policy };
  const labelled = Object.entries(labels).map(([label, path]) => [label, pages[path]]);
  for (const [path, page] of [...Object.entries(pages), ...labelled]) {
    kept.add(path);
    await cache.put(path, new Response(page.replace("<body ", "<body data-saved "), { headers }));
  }
  // Last, so that the walk is said to be saved only once all of it is.
  await cache.put(WALK, new Response(JSON.stringify({ ...walk, savedAt: Date.now() })));
  for (const request of await cache.keys()) if (!kept.has(new URL(request.url).pathname)) await cache.delete(request);
}

async function copyOf(path) {
  const walk = await (await caches.match(WALK, { cacheName: CACHE }))?.json();
  return walk && Date.now() - walk.savedAt < KEPT_MS ? caches.match(path, { cacheName: CACHE }) : undefined;
}

async function answer(event, url) {
  const copy = url.search ? undefined : await copyOf(url.pathname).catch(() => undefined);
  if (copy && event.request.mode !== "navigate" && fromCopies.has(event.clientId)) return copy;
  const asked = fetch(event.request).catch(() => null);
  const gaveUp = new Promise((resolve) => copy && setTimeout(resolve, PATIENCE_MS, null));
  const response = await Promise.race([asked, gaveUp]);
  // A proxy answers for a server that it cannot reach.
  if (response && !(copy && [502, 504].includes(response.status))) return response;
  if (event.request.mode !== "navigate") return copy ?? Response.error();
  fromCopies.add(event.resultingClientId);
  return copy ?? ((await copyOf("/tests")) ? Response.redirect("/tests") : Response.error());
}

addEventListener("fetch", (event) => {
  const url = new URL(event.request.url);
  const ours = event.request.mode === "navigate" || isAsset(url.pathname);
  if (ours && event.request.method === "GET" && url.origin === location.origin) event.respondWith(answer(event, url));
});
