// Requests to the server. A failure throws an Error whose message is fit to show.

const csrf = document.querySelector("meta[name=csrf]").content;

export const HOME = location.origin;
// Where requests go. With several nodes, live.js keeps this pointing at one that works.
export const route = {
  node: HOME,
  // Stands for the sign-in at other nodes; and at this one too, once the cookie here is out of date.
  ticket: null,
  cookieIsStale: false,
  nodeOf: () => route.node,
};

export const needsTicket = (node) => node !== HOME || route.cookieIsStale;

async function request(path, options, node = route.nodeOf(path)) {
  const headers = { ...options.headers, ...(needsTicket(node) ? { "x-ticket": route.ticket } : { "x-csrf-token": csrf }) };
  let response;
  try {
    response = await fetch(node + path, { ...options, headers, signal: AbortSignal.timeout(8000) });
  } catch {
    throw new Error("The server did not answer. That may not have been recorded.");
  }
  const body = await response.json().catch(() => ({}));
  if (response.ok) return body;
  throw Object.assign(new Error(body.detail || `The server failed (${response.status}).`), { status: response.status });
}

export const get = (path, node) => request(path, {}, node);

export const post = (path, body = {}, node = undefined) =>
  request(path, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) }, node);

// A page's address at the node that is in use.
export function pageAt(path) {
  if (!needsTicket(route.node)) return path;
  const [next, alarm] = path.split("#");
  return `${route.node}/sign-in?next=${encodeURIComponent(next)}#ticket=${route.ticket}${alarm ? `&${alarm}` : ""}`;
}
