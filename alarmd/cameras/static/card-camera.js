// Points the card's camera at the alarm in hand.

import { watch } from "./camera.js";
import { hand } from "./hand.js";
import { alarmInHand } from "./in-hand.js";
import { live } from "./live.js";

function follow() {
  const alarm = live.user?.operates ? alarmInHand() : null;
  if (!alarm) return watch(null);
  watch(`/api/v1/alarms/${alarm.id}/camera`, JSON.stringify([alarm.id, alarm.device, alarm.shelf, live.user.name]));
}

hand.addEventListener("drawn", follow);
follow();
