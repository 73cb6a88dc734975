// The stream from one node: what it has said, and whether it can still be trusted.

import { needsTicket, route } from "./api.js";

// Heartbeats come every 2 seconds, so this is two missed.
const STALE_MS = 4500;
const RETRY_MS = 1000;
const PRESENCE_MS = 2000;
// A link that is being replaced on purpose is back well inside this, and raises no warning.
const GRACE_MS = 1200;

export class Link {
  state = "connecting"; // or "live", "lost"
  storage = "ok";
  alarms = new Map();
  tests = new Map();
  #socket = null;
  #heardAt = performance.now();
  #triedAt = -Infinity;
  #presentAt = -Infinity;
  #closedAt = null;

  // `heard` gets each message once it is taken in, and `trying` hears of each new connection.
  constructor(node, heard, trying) {
    Object.assign(this, { node, heard, trying });
  }

  // Open and speaking just now, where "live" allows a moment's grace.
  get isUp() {
    return this.state === "live" && this.#closedAt === null;
  }

  // The alarms stay meanwhile, and the new snapshot brings whatever was missed.
  connect() {
    this.close();
    this.#triedAt = performance.now();
    this.#socket = new WebSocket(`${this.node.replace("http", "ws")}/api/v1/stream`, needsTicket(this.node) ? ["ticket", route.ticket] : []);
    this.#socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    this.#socket.onclose = () => this.close();
    this.trying(this);
  }

  close() {
    if (this.#socket) {
      this.#socket.onmessage = this.#socket.onclose = null;
      this.#socket.close();
    }
    this.#socket = null;
    this.#closedAt ??= performance.now();
  }

  #receive(message) {
    this.#heardAt = performance.now();
    if (message.type === "snapshot") {
      this.alarms = new Map(message.alarms.map((alarm) => [alarm.id, alarm]));
      this.tests = new Map(message.tests.map((test) => [test.id, test]));
      [this.#closedAt, this.#presentAt] = [null, -Infinity];
    }
    const { alarm, test } = message;
    // One that is cleared and not yet recorded is kept, since another node still has it open.
    if (alarm) alarm.state === "cleared" && alarm.recorded ? this.alarms.delete(alarm.id) : this.alarms.set(alarm.id, alarm);
    if (test) test.running ? this.tests.set(test.id, test) : this.tests.delete(test.id);
    if (message.at) this.storage = message.storage;
    if (this.#closedAt === null) this.state = "live";
    this.heard(this, message);
  }

  pulse() {
    const now = performance.now();
    const silent = now - this.#heardAt > STALE_MS;
    if (silent || (this.#closedAt !== null && now - this.#closedAt > GRACE_MS && this.state === "live")) this.state = "lost";
    // A large snapshot on a slow link gets longer than a heartbeat would.
    const loading = this.#closedAt !== null && this.#socket?.readyState === WebSocket.OPEN;
    const stuck = silent && now - this.#triedAt > (loading ? 15000 : STALE_MS);
    if (stuck || (!this.#socket && now - this.#triedAt > RETRY_MS)) this.connect();
  }

  sayPresent() {
    if (!this.isUp || performance.now() - this.#presentAt < PRESENCE_MS) return;
    this.#presentAt = performance.now();
    this.#socket.send('{"type": "presence"}');
  }
}
