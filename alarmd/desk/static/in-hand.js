// For what features add to the card: something about the alarm in hand that is asked of the server.

import { get } from "./api.js";
import { hand } from "./hand.js";
import { announce, live } from "./live.js";

// The device list and the contacts may change while an alarm is open.
const FRESH_MS = 15000;
const RETRY_MS = 2000;

// The open alarm that stands for what is in hand. For an incident it is the latest press.
export function alarmInHand() {
  const alarm = hand.alarm?.latest ?? hand.alarm;
  return alarm && hand.alarm.state !== "cleared" ? alarm : null;
}

// Calls `show` with the reply at each redraw, and with null until there is one for what is now in hand.
// `alsoDependsOn` gives whatever else would make an earlier reply wrong.
export function followInHand(route, show, alsoDependsOn = () => null) {
  let asked = { key: null };

  async function ask(alarm, mine) {
    mine.dueAt = Infinity;
    const reply = await get(`/api/v1/alarms/${alarm.id}/${route}`).catch(() => null);
    Object.assign(mine, { reply: reply ?? mine.reply, failed: !reply });
    mine.dueAt = performance.now() + (reply ? FRESH_MS : RETRY_MS);
    if (mine === asked) announce();
  }

  function update() {
    const alarm = alarmInHand();
    const key = alarm && JSON.stringify([alarm.id, alarm.device, hand.alarm.id, live.user?.name, alsoDependsOn()]);
    if (key !== asked.key) asked = { key, reply: null, failed: false, dueAt: 0 };
    if (alarm && performance.now() >= asked.dueAt) ask(alarm, asked);
    show(asked.reply ?? null, asked.failed);
  }

  hand.addEventListener("drawn", update);
  setInterval(update, 1000);
}
