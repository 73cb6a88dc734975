// The open alarms, kept in step with the server, and whether that link can be trusted.

import { get } from "./api.js";

// Heartbeats come every 2 seconds, so this is two missed.
const STALE_MS = 4500;
const RETRY_MS = 1000;
const PRESENCE_MS = 2000;
// A link that is being replaced on purpose is back well inside this, and raises no warning.
const GRACE_MS = 1200;

export const live = Object.assign(new EventTarget(), {
  alarms: new Map(),
  tests: new Map(),
  link: "connecting", // or "live", "lost", "signed-out"
  storage: "ok",
  user: null,
  now: () => Date.now() + clockOffset,
});

let clockOffset = 0;
let socket = null;
let heardAt = performance.now();
let triedAt = -Infinity;
let presentAt = -Infinity;
let closedAt = null;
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

function keep(alarm) {
  alarm.raised = Date.parse(alarm.raised_at);
  if (alarm.state === "cleared") live.alarms.delete(alarm.id);
  else live.alarms.set(alarm.id, alarm);
  live.dispatchEvent(new CustomEvent("alarm", { detail: alarm }));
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

function receive(message) {
  heardAt = performance.now();
  if (message.type === "snapshot") {
    live.alarms.clear();
    message.alarms.forEach(keep);
    live.tests = new Map(message.tests.map((test) => [test.id, test]));
    closedAt = null;
    presentAt = -Infinity;
    live.link = "live";
  }
  if (message.type === "alarm") keep(message.alarm);
  if (message.type === "test") message.test.running ? live.tests.set(message.test.id, message.test) : live.tests.delete(message.test.id);
  if (message.at) {
    clockOffset = Date.parse(message.at) - Date.now();
    live.storage = message.storage;
  }
  announce();
}

function drop() {
  if (socket) {
    socket.onmessage = socket.onclose = null;
    socket.close();
  }
  socket = null;
  closedAt ??= performance.now();
}

// The alarms stay on the screen meanwhile, and the new snapshot brings whatever was missed.
export function connect() {
  drop();
  triedAt = performance.now();
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/v1/stream`);
  socket.onmessage = (event) => receive(JSON.parse(event.data));
  socket.onclose = drop;
  get("/api/v1/me").then(
    (user) => { live.user = user; },
    (error) => { if (error.status === 401) live.link = "signed-out"; },
  ).then(announce);
}

// While no workstation says this, emergencies go straight to the supervisor's phone.
export function sayPresent() {
  if (live.link !== "live" || socket?.readyState !== WebSocket.OPEN || performance.now() - presentAt < PRESENCE_MS) return;
  presentAt = performance.now();
  socket.send('{"type": "presence"}');
}

function pulse() {
  const now = performance.now();
  const silent = now - heardAt > STALE_MS;
  const down = silent || (closedAt !== null && now - closedAt > GRACE_MS && live.link === "live");
  if (down && (live.link === "live" || live.link === "connecting")) {
    live.link = "lost";
    announce();
  }
  // A large snapshot on a slow link gets longer than a heartbeat would.
  const stuck = silent && now - triedAt > (closedAt !== null && socket?.readyState === WebSocket.OPEN ? 15000 : STALE_MS);
  if (stuck || (!socket && now - triedAt > RETRY_MS)) connect();
  live.dispatchEvent(new Event("pulse"));
}

new Worker("/static/pulse.js").onmessage = pulse;
setInterval(pulse, 1000); // In case the worker could not load.
// Browsers do not freeze or discard a tab that holds a lock.
navigator.locks?.request(`alarmd ${Math.random()}`, () => new Promise(() => {}));
connect();
