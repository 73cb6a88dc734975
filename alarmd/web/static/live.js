// The open alarms, kept in step with the server, and whether that link can be trusted.

import { get, HOME, route } from "./api.js";
import { Link } from "./link.js";

const RENEW_MS = 10000;

export const live = Object.assign(new EventTarget(), {
  alarms: new Map(),
  tests: new Map(),
  link: "connecting", // or "live", "lost", "signed-out"
  storage: "ok",
  user: null,
  now: () => Date.now() + clockOffset,
});

let clockOffset = 0;
// A link to every node is kept open, so the next is ready when one dies.
const links = new Map([[HOME, new Link(HOME, heard, whoAmI)]]);
let main = links.get(HOME);
let signedOut = false;
let askedAt = 0;
let upBefore = 0;
let announcing = false;

// Many messages in a burst make one redraw. A timer would be slowed in a background tab; a message is not.
const later = new MessageChannel();
later.port1.onmessage = () => {
  announcing = false;
  live.dispatchEvent(new Event("change"));
};

export function announce() {
  if (!announcing) later.port2.postMessage(0);
  announcing = true;
}

export function queue() {
  const rank = (alarm) => (alarm.category === "emergency" ? 0 : alarm.shelf ? 20 : 10) + alarm.priority;
  return [...live.alarms.values()].sort((a, b) => rank(a) - rank(b) || a.raised - b.raised || (a.id < b.id ? -1 : 1));
}

// While the database is down, each node knows only of the alarms that reached it.
function choose(id, latest) {
  let best = { alarm: main.alarms.get(id) ?? latest, node: main.node };
  for (const link of links.values()) {
    const theirs = link !== main && link.alarms.get(id);
    if (!theirs || theirs.recorded) continue;
    if (!best.alarm || (theirs.count - best.alarm.count || theirs.revision - best.alarm.revision) > 0) best = { alarm: theirs, node: link.node };
  }
  return best;
}

function keep(id, latest) {
  const { alarm, node } = choose(id, latest);
  if (!alarm || alarm.state === "cleared") live.alarms.delete(id);
  else live.alarms.set(id, alarm);
  if (!alarm) return;
  Object.assign(alarm, { raised: Date.parse(alarm.raised_at), node });
  live.dispatchEvent(new CustomEvent("alarm", { detail: alarm }));
}

const keepAll = () => new Set([live, ...links.values()].flatMap(({ alarms }) => [...alarms.keys()])).forEach((id) => keep(id));

route.nodeOf = (path) => {
  const node = live.alarms.get(path.match(/^\/api\/v1\/alarms\/(\w+)/)?.[1])?.node;
  return links.get(node)?.isUp ? node : main.node;
};

// Its node died with the database down. No server knows of it now, so it can be silenced only here.
export const isOrphan = (alarm) => main.isUp && alarm.node !== main.node && !links.get(alarm.node).isUp;

export function silenceOrphan({ id, node }) {
  links.get(node).alarms.set(id, { ...live.alarms.get(id), state: "acknowledged", prompts: [] });
  keep(id);
  announce();
}

// Resolves when the stream has brought the change that a request made, or plainly is not going to.
export function caughtUp({ id, revision, state }) {
  const known = () => (state === "cleared" ? !live.alarms.has(id) : live.alarms.get(id)?.revision >= revision);
  return new Promise((resolve) => {
    const signal = AbortSignal.timeout(1000);
    signal.onabort = resolve;
    live.addEventListener("alarm", () => known() && resolve(), { signal });
    if (known()) resolve();
  });
}

function heard(link, { type, alarm, at }) {
  if (type === "snapshot") signedOut = false;
  follow();
  if (type === "snapshot") keepAll();
  // Once another node has recorded an alarm, it stays until the main node has read it too.
  else if (alarm && (link === main || !alarm.recorded || alarm.state === "cleared")) keep(alarm.id, link === main ? alarm : undefined);
  if (at && link === main) clockOffset = Date.parse(at) - Date.now();
  announce();
}

function follow() {
  const up = [...links.values()].filter((link) => link.isUp);
  const before = main;
  main = up.find((link) => link.storage === "ok") ?? (main.isUp ? main : up[0]) ?? main;
  route.node = main.node;
  const link = signedOut ? "signed-out" : main.state;
  if (main !== before) keepAll();
  if (main !== before || link !== live.link || up.length !== upBefore) announce();
  upBefore = up.length;
  Object.assign(live, { link, storage: main.storage, tests: main.tests });
}

async function whoAmI(link) {
  askedAt = performance.now();
  try {
    const { ticket, nodes = [], ...user } = await get("/api/v1/me", link.node);
    live.user = user;
    route.ticket = ticket ?? route.ticket;
    for (const node of nodes.filter((node) => !links.has(node))) links.set(node, new Link(node, heard, whoAmI));
  } catch (error) {
    if (error.status === 401 && ![...links.values()].some((each) => each.isUp)) signedOut = true;
  }
  follow();
  announce();
}

// After a change of operator, whose ticket this is.
export function connect(ticket) {
  route.ticket = ticket ?? route.ticket;
  route.cookieIsStale = Boolean(ticket) && route.node !== HOME;
  links.forEach((link) => link.connect());
}

// While no workstation says this, emergencies go straight to the supervisor's phone.
export const sayPresent = () => links.forEach((link) => link.sayPresent());

function pulse() {
  links.forEach((link) => link.pulse());
  follow();
  // This renews the ticket, and finds a node that has been added.
  if (main.isUp && performance.now() - askedAt > RENEW_MS) whoAmI(main);
  live.dispatchEvent(new Event("pulse"));
}

new Worker("/static/pulse.js").onmessage = pulse;
setInterval(pulse, 1000); // In case the worker could not load.
// Browsers do not freeze a tab that holds a lock.
navigator.locks?.request(`alarmd ${Math.random()}`, () => new Promise(() => {}));
connect();
